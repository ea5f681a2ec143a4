"""What a reset and a step do, as pure functions. Every form of every id calls them.

They take their random numbers as arguments, and `ops` says what kind of number they work on:
floats, NumPy arrays with an entry for each episode, or JAX tracers. An episode is:

    params = params_of(env_id, problem, end_time)
    state = reset(env_id, params, clock, ops)
    while True:
        action = agent(observe(env_id, params, state, ops))
        state, outcome = step(env_id, params, state, action, life, ops)

`env_id` is one of the four below. They differ in what the agent sees, in what an action means and
in how the discount is paid. The other three ids make decisions of their own around `transition`.
"""

import math
from types import SimpleNamespace
from typing import Any, Generic, NamedTuple

import numpy as np

from age_env._ops import FLOATS, Flags, Floats, Ops, Size, V, Values
from age_env._problem import FAMILY_MIN_AGE, FAMILY_RANGES, Problem, Problems

RAW = "AgeReplacement-v0"
NORMALIZED = "AgeReplacementNormalized-v0"
MEMORY = "AgeReplacementMemory-v0"
FAMILY = "AgeReplacementFamily-v0"

FEATURE_BOUND = 50.0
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
    shift: V | float | None = None  # of the first feature of the normalized and family ids
    wear: V | float | None = None  # the family id's last three features
    stakes: V | float | None = None
    pace: V | float | None = None


class State(NamedTuple, Generic[V]):
    """Where an episode stands. A field that the id does not show is None."""

    b: V  # the belief about the rate is Gamma with rate b and shape c
    c: V
    t: V
    deadline: V  # the episode is over once t has reached it
    log_life: V | None = None  # normalized and family: the log of the belief's typical life
    log_duration: V | float | None = None  # memory: log(the last step's length / typical life)
    failed: Flags = None  # memory: whether the last part failed


class Outcome(NamedTuple, Generic[V]):
    """What became of one part."""

    reward: V
    terminated: Flags
    age: V  # the one applied, which may be infinite
    failed: Flags
    duration: V
    cost: V  # not discounted
    discount: V  # over this step alone


def reset(env_id: str, params: Params[V], clock: V | float, ops: Ops[V]) -> State[V]:
    """The start of an episode. `clock` is a unit exponential number."""
    # An exponential time has no memory: it falls in a step with probability 1 - discount.
    deadline = params.end if env_id == RAW else clock / params.discount_rate
    return state_at(env_id, params, params.prior_b, params.prior_c, 0.0, deadline, ops)


def state_at(
    env_id: str, params: Params[V], b: Values, c: Values, t: Values, deadline: Values, ops: Ops[V]
) -> State[V]:
    """The state with this belief. On the memory id, it has no last step to show.

    Beside arrays, a float stands for the same value in every episode.
    """
    if env_id == RAW:
        return State(b, c, t, deadline)
    if env_id == MEMORY:
        return State(b, c, t, deadline, log_duration=0.0, failed=False)
    return State(b, c, t, deadline, log_life=ops.log(b / c) / params.shape)


def step(
    env_id: str, params: Params[V], state: State[V], action: V, life: V, ops: Ops[V]
) -> tuple[State[V], Outcome[V]]:
    """Run one part, which fails after `life` unless the action has it replaced before."""
    age = age_of(env_id, params, state, action, ops)
    b, c, t, failed, duration, cost, cut_off = transition(
        params, state.b, state.c, state.t, life, age, params.end, ops
    )
    discount, deadline = ops.exp(-params.discount_rate * duration), state.deadline
    terminated = (t >= deadline) | cut_off
    # The raw id discounts to time 0. In the others, the random deadline does the rest of that.
    reward = -cost * (ops.exp(-params.discount_rate * t) if env_id == RAW else discount)

    log_life = log_duration = last_failed = None
    if env_id == MEMORY:
        log_duration = ops.maximum(ops.log(duration / params.typical_life), -FEATURE_BOUND)
        last_failed = failed
    elif env_id != RAW:
        log_life = ops.log(b / c) / params.shape
    state = _from_fields(State, (b, c, t, deadline, log_life, log_duration, last_failed))
    outcome = _from_fields(Outcome, (reward, terminated, age, failed, duration, cost, discount))
    return state, outcome


