"""Native batches, in Gymnasium's form, and the two base ids."""

from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from age_env import _core as core
from age_env._base import (
    BLANK_INFO,
    BaseEnv,
    Fixed,
    Observation,
    Setting,
    plain_seed,
    refuse_options,
)
from age_env._checks import numbers, whole_number
from age_env._codecs import NormalizedCodec, stack
from age_env._core import Params, State
from age_env._limits import DEFAULT_TAIL, MAX_COUNT, MAX_ENVS, MAX_RENDERED_ENVS
from age_env._ops import ARRAYS, Floats, Indices, Mask, put_rows, spread
from age_env._problem import PROBLEM_FIELDS, Problem, Problems
from age_env._rendering import RENDER_METADATA, Replacement, draw_frame
from age_env._tape import Taped, decision
from age_env._watch import notice


class CodecVectorEnv(Taped, BaseEnv, VectorEnv):
    """The core on arrays, which have a row for each environment."""

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    max_episode_steps = Fixed()
    _state: State[Floats]
    _step_limit: int | None
    _outdated: Mask | None = None  # the environments whose episodes began before an assignment

    def __init__(
        self,
        num_envs: int = 1,
        *,
        problem: Problem | None = None,
        scenario: str | None = None,
        tail: float = DEFAULT_TAIL,
        true_rate: float | None = None,
        true_shape: float | None = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        uniform_info: bool = False,
        **fields: float | None,
    ) -> None:
        """Takes the arguments of the single environment, `autoreset_mode` and `max_episode_steps`.

        By default the step after an episode's last only resets (`AutoresetMode.NEXT_STEP`). With
        `AutoresetMode.SAME_STEP` the last step resets too, and `info["final_obs"]` is an array of
        the observations before that reset, to be read where `info["_final_obs"]` is true. With
        `AutoresetMode.DISABLED`, call `reset(options={"reset_mask": terminated | truncated})`.

        A seed fixes the rate and the parts of each environment's first episode, whatever the
        policy. With num_envs=1 that is the episode which the single environment plays.
        """
        self._set_up_batch(num_envs, render_mode, autoreset_mode, max_episode_steps)
        self._set_up(
            problem,
            scenario,
            fields,
            render_mode,
            uniform_info,
            tail=tail,
            true_rate=true_rate,
            true_shape=true_shape,
        )

    def _set_up_batch(
        self,
        num_envs: int,
        render_mode: str | None,
        autoreset_mode: AutoresetMode | str,
        max_episode_steps: int | None,
    ) -> None:
        """Take the arguments that only a batch has. Call it before `_set_up`."""
        self.num_envs = whole_number("num_envs", num_envs, most=MAX_ENVS)
        if render_mode is not None:
            whole_number("num_envs (rendered)", num_envs, most=MAX_RENDERED_ENVS)
        self.metadata = {**self.metadata, "autoreset_mode": _check_mode(autoreset_mode)}
        self._step_limit = None
        if max_episode_steps not in (None, -1):  # -1 is how gym.make says "no limit"
            self._step_limit = whole_number("max_episode_steps", max_episode_steps, most=MAX_COUNT)

    def _stand_idle(self) -> None:
        size = self.num_envs
        self.single_observation_space, self.single_action_space = self._spaces
        self.observation_space, self.action_space = (batch_space(x, size) for x in self._spaces)
        self._state = spread(core.reset(self._env_id, self._params, 0.0, ARRAYS), size)
        self._rate, self._scale, self._steps = (np.zeros(size) for _ in range(3))
        self._ended = np.zeros(size, bool)
        self._histories: list[list[Replacement]] = []

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return self.metadata["autoreset_mode"]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        mask, seed = _reset_mask(options, self.num_envs), _check_seed(seed)
        if mask is None or (mask.all() and (seed is not None or not self._started)):
            super().reset(seed=seed)
            self._reset_all()
        else:
            self._require_reset()
            if seed is not None:
                self._restarts = gym.utils.seeding.np_random(seed)[0]
            self._restart(mask.nonzero()[0], self._restarts)
            self._ended = self._ended & ~mask
        if not self._uniform_info:
            return self._observe(), {}
        started = np.ones(self.num_envs, bool) if mask is None else mask.copy()
        return self._observe(), _with_masks(self._blank_info(), started)

    def step(self, actions: Any) -> tuple[Observation, Floats, Mask, Mask, dict[str, Any]]:
        self._require_reset()
        idle, mode = self._ended, self.autoreset_mode
        resetting, active = idle.nonzero()[0], ~idle
        if resetting.size and mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                f"the episode of environment {resetting[0]} is over, and autoreset is disabled. "
                'Call reset(options={"reset_mask": terminated | truncated}) first.'
            )
        rewards, terminated, facts = self._advance(actions, active)
        truncated = self._truncate(active)
        if resetting.size:
            self._restart(resetting, self._restarts)

        revealed = {}
        if self._uniform_info or np.count_nonzero(terminated):
            # Transposed, since the plant has a rate for each machine along a second axis.
            revealed = _with_masks({"rate": (self._rate.T * terminated).T}, terminated.copy())
        info = _with_masks(facts, active) | revealed
        over = terminated | truncated
        if mode is not AutoresetMode.SAME_STEP:
            self._ended = over
        elif np.count_nonzero(over):
            final = _with_masks({key: x * over for key, x in facts.items()}, over) | revealed
            info |= _with_masks({"final_obs": self._observe(), "final_info": final}, over)
            self._restart(over.nonzero()[0], self._restarts)
        self._report_steps(self.num_envs - resetting.size)
        return self._observe(), rewards, terminated, truncated, info

    def _advance(self, actions: ArrayLike, active: Mask) -> tuple[Floats, Mask, dict[str, Any]]:
        """Step the `active` environments. Returns rewards, terminated and the facts for `info`."""
        env_id, params, before, idle = self._env_id, self._params, self._state, self._ended
        checked = numbers(actions, self.num_envs, idle)
        lives = core.hidden_life(params, self._scale, self.np_random.random(self.num_envs), ARRAYS)
        self._state, outcome = core.step(env_id, params, before, checked, lives, ARRAYS)
        rewards, terminated, _, failed, duration, cost, discount = outcome
        for index, history in enumerate(self._histories):
            if cost[index] > 0:  # only a replacement has a cost
                history.append((self._state.t[index], duration[index], failed[index]))

        # The environments that only reset have taken a step too, which is dropped here.
        terminated, failed, dropped = terminated & active, failed & active, idle.nonzero()[0]
        if dropped.size:
            rewards[dropped] = duration[dropped] = cost[dropped] = discount[dropped] = 0.0
        if self._tapes:
            kept = outcome._replace(
                terminated=terminated.copy(), failed=failed.copy(), discount=discount.copy()
            )
            problems, rates = self._problems_in_force(), self._rate.copy()
            taped = decision(env_id, params, before, kept, problems, rates, ARRAYS, active.copy())
            self._write_tapes(taped)
        facts = {"failed": failed, "duration": duration, "cost": cost, "discount": discount}
        return rewards, terminated, facts

    def _blank_info(self) -> dict[str, Any]:
        return {key: np.full(self.num_envs, value) for key, value in BLANK_INFO.items()}

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn('render() draws nothing. Pass render_mode="rgb_array" to make_vec.')
            return None
        self._require_reset()
        notice("render")
        problems = self._each_row(self._problems_in_force())
        return tuple(map(draw_frame, problems, self._histories, self._state.b, self._state.c))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The attribute for each environment, as the sync form gives it."""
        return self._each_row(getattr(self, name))

    def set_attr(self, name: str, values: Any) -> None:
        """Assign one setting for all environments. It holds from the next reset of each."""
        if isinstance(values, list | tuple) or not isinstance(
            getattr(type(self), name, None), Setting
        ):
            raise ValueError(
                f"cannot set {name} to {values!r:.60}: a native batch takes one problem, true_rate "
                "or true_shape for all its environments. To give each its own, make the batch "
                'with vectorization_mode="sync".'
            )
        setattr(self, name, values)

    def _reset_all(self) -> None:
        if self.render_mode is not None:
            self._histories = [[] for _ in range(self.num_envs)]
        self._use_one_problem()
        self._restart(np.arange(self.num_envs), self.np_random)
        # When episodes end depends on the policy. Restarts therefore draw from a stream of their
        # own, or one environment's restart would change the parts that the others meet.
        self._restarts = np.random.default_rng(deepcopy(self.np_random).integers(2**63, size=2))
        self._ended = np.zeros(self.num_envs, bool)
        self._started = True

    def _restart(self, rows: Indices, random: np.random.Generator) -> None:
        params = self._with_true_shape(self._next_params(rows.size, random))
        if self._draws_problems or self._outdated is not None:
            self._params = put_rows(self._params, rows, params, self.num_envs)
        if self._outdated is not None:
            self._outdated[rows] = False
            if not self._outdated.any():
                self._use_one_problem()
        rate, scale, state = self._draw_episodes(params, random, ARRAYS, rows.size)
        self._rate[rows], self._scale[rows] = rate, scale
        for field, value in zip(self._state, state, strict=True):
            if isinstance(field, np.ndarray):  # or the id does not keep it
                field[rows] = value
        if self._step_limit:
            self._steps[rows] = 0
        if self._histories:
            for row in rows:
                self._histories[row].clear()

    def _next_params(self, size: int, random: np.random.Generator) -> Params:
        """Those of `size` episodes that are about to start."""
        return self._codec.params

    def _use_one_problem(self) -> None:
        self._problem, self._params = self._codec.problem, self._with_true_shape(self._codec.params)
        self._outdated = None

    def _assign(self, name: str, value: Any) -> None:
        super()._assign(name, value)
        if not self._draws_problems:
            self._outdated = np.ones(self.num_envs, bool)

    def _problems_in_force(self) -> Problem | Problems:
        if self._outdated is None and not self._draws_problems:
            return self._problem
        return Problems(*(np.full(self.num_envs, x) for x in self._params[: len(PROBLEM_FIELDS)]))

    def _each_row(self, value: Any) -> tuple[Any, ...]:
        rows = range(self.num_envs)
        return tuple(value[row] if isinstance(value, Problems) else value for row in rows)

    def _truncate(self, active: Mask) -> Mask:
        """Count a step, and say which episodes have reached `max_episode_steps`."""
        if not self._step_limit:
            return np.zeros(self.num_envs, bool)
        self._steps += 1
        return (self._steps >= self._step_limit) & active

    def _require_reset(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("no episode has started. Call reset() first.")

    def _observe(self) -> Observation:
        return stack(core.observe(self._env_id, self._params, self._state, ARRAYS), self._dtype)


class AgeReplacementVectorEnv(CodecVectorEnv, kind="age_env:AgeReplacement-v0 batch"):
    """`AgeReplacement-v0` as a native batch, which `gymnasium.make_vec` gives."""


class NormalizedVectorEnv(CodecVectorEnv, kind="age_env:AgeReplacementNormalized-v0 batch"):
    """`AgeReplacementNormalized-v0` as a native batch, which `gymnasium.make_vec` gives."""

    _codec_type = NormalizedCodec


def _with_masks(values: dict[str, Any], mask: Mask) -> dict[str, Any]:
    """Gymnasium's vector info: beside each key, "_key" says which environments have it."""
    return values | {"_" + key: mask for key in values}


def _check_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        names = ", ".join(repr(known.value) for known in AutoresetMode)
        raise ValueError(f"autoreset_mode {mode!r} is unknown. Pass one of {names}.") from None


def _check_seed(seed: Any) -> int | None:
    if np.iterable(seed) and not isinstance(seed, str):
        raise ValueError(
            f"seed must be an int, got {type(seed).__name__}. Pass one for all, or make the batch "
            'with vectorization_mode="sync", which takes a seed for each environment.'
        )
    return plain_seed(seed)


def _reset_mask(options: dict[str, Any] | None, num_envs: int) -> Mask | None:
    others = dict(options or {})
    given = others.pop("reset_mask", None)
    refuse_options(others)
    if given is None:
        return None
    mask = np.asarray(given)
    if mask.dtype != bool or mask.shape != (num_envs,) or not mask.any():
        raise ValueError(
            f"reset_mask must hold {num_envs:,} booleans, at least one of them true, got "
            f"{given!r:.60}. Pass terminated | truncated once an episode has ended."
        )
    return mask
