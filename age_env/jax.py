"""The normalized, memory and family ids as gymnax environments, for training inside `jax.jit`.

A step is the core's, in float32 and with the prior's typical life as the unit of time. No rate is
drawn, since gymnax resets on every step and a Gamma draw is slow. Each life comes from the present
belief, which gives every history the same chance.

Importing this module registers the ids with gymnax.
"""

import math
from functools import partial
from types import SimpleNamespace
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from age_env import _core as core
from age_env._checks import flag, require_within, whole_number
from age_env._ops import Floats, Values, traced_ops
from age_env._pickles import ByValue
from age_env._problem import FAMILY_MIN_AGE, FAMILY_RANGES, PROBLEM_FIELDS
from age_env._watch import notice

try:
    import gymnax
    import jax
    import jax.numpy as jnp
    from flax import struct
    from gymnax.environments import environment, spaces
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"age_env.jax needs {error.name}, which the extra `jax` brings. "
        'In a clone of age-env, run: pip install ".[jax]"',
        name=error.name,
    ) from error

__all__ = ["EnvParams", "EnvState", "Environment", "beliefs", "make"]

Info: TypeAlias = dict[str, jax.Array]

_IDS = (core.NORMALIZED, core.MEMORY, core.FAMILY)
_OPS = traced_ops(jnp)
_LATEST = 20.0  # in 1 / discount_rate: no clock that `_exponential` gives is later


@struct.dataclass
class EnvParams(environment.EnvParams, ByValue, kind="age_env.jax:EnvParams"):
    """A `Problem` in its own units, as Python numbers so that it can be hashed.

    `typical_life` stands in for prior_b, and `log_tail` for tail, which float32 may not hold.
    The family id draws the fields that are None at each reset. `replace` checks nothing.
    """

    shape: Values = None
    planned_cost: Values = 1.0
    failure_cost: Values = None
    discount_rate: Values = None
    typical_life: Values = 1.0
    prior_c: Values = None
    min_age: Values = FAMILY_MIN_AGE
    log_tail: Values = None


@struct.dataclass
class EnvState(environment.EnvState, ByValue, kind="age_env.jax:EnvState"):
    """`time` counts the episode's steps, and `drawn` holds the fields that the family id drew.

    Read the belief with `beliefs`.
    """

    drawn: dict[str, jax.Array]
    _core: core.State

    def _data(self) -> dict[str, Any]:
        return {"time": self.time, "drawn": self.drawn, "core": self._core._asdict()}

    def _load(self, data: dict[str, Any], version: int) -> None:
        data["_core"] = core.State(**data.pop("core"))
        ByValue._load(self, data, version)


class Environment(environment.Environment, ByValue, kind="age_env.jax:Environment"):
    """What `make` gives. Its Gymnasium twin describes the actions, observations and rewards.

    Info:
        `failed`, `duration`, `cost`, `discount` (exp(-discount_rate * duration)) and the applied
        `age`, which may be infinite. Times are in the problem's unit. `step` adds gymnax's
        `terminated`, `truncated` and `final_observation`.

    A NaN action ends the episode with a NaN reward.
    """

    gamma = 1.0  # the random end does the discounting

    def __init__(self, env_id: str, *, legacy_step: bool = False, **arguments: Any) -> None:
        self._id = env_id.removeprefix("age_env:") if isinstance(env_id, str) else env_id
        if self._id not in _IDS:
            raise ValueError(f"{env_id!r} has no JAX form. Choose from {', '.join(_IDS)}.")
        self._legacy_step = flag("legacy_step", legacy_step)
        self._default_params, self._bounds = _checked(self._id, **arguments)
        notice("uncounted_steps")

    @property
    def name(self) -> str:
        return self._id

    @property
    def default_params(self) -> EnvParams:
        return self._default_params

    @property
    def num_actions(self) -> int:
        return 1

    def action_space(self, params: EnvParams | None = None) -> spaces.Box:
        return spaces.Box(-1.0, 1.0, (1,), jnp.float32)

    def observation_space(self, params: EnvParams | None = None) -> spaces.Box:
        low, high = np.array(self._bounds, np.float32)
        return spaces.Box(low, high, low.shape, jnp.float32)

    def reset(self, key: jax.Array, params: EnvParams | None = None) -> tuple[jax.Array, EnvState]:
        return _reset(self._id, key, params or self._default_params)

    def step(
        self, key: jax.Array, state: EnvState, action: Values, params: EnvParams | None = None
    ) -> tuple[Any, ...]:
        """(obs, state, reward, terminated, truncated, info), after a reset if the episode ended.

        With `legacy_step`, one `done` stands for both flags.
        """
        *outcome, info = _step(self._id, key, state, action, params or self._default_params)
        ends = info["terminated"], info["truncated"]
        return *outcome, *([ends[0] | ends[1]] if self._legacy_step else ends), info

    def reset_env(self, key: jax.Array, params: EnvParams) -> tuple[jax.Array, EnvState]:
        return _reset(self._id, key, params)

    def step_env(
        self, key: jax.Array, state: EnvState, action: Values, params: EnvParams
    ) -> tuple[Any, ...]:
        """A step with no reset and no step limit: (obs, state, reward, terminated, info)."""
        state, *outcome = _advance(self._id, _uniforms(key, 1)[0], state, action, params)
        return _observe(self._id, state, params), state, *outcome

    def get_obs(self, state: EnvState, params: EnvParams | None = None, key: Any = None) -> Values:
        return _observe(self._id, state, params or self._default_params)

    def is_terminated(self, state: EnvState, params: EnvParams) -> jax.Array:
        return state._core.t >= state._core.deadline


