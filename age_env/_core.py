"""What a reset and a step do, as pure functions. Every form of every id calls them.

They take their random numbers as arguments, and `ops` says what kind of number they work on:
floats, NumPy arrays with an entry for each episode, or JAX tracers. An episode is:

    params = params_of(view, problem, end_time)
    state = reset(view, params, clock, ops)
    while True:
        action = agent(view.observe(params, state, ops))
        state, outcome = step(view, params, state, action, life, ops)

The view says what the agent sees, what an action means and how the discount is paid.
"""

from types import SimpleNamespace
from typing import ClassVar, Generic, NamedTuple, Protocol

import numpy as np

from age_env._ops import FLOATS, Flags, Floats, Ops, Size, V, Values
from age_env._problem import Problem, Problems

# _from_fields(State, fields) is State(*fields), which would slow a single environment by 8%.
_from_fields = tuple.__new__


class Params(NamedTuple, Generic[V]):
    """What stays the same through an episode. A field is shared, or has an entry for each."""

    shape: V | float
    planned_cost: V | float
    failure_cost: V | float
    discount_rate: V | float
    prior_b: V | float
    prior_c: V | float
    min_age: V | float
    typical_life: V | float  # under the prior
    end: V | float  # the time A at which the discount has fallen to `tail`
    top: V | float  # the least age that means "never": the float32 top of a box may round below A
    true_shape: V | float  # of the lifetimes. The belief assumes `shape`
    constants: tuple[V, ...] = ()  # what the view works out once for a problem
    shown: tuple[V, ...] = ()  # the features of the problem, on an id that shows them


class State(NamedTuple, Generic[V]):
    """Where an episode stands."""

    b: V  # the belief about the rate is Gamma with rate b and shape c
    c: V
    t: V
    deadline: V  # the episode is over once t has reached it
    kept: tuple[V, ...] = ()  # what the view keeps from one step to the next


class Outcome(NamedTuple, Generic[V]):
    """What became of one part."""

    reward: V
    terminated: Flags
    age: V  # the one applied, which may be infinite
    failed: Flags
    duration: V
    cost: V  # not discounted
    discount: V  # over this step alone


class Rules(Protocol):
    """What the core asks of a view. `_views/view.py` explains each."""

    ends_at_random: ClassVar[bool]

    def constants(self, params: Params[V], ops: Ops[V]) -> tuple[V, ...]: ...
    def start(self, params: Params[V], b: V, c: V, ops: Ops[V]) -> tuple[Values, ...]: ...
    def keep(
        self, params: Params[V], b: V, c: V, duration: V, failed: Flags, ops: Ops[V]
    ) -> tuple[V, ...]: ...
    def age_of(self, params: Params[V], state: State[V], action: V, ops: Ops[V]) -> V: ...


def params_of(
    view: Rules, problem: Problem | Problems | SimpleNamespace, end: Values, ops: Ops = FLOATS
) -> Params:
    """A namespace holds the attributes of a `Problem`, of any kind. Floats serve any `ops`."""
    costs = problem.planned_cost, problem.failure_cost, problem.discount_rate
    prior = problem.prior_b, problem.prior_c
    top = ops.minimum(end, ops.to_float32(end))
    times = problem.effective_min_age, problem.typical_life, end, top
    fields = problem.shape, *costs, *prior, *times, problem.shape
    constants = view.constants(_from_fields(Params, (*fields, (), ())), ops)
    return _from_fields(Params, (*fields, constants, ()))


def reset(view: Rules, params: Params[V], clock: V | float, ops: Ops[V]) -> State[V]:
    """The start of an episode. `clock` is a unit exponential number."""
    # An exponential time has no memory: it falls in a step with probability 1 - discount.
    deadline = clock / params.discount_rate if view.ends_at_random else params.end
    return state_at(view, params, params.prior_b, params.prior_c, 0.0, deadline, ops)


def state_at(
    view: Rules, params: Params[V], b: Values, c: Values, t: Values, deadline: Values, ops: Ops[V]
) -> State[V]:
    """The state with this belief, and with no last step to show.

    Beside arrays, a float stands for the same value in every episode.
    """
    return _from_fields(State, (b, c, t, deadline, view.start(params, b, c, ops)))


