"""Every id that takes `actions`, as gymnax environments, for use inside `jax.jit`.

Importing this module registers the ids with gymnax.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, cast

import gymnasium as gym
import numpy as np

from age_env import _core as core
from age_env._checks import flag, require_within, whole_number
from age_env._codec import Choices
from age_env._family import FAMILY_RANGES
from age_env._gymnasium.scored import ScoredEnv
from age_env._ids import ROWS
from age_env._ops import Floats
from age_env._pickles import ByValue
from age_env._plant import Dials
from age_env._released import Stored
from age_env._views import Menu
from age_env._watch import notice

try:
    import gymnax
    import jax
    import jax.numpy as jnp
    from gymnax.environments import environment, spaces
    from jax.typing import ArrayLike

    from age_env.jax._episode import RESTART_STREAM, EnvParams, EnvState, Episode, Info, Transition
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"age_env.jax needs {error.name}, which the extra `jax` brings. "
        'In a clone of age-env, run: pip install ".[jax]"',
        name=error.name,
    ) from error

__all__ = ["EnvParams", "EnvState", "Environment", "beliefs", "make"]

_LATEST = 20.0  # in 1 / discount_rate: no random end is later
# The arguments that these fields of the params stand for.
_ARGUMENTS = {
    "typical_life": "prior_b",
    "log_tail": "tail",
    "max_steps_in_episode": "max_episode_steps",
}


class Environment(environment.Environment, ByValue, kind="age_env.jax:Environment"):
    """What `make` gives. Its Gymnasium form describes the actions, observations and rewards.

    A subclass may override gymnax's hooks, such as `step_env` and `reset_env`. Compiled code
    cannot raise an error, so there a NaN action, or one that is not on the menu, ends the episode
    with a NaN reward. Nothing that a step returns has a gradient in the action.

    Attributes:
        menu: What `solve` and the scoring tools take as `menu`. It is None without `actions`.

    Info:
        `failed`, `duration`, `cost`, `discount` (exp(-discount_rate * duration)) and the applied
        `age`, which may be infinite. Times are in the problem's unit. The plant gives only `age`,
        for each machine. `step` adds gymnax's `terminated`, `truncated` and `final_observation`.
    """

    gamma = 1.0  # the random end does the discounting
    _FORMAT = 3

    def __init__(self, env_id: str, *, legacy_step: bool = False, **arguments: Any) -> None:
        self._id = env_id.removeprefix("age_env:") if isinstance(env_id, str) else env_id
        if self._id not in _ids():
            raise ValueError(f"{env_id!r} has no JAX form. Choose from {', '.join(_ids())}.")
        self._legacy_step = flag("legacy_step", legacy_step)
        step_limit = arguments.pop("max_episode_steps", None)
        twin = _gymnasium_form(self._id, arguments)
        self._default_params = _params_of(twin, step_limit)
        box = twin._spaces[0]
        self._bounds = [box.low.tolist(), box.high.tolist()]
        self._choices: Choices = twin._codec.choices
        self.menu: Menu | None = twin.menu
        notice("uncounted_steps")

    @property
    def name(self) -> str:
        return self._id

    @property
    def default_params(self) -> EnvParams:
        return self._default_params

    @property
    def num_actions(self) -> int:
        """The size of the menu, or else the length of an action."""
        return self._choices.actions or self._choices.machines

    def action_space(self, params: EnvParams | None = None) -> spaces.Space:
        size, dials = self._choices.actions, self._choices.dials
        if size is None:
            return spaces.Box(-1.0, 1.0, (self._choices.machines,), jnp.float32)
        return _MultiDiscrete(size, dials.machines) if dials else spaces.Discrete(size)

    def observation_space(self, params: EnvParams | None = None) -> spaces.Box:
        low, high = np.array(self._bounds, np.float32)
        return spaces.Box(low, high, low.shape, jnp.float32)

    def state_space(self, params: EnvParams | None = None) -> spaces.Dict:
        """The shape and type of each field of a state. Its bounds are only those of the type."""
        start = partial(self._start, params=params or self.default_params)
        return _space_of(jax.eval_shape(start, jax.random.key(0)))

    def reset(self, key: jax.Array, params: EnvParams | None = None) -> tuple[jax.Array, EnvState]:
        return super().reset(key, self._in_force(params))

    def step(
        self, key: jax.Array, state: EnvState, action: ArrayLike, params: EnvParams | None = None
    ) -> tuple[Any, ...]:
        """(obs, state, reward, terminated, truncated, info), after a reset if the episode ended.

        With `legacy_step`, one `done` stands for both flags.
        """
        params = self._in_force(params)
        if type(self) is Environment:  # the same numbers as through the hooks, and sooner
            self._require_on_menu(action, state)
            *outcome, info = self._episode.step(key, state, action, params)
        else:
            *outcome, info = self._step_through_hooks(key, state, action, params)
        ends = info["terminated"], info["truncated"]
        return *outcome, *([ends[0] | ends[1]] if self._legacy_step else ends), info

    def reset_env(self, key: jax.Array, params: EnvParams) -> tuple[jax.Array, EnvState]:
        state = self._start(key, self._in_force(params))
        return self.observe(key, state, None, params), state

    def step_env(
        self, key: jax.Array, state: EnvState, action: ArrayLike, params: EnvParams
    ) -> Transition:
        """A step with no reset: (obs, state, reward, terminated, info)."""
        episode, params = self._episode, self._in_force(params)
        self._require_on_menu(action, state)
        uniform = episode.uniforms(key, params)[0]
        state, reward, over, info = episode.advance(key, uniform, state, action, params)
        return self.observe(key, state, action, params), state, reward, over, info

    def get_obs(
        self, state: EnvState, params: EnvParams | None = None, key: jax.Array | None = None
    ) -> jax.Array:
        return self._episode.observe(state, params or self.default_params)

    def is_terminated(self, state: EnvState, params: EnvParams) -> jax.Array:
        return self._episode.is_over(state)

    @property
    def _episode(self) -> Episode:
        return Episode(self._choices)

    def _require_on_menu(self, action: ArrayLike, state: EnvState) -> None:
        """Only an action that is not being traced has a value to check."""
        running = getattr(state, "running", True)
        traced = (isinstance(x, jax.core.Tracer) for x in jax.tree.leaves((action, running)))
        if self.menu and not any(traced):
            self.menu.read(action, self._choices.machines, ~np.ravel(running))

    def _start(self, key: jax.Array, params: EnvParams, used: int = 0) -> EnvState:
        return self._episode.start(key, self._episode.uniforms(key, params)[used:], params)

    @partial(jax.jit, static_argnums=0)
    def _step_through_hooks(
        self, key: jax.Array, state: EnvState, action: ArrayLike, params: EnvParams
    ) -> tuple[jax.Array, EnvState, jax.Array, Info]:
        """As gymnax's `step`, but the key is not split, so a subclass meets the id's own parts."""
        final, reached, reward, terminated, info = self.step_env(key, state, action, params)
        truncated = self.is_truncated(reached, params)
        if type(self).reset_env is Environment.reset_env:
            state = self._start(key, params, used=1)
            first = self.observe(key, state, None, params)
        else:  # a subclass's may use all of its key
            first, state = self.reset_env(jax.random.fold_in(key, RESTART_STREAM), params)
        choose = partial(jnp.where, terminated | truncated)
        observation, state = jax.tree.map(choose, (first, state), (final, reached))
        added = {"terminated": terminated, "truncated": truncated, "final_observation": final}
        return observation, state, reward, info | added

    def _in_force(self, params: EnvParams | None) -> EnvParams:
        """The params to use. The benchmark learns of each field that can be seen to be changed."""
        params = params or self.default_params
        if params is not self._default_params:
            for name, made_with in vars(self._default_params).items():
                if _differs(getattr(params, name), made_with):
                    notice(_ARGUMENTS.get(name, name))
        return params

    def _load(self, data: Stored, version: int) -> None:
        if version < 3:
            dials = Dials(**data.pop("_dials")) if "_dials" in data else None
            data |= {"_choices": replace(ROWS[data["_id"]], dials=dials), "menu": None}
        ByValue._load(self, data, version)


class _MultiDiscrete(spaces.Space):
    """One of `n` actions for each machine. gymnax has no such space."""

    def __init__(self, n: int, machines: int) -> None:
        self.n, self.nvec, self.shape, self.dtype = n, np.full(machines, n), (machines,), jnp.int32

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.randint(key, self.shape, 0, self.n, self.dtype)

    def contains(self, x: jax.Array) -> jax.Array:
        return jnp.all((x >= 0) & (x < self.n))


def make(
    env_id: str, *, legacy_step: bool = False, **arguments: Any
) -> tuple[Environment, EnvParams]:
    """A gymnax environment and its params.

    Args:
        env_id: Any id but the raw one and the three extensions.
        legacy_step: Have `step` return (obs, state, reward, done, info), as before gymnax 1.0.
        arguments: As for `gym.make`: `problem`, `scenario`, any field of a problem, `tail`,
            `actions`, `max_episode_steps` and the plant's dials.
    """
    env = Environment(env_id, legacy_step=legacy_step, **arguments)
    return env, env.default_params


def beliefs(states: EnvState, params: EnvParams) -> tuple[Floats, Floats]:
    """b and c of any array of states, in float64 and in the problem's units. Not for use in `jit`.

    A plant's have a last axis of machines. Params that hold arrays are broadcast against them.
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


