"""Native batches, in Gymnasium's form, and the two base ids."""

from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from age_env import _core as core
from age_env._base import NO_STAGE, BaseEnv, Fixed, Observation, Setting, plain_seed, refuse_options
from age_env._checks import numbers, whole_number
from age_env._codecs import NormalizedCodec, stack
from age_env._core import Params
from age_env._limits import DEFAULT_TAIL, MAX_COUNT, MAX_ENVS, MAX_RENDERED_ENVS
from age_env._ops import ARRAYS, Floats, Indices, Mask, put_rows, spread
from age_env._problem import PROBLEM_FIELDS, Problem, Problems
from age_env._rendering import RENDER_METADATA, Replacement, draw_frame
from age_env._tape import Taped, decision
from age_env._watch import notice


class CodecVectorEnv(Taped, BaseEnv, VectorEnv):
    """The core on arrays, with one episode a row."""

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    max_episode_steps = Fixed()
    _outdated: Mask | None = None  # the rows whose episodes began before an assignment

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

        A seed fixes the rate and the items of each sub-environment's first episode, whatever the
        policy. With num_envs=1 that is the episode which the single environment plays.
        """
        self._set_up(locals())

    def _set_up(self, given: dict[str, Any]) -> None:
        self.num_envs = size = whole_number("num_envs", given.pop("num_envs"), most=MAX_ENVS)
        if given["render_mode"] is not None:
            whole_number("num_envs (rendered)", size, most=MAX_RENDERED_ENVS)
        mode = _check_mode(given.pop("autoreset_mode"))
        self._step_limit, steps = None, given.pop("max_episode_steps")
        if steps not in (None, -1):  # -1 is how gym.make says "no limit"
            self._step_limit = whole_number("max_episode_steps", steps, most=MAX_COUNT)
        super()._set_up(given)
        self.metadata["autoreset_mode"] = mode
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
        blank = {key: np.full(self.num_envs, value) for key, value in NO_STAGE.items()}
        return self._observe(), _with_masks(blank, started)

    def step(self, actions: Any) -> tuple[Observation, Floats, Mask, Mask, dict[str, Any]]:
        self._require_reset()
        env_id, params, before = self._env_id, self._params, self._state
        idle, mode = self._ended, self.autoreset_mode
        resetting, active = idle.nonzero()[0], ~idle
        if resetting.size and mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                f"the episode of environment {resetting[0]} is over, and autoreset is disabled. "
                'Call reset(options={"reset_mask": terminated | truncated}) first.'
            )
        actions = numbers(actions, self.num_envs, idle)
        lives = core.hidden_life(params, self._scale, self.np_random.random(self.num_envs), ARRAYS)
        self._state, outcome = core.step(env_id, params, before, actions, lives, ARRAYS)
        rewards, terminated, _, failed, duration, cost, discount = outcome
        for row, history in enumerate(self._histories):
            if cost[row]:
                history.append((self._state.t[row], duration[row], failed[row]))

        # The rows that only reset have taken a step too, which is dropped here.
        terminated, failed = terminated & active, failed & active
        if resetting.size:
            rewards[resetting] = duration[resetting] = cost[resetting] = discount[resetting] = 0.0
        if self._tapes:
            kept = outcome._replace(
                terminated=terminated.copy(), failed=failed.copy(), discount=discount.copy()
            )
            hidden = self._problems_in_force(), self._rate.copy()
            self._write_tapes(decision(env_id, params, before, kept, *hidden, ARRAYS, ~idle))
        truncated = self._count_step(active)
        if resetting.size:
            self._restart(resetting, self._restarts)

        stage = {"failed": failed, "duration": duration, "cost": cost, "discount": discount}
        info = _with_masks(stage, active)
        if self._uniform_info or np.count_nonzero(terminated):
            info |= _with_masks({"rate": self._rate * terminated}, terminated.copy())
        over = terminated | truncated
        if mode is not AutoresetMode.SAME_STEP:
            self._ended = over
        elif np.count_nonzero(over):
            share = over.astype(float)  # cast once, and not in each product
            ended = {key: x * (over if x is failed else share) for key, x in stage.items()}
            final = _with_masks(ended, over)
            final |= {key: info[key] for key in ("rate", "_rate") if key in info}
            info |= _with_masks({"final_obs": self._observe(), "final_info": final}, over)
            self._restart(over.nonzero()[0], self._restarts)
        self._report_steps(self.num_envs - resetting.size)
        return self._observe(), rewards, terminated, truncated, info

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn('render() draws nothing. Pass render_mode="rgb_array" to make_vec.')
            return None
        self._require_reset()
        notice("render")
        problems = self._each_row(self._problems_in_force())
        return tuple(map(draw_frame, problems, self._histories, self._state.b, self._state.c))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The attribute for each row, as the sync form gives it."""
        return self._each_row(getattr(self, name))

    def set_attr(self, name: str, values: Any) -> None:
        """Assign one setting for all rows. It holds from each row's next reset."""
        if isinstance(values, list | tuple) or not isinstance(
            getattr(type(self), name, None), Setting
        ):
            raise ValueError(
                f"cannot set {name} to {values!r:.60}: a native batch takes one problem, true_rate "
                'or true_shape for all rows. For more, make it with vectorization_mode="sync".'
            )
        setattr(self, name, values)

    def _reset_all(self) -> None:
        if self.render_mode is not None:
            self._histories = [[] for _ in range(self.num_envs)]
        self._use_one_problem()
        self._restart(np.arange(self.num_envs), self.np_random)
        # When episodes end depends on the policy. Restarts therefore draw from a stream of their
        # own, or one sub-environment's restart would change the items that the others meet.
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
            if field is not None:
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

    def _count_step(self, active: Mask) -> Mask:
        """Which episodes have reached `max_episode_steps`."""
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
    """Gymnasium's vector info: beside each key, "_key" says which sub-environments have it."""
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