def make(
    env_id: str, *, legacy_step: bool = False, **arguments: Any
) -> tuple[Environment, EnvParams]:
    """A gymnax environment and its params.

    Args:
        env_id: The normalized, memory or family id.
        legacy_step: Have `step` return (obs, state, reward, done, info), as before gymnax 1.0.
        arguments: As for `gym.make`: `problem`, `scenario`, any field of a problem, `tail` and
            `max_episode_steps`.
    """
    env = Environment(env_id, legacy_step=legacy_step, **arguments)
    return env, env.default_params


def beliefs(states: EnvState, params: EnvParams) -> tuple[Floats, Floats]:
    """b and c of any array of states, in float64 and in the problem's units. Not for use in `jit`.

    Params that hold arrays are broadcast against the states.
    """
    while hasattr(states, "env_state"):  # a wrapper's state
        states = states.env_state
    if not isinstance(states, EnvState):
        raise ValueError(f"states must come from reset or step, got a {type(states).__name__}.")
    params = jax.tree.map(partial(np.asarray, dtype=np.float64), params.replace(**states.drawn))
    # What was added to the prior, so that the prior itself keeps all its digits.
    prior = params.prior_c.astype(np.float32)
    exposure, failures = (np.asarray(x, np.float64) - prior for x in states._core[:2])
    b = (params.prior_c + exposure) * params.typical_life**params.shape
    return b, params.prior_c + np.rint(failures)


# An episode.


@partial(jax.jit, static_argnums=0)
def _reset(env_id: str, key: jax.Array, params: EnvParams) -> tuple[jax.Array, EnvState]:
    state = _start(env_id, _uniforms(key, _numbers_at_start(params)), params)
    return _observe(env_id, state, params), state


@partial(jax.jit, static_argnums=0)
def _step(
    env_id: str, key: jax.Array, state: EnvState, action: Values, params: EnvParams
) -> tuple[jax.Array, EnvState, jax.Array, Info]:
    """gymnax's own step, rearranged to draw once and to observe once for speed."""
    uniform, *others = _uniforms(key, 1 + _numbers_at_start(params))
    reached, reward, terminated, info = _advance(env_id, uniform, state, action, params)
    truncated = reached.time >= params.max_steps_in_episode
    choose = partial(jnp.where, terminated | truncated)
    state = jax.tree.map(choose, _start(env_id, others, params), reached)
    final = _observe(env_id, reached, params)
    info |= {"terminated": terminated, "truncated": truncated, "final_observation": final}
    return _observe(env_id, state, params), state, reward, info


def _start(env_id: str, uniforms: list[jax.Array], params: EnvParams) -> EnvState:
    clock, *others = uniforms
    drawn = {}
    if others:
        fields = zip(PROBLEM_FIELDS, core.family_fields(jnp.stack(others), _OPS), strict=True)
        drawn = {name: jnp.float32(x) for name, x in fields if getattr(params, name, 0) is None}
    given = _core_params(env_id, params, drawn)
    state = jax.tree.map(jnp.float32, core.reset(env_id, given, _exponential(clock), _OPS))
    return EnvState(jnp.int32(0), drawn, state)


def _advance(
    env_id: str, uniform: jax.Array, state: EnvState, action: Values, params: EnvParams
) -> tuple[EnvState, jax.Array, jax.Array, Info]:
    action = jnp.asarray(action, jnp.float32)
    if action.size != 1:
        raise ValueError(f"action has shape {action.shape}. Pass 1 number, and batch with vmap.")
    given = _core_params(env_id, params, state.drawn)
    life = core.believed_life(given, state._core, _exponential(uniform), _OPS)
    after, outcome = core.step(env_id, given, state._core, action.reshape(()), life, _OPS)
    # An item that outlasts the end time ends the episode too, and `is_terminated` must see that.
    after = after._replace(deadline=jnp.where(outcome.terminated, 0, after.deadline))
    after = jax.lax.stop_gradient(jax.tree.map(jnp.float32, after))
    unit = jnp.float32(params.typical_life)
    info = {
        "failed": outcome.failed,
        "duration": outcome.duration * unit,
        "cost": outcome.cost,
        "discount": outcome.discount,
        "age": outcome.age * unit,
    }
    return EnvState(state.time + 1, state.drawn, after), outcome.reward, outcome.terminated, info