def _differs(value: ArrayLike | None, default: float | None) -> bool:
    if value is None or default is None:
        return value is not default
    if isinstance(value, jax.core.Tracer):  # it has no value yet
        return False
    # In float32, to which params are rounded when they pass through `jit`.
    return bool(np.any(np.asarray(value, np.float32) != np.float32(default)))


def _space_of(
    shapes: jax.ShapeDtypeStruct | EnvState | tuple | Stored,
) -> spaces.Space:
    """From what `jax.eval_shape` says of a state, or of a part of one."""
    if not isinstance(shapes, jax.ShapeDtypeStruct):
        if isinstance(shapes, EnvState):
            shapes = dict(vars(shapes))
        elif isinstance(shapes, core.State):
            shapes = shapes._asdict()
        elif isinstance(shapes, tuple):
            return spaces.Tuple([_space_of(x) for x in shapes])
        return spaces.Dict({name: _space_of(x) for name, x in shapes.items() if jax.tree.leaves(x)})
    kind = shapes.dtype.type
    if kind is np.float32:
        bound = np.finfo(np.float32).max / 2  # so that the width is finite too, for `sample`
        return spaces.Box(-bound, bound, shapes.shape, shapes.dtype)
    most = True if kind is np.bool_ else np.iinfo(kind).max
    return spaces.Box(kind(0), kind(most), shapes.shape, shapes.dtype)