def step(
    view: Rules, params: Params[V], state: State[V], action: V, life: V, ops: Ops[V]
) -> tuple[State[V], Outcome[V]]:
    """Run one part, which fails after `life` unless the action has it replaced before."""
    age = view.age_of(params, state, action, ops)
    b, c, t, deadline, _ = state
    b, c, t, failed, duration, cost, cut_off = transition(
        params, b, c, t, life, age, params.end, ops
    )
    discount = ops.exp(-params.discount_rate * duration)
    # A random deadline does the discounting up to the step's start.
    reward = -cost * (discount if view.ends_at_random else ops.exp(-params.discount_rate * t))
    terminated = (t >= deadline) | cut_off

    kept = view.keep(params, b, c, duration, failed, ops)
    outcome = _from_fields(Outcome, (reward, terminated, age, failed, duration, cost, discount))
    return _from_fields(State, (b, c, t, deadline, kept)), outcome


def transition(
    params: Params[V] | Problem,
    b: V,
    c: V,
    t: V,
    life: V,
    age: V,
    cutoff: V | float,
    ops: Ops[V],
    running: Floats | None = None,
) -> tuple[V, V, V, Flags, V, V, Flags]:
    """Run until a failure after `life`, a planned replacement after `age`, or the `cutoff`.

    `age` is below `cutoff` or infinite. Reaching the cutoff costs nothing. `running` holds the ages
    of a fleet's parts, one a row; without it, one new part runs.

    Returns the next b, c and t, then failed, duration, cost (not discounted) and cut_off.
    """
    limit = ops.minimum(age, cutoff)
    duration = ops.minimum(life, limit)
    failed: Flags = life < limit
    planned: Flags = duration == age
    cut_off = ops.logical_not(failed | planned)
    cost = params.failure_cost * failed
    cost += params.planned_cost * planned
    shape = params.shape
    if running is None:
        exposure = ops.power(duration, shape)
    else:
        exposure = ((running + duration) ** shape - running**shape).sum(axis=0)
    exposure += b
    return exposure, c + failed, t + duration, failed, duration, cost, cut_off


# Where the lives come from. With NumPy, the order of the draws is part of each -v0 id: a reset
# takes one Gamma number and one exponential number, whether or not they are used, and each part
# takes one uniform number. So a seed gives the same parts under every policy and every id.


def draw_start(
    random: np.random.Generator, params: Params, size: Size | None = None
) -> tuple[Values, Values]:
    """The Gamma number for `rate_of`, and the clock for `reset`: floats, or arrays of `size`."""
    return random.standard_gamma(params.prior_c, size), random.standard_exponential(size)


def rate_of(params: Params[V], gamma: V, ops: Ops[V]) -> V:
    """The hidden rate."""
    return ops.maximum(gamma / params.prior_b, 1e-300)  # a Gamma draw can underflow to 0


def scale_of(params: Params[V], rate: V, ops: Ops[V]) -> V:
    """The Weibull scale. The bounds change only lives far beyond the limits on any time."""
    log_scale = ops.log(rate) / -params.true_shape
    return ops.exp(ops.minimum(ops.maximum(log_scale, -200.0), 200.0))


def hidden_life(params: Params[V], scale: V, uniform: V, ops: Ops[V]) -> V:
    """A life under the hidden rate."""
    life = ops.power(-ops.log(uniform + 1e-20), 1.0 / params.true_shape)  # a draw may be exactly 0
    life *= scale
    return life


def believed_life(params: Params[V], state: State[V], exponential: V, ops: Ops[V]) -> V:
    """A life as the belief predicts it, which gives every history the same chance without a rate.

    life**shape = b * (exp(exponential / c) - 1), in logarithms since that overflows at a small c.
    """
    hazard = exponential / state.c + ops.tiny
    log_life = (ops.log(state.b * -ops.expm1(-hazard)) + hazard) / params.shape
    return ops.exp(ops.minimum(log_life, 80.0))  # past any end time, and within float32