def _observe(env_id: str, state: EnvState, params: EnvParams) -> jax.Array:
    given = _core_params(env_id, params, state.drawn)
    return jnp.stack(core.observe(env_id, given, state._core, _OPS), dtype=jnp.float32)


def _core_params(env_id: str, params: EnvParams, drawn: dict[str, jax.Array]) -> core.Params:
    """Derived in each step, so that `params.replace` leaves nothing stale."""
    given = jax.tree.map(jnp.float32, params.replace(**drawn))
    rescaled = SimpleNamespace(**vars(given), prior_b=given.prior_c)
    rescaled.typical_life = 1.0
    rescaled.discount_rate = given.discount_rate * given.typical_life
    rescaled.effective_min_age = given.min_age / given.typical_life
    return core.params_of(env_id, rescaled, -given.log_tail / rescaled.discount_rate, _OPS)


# Random numbers.


def _numbers_at_start(params: EnvParams) -> int:
    draws_problems = any(getattr(params, name) is None for name in FAMILY_RANGES)
    return 1 + draws_problems * len(FAMILY_RANGES)


def _uniforms(key: jax.Array, count: int) -> list[jax.Array]:
    """Between 0 and 1, and finer near 0 than JAX's own: rare failures come from there."""
    # A new key is two random words, for the price at which `jax.random.bits` gives one.
    keys = jax.random.key_data(jax.random.split(key, (count + 1) // 2))
    words = [jnp.float32(keys[divmod(index, 2)]) for index in range(count)]
    return [jnp.minimum((word + 0.5) * 2.0**-32, 1 - 2.0**-24) for word in words]


def _exponential(uniform: jax.Array) -> jax.Array:
    return -jnp.log1p(-uniform)


# The arguments.


def _checked(
    env_id: str, max_episode_steps: int | None = None, **arguments: Any
) -> tuple[EnvParams, list[list[float]]]:
    """The params, and the bounds of the observations."""
    for name in ("true_rate", "true_shape", "render_mode"):
        if arguments.get(name) is not None:
            raise ValueError(
                f"the JAX form takes no {name}: it draws each life from the belief, and renders "
                "nothing. Use gym.make."
            )
    twin: Any = gym.make(env_id, **arguments).unwrapped
    params = EnvParams(log_tail=math.log(twin.tail))
    if twin._draws_problems:
        # The longest episodes and the largest numbers that a draw can give.
        hardest = params.replace(**{name: low for name, (low, _) in FAMILY_RANGES.items()})
        hardest = hardest.replace(shape=FAMILY_RANGES["shape"][1])
    else:
        problem = twin.problem
        fields = {x: getattr(problem, x) for x in (*FAMILY_RANGES, "planned_cost", "typical_life")}
        hardest = params = params.replace(**fields, min_age=problem.effective_min_age)
    _require_float32(hardest)
    if max_episode_steps is None:  # gymnax needs a limit, so take one that no episode reaches
        max_episode_steps = math.ceil(_LATEST / _shortest_stage(hardest))
    limit = whole_number("max_episode_steps", max_episode_steps, most=2**31 - 1)
    box = twin.observation_space
    return params.replace(max_steps_in_episode=limit), [box.low.tolist(), box.high.tolist()]


def _shortest_stage(params: EnvParams) -> float:
    """In 1 / discount_rate, for an agent that always replaces as early as it can."""
    return params.discount_rate * min(params.min_age, 0.01 * params.typical_life)


def _require_float32(params: EnvParams) -> None:
    def require(name: str, value: float, limits: tuple[float, float], fix: str) -> None:
        require_within(name, value, limits, f"float32 cannot hold that. {fix}, or use gym.make.")

    for name in ("planned_cost", "failure_cost", "discount_rate", "typical_life"):
        require(name, getattr(params, name), (1e-30, 1e30), "Choose other units")
    # Failures that are worth avoiding would be rarer than 32 random bits can show.
    ratio = params.failure_cost / params.planned_cost
    require("failure_cost / planned_cost", ratio, (1, 1e7), "Change either")
    # A shorter stage would not move the clock.
    name = "discount_rate × the lesser of min_age and 1% of the typical life"
    require(name, _shortest_stage(params), (2.0**-20, math.inf), "Raise discount_rate or min_age")
    # b / c is largest when every stage lasts until the end time.
    end = -params.log_tail / (params.discount_rate * params.typical_life)
    stages = 1 + _LATEST / -params.log_tail
    digits = params.shape * math.log10(end) + math.log10(stages / min(params.prior_c, 1))
    if digits > 38:
        raise ValueError(
            f"the belief's b / c could reach 1e{digits:.0f} times the prior's, and float32 cannot "
            "hold that. Lower shape, raise discount_rate, or use gym.make."
        )


for _id in _IDS:
    # POBAX passes no arguments to gymnax.make, and unpacks five values.
    for _name, _legacy in ((_id, False), (f"{_id}-legacy", True)):
        if _name not in gymnax.registered_envs:
            gymnax.register(_name, partial(Environment, _id, legacy_step=_legacy))