# The arguments.


def _ids() -> list[str]:
    """A belief in its own units would not fit in float32."""
    return [env_id for env_id, row in ROWS.items() if row.view.dtype == np.float32]


def _gymnasium_form(env_id: str, arguments: Stored) -> ScoredEnv:
    """It checks the arguments, so that both forms refuse alike."""
    for name in ("true_rate", "true_shape", "render_mode"):
        if arguments.get(name) is not None:
            raise ValueError(
                f"the JAX form takes no {name}: it draws each life from the belief, and renders "
                "nothing. Use gym.make."
            )
    return cast(ScoredEnv, gym.make(env_id, **arguments).unwrapped)


def _params_of(twin: ScoredEnv, max_episode_steps: int | None) -> EnvParams:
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
        max_episode_steps = math.ceil(_LATEST / _shortest_step(hardest))
    limit = whole_number("max_episode_steps", max_episode_steps, most=2**31 - 1)
    return params.replace(max_steps_in_episode=limit)


def _shortest_step(params: EnvParams) -> float:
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
    # A shorter step would not move the clock.
    name = "discount_rate × the lesser of min_age and 1% of the typical life"
    require(name, _shortest_step(params), (2.0**-20, math.inf), "Raise discount_rate or min_age")
    # b / c is largest when every step lasts until the end time.
    end = -params.log_tail / (params.discount_rate * params.typical_life)
    steps = 1 + _LATEST / -params.log_tail
    digits = params.shape * math.log10(end) + math.log10(steps / min(params.prior_c, 1))
    if digits > 38:
        raise ValueError(
            f"the belief's b / c could reach 1e{digits:.0f} times the prior's, and float32 cannot "
            "hold that. Lower shape, raise discount_rate, or use gym.make."
        )


for _id in _ids():
    # POBAX passes no arguments to gymnax.make, and unpacks five values.
    for _name, _legacy in ((_id, False), (f"{_id}-legacy", True)):
        if _name not in gymnax.registered_envs:
            gymnax.register(_name, partial(Environment, _id, legacy_step=_legacy))