def age_of(env_id: str, params: Params[V], state: State[V], action: V, ops: Ops[V]) -> V:
    """The age that an action sets: at least `min_age`, and infinite from the top on."""
    if env_id == RAW:
        return ops.never_from(ops.maximum(action, params.min_age), params.top)
    # min_age + a typical life * (1 + u) / (1 - u), in place because new arrays take time.
    age = ops.clip(action, -1.0, 1.0)
    against = abs(1.0 - age)  # abs keeps JAX's compiler from rounding the guard into the 1
    against += ops.tiny  # lost in rounding unless u is 1, where it gives an age far past the top
    age += 1.0
    age /= against
    if env_id == MEMORY:
        age *= age
        age *= params.typical_life
    else:
        assert state.log_life is not None
        age *= ops.exp(state.log_life)
    age += params.min_age
    return ops.never_from(age, params.top)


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


def observe(env_id: str, params: Params[V], state: State[V], ops: Ops[V]) -> tuple[Any, ...]:
    """The entries of the observation, which are numbers or flags."""
    if env_id == RAW:
        return state.b, state.c, state.t
    if env_id == MEMORY:
        return state.log_duration, state.failed, state.t == 0.0
    log_life, shift = state.log_life, params.shift
    assert log_life is not None
    assert shift is not None
    life, certainty = 0.5 * log_life + shift, 0.5 * ops.log(state.c)
    if env_id == FAMILY:
        return life, certainty, params.wear, params.stakes, params.pace
    return life, certainty


def action_of(env_id: str, params: Params[V], state: State[V], age: V, ops: Ops[V]) -> V:
    """The inverse of `age_of`."""
    if env_id == RAW:
        return ops.where(age < params.top, ops.maximum(age, params.min_age), params.end)
    excess = ops.maximum(age - params.min_age, 0.0)
    if env_id == MEMORY:
        return 1 - 2 / (1 + ops.power(excess / params.typical_life, 0.5))
    assert state.log_life is not None
    typical_life = ops.exp(state.log_life)
    return 1 - 2 * typical_life / (typical_life + excess)


# Where the params come from. Nothing here checks its input: a `Codec` does that.


def params_of(
    env_id: str,
    problem: Problem | Problems | SimpleNamespace,
    end: Floats | float,
    ops: Ops[Any] = FLOATS,
) -> Params[Any]:
    """A namespace holds the attributes of a `Problem` as tracers. Floats serve any `ops`."""
    costs = problem.planned_cost, problem.failure_cost, problem.discount_rate
    prior = problem.prior_b, problem.prior_c
    times = problem.effective_min_age, problem.typical_life, end
    return _with_derived(env_id, (problem.shape, *costs, *prior, *times), ops)


# Python floats, since JAX would keep an array in the precision in which it first met it.
_LOG_RANGES = np.log(list(FAMILY_RANGES.values())).tolist()


def family_fields(uniforms: Values, ops: Ops[Any]) -> tuple[Any, ...]:
    """The fields of a drawn `Problem`, from four uniform numbers or from each row of four."""
    shape, failure_cost, discount_rate, prior = (
        ops.exp(low + (high - low) * uniform)
        for (low, high), uniform in zip(_LOG_RANGES, uniforms.T, strict=True)
    )
    return shape, 1.0, failure_cost, discount_rate, prior, prior, FAMILY_MIN_AGE


def family_params(uniforms: Floats, tail: float, ops: Ops[V]) -> Params[Any]:
    fields: tuple[Any, ...] = family_fields(uniforms, ops)
    typical_life, end = 1.0, -math.log(tail) / fields[3]
    return _with_derived(FAMILY, (*fields, typical_life, end), ops)


def _with_derived(env_id: str, given: tuple[V | float, ...], ops: Ops[V]) -> Params[Any]:
    shape, planned_cost, failure_cost, discount_rate, _, _, _, typical_life, end = given
    derived = [ops.minimum(end, ops.to_float32(end)), shape]
    if env_id in (NORMALIZED, FAMILY):
        derived.append(ops.log(discount_rate) / 2 + 1)
    if env_id == FAMILY:
        shown = shape, failure_cost / planned_cost, discount_rate * typical_life
        # Each logarithm is scaled so that the family's range becomes -1 to 1.
        for value, (low, high) in zip(shown, FAMILY_RANGES.values(), strict=False):
            derived.append(ops.log(value / math.sqrt(low * high)) * (2 / math.log(high / low)))
    return Params(*given, *derived)


# Where the lives come from. With NumPy, the order of the draws is part of each -v0 id: a reset
# takes one Gamma number and one exponential number, whether or not they are used, and each part
# takes one uniform number. So a seed gives the same parts under every policy and every id.


def draw_start(
    random: np.random.Generator, params: Params[Any], size: Size | None = None
) -> tuple[Any, Any]:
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
