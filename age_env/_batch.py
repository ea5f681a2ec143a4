"""The episodes of a native batch: its settings, its state, and how rows start afresh."""

from copy import deepcopy
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from age_env import _batch_checks as checks
from age_env._checks import flag
from age_env._codecs import Codec, stack
from age_env._coded import Coded
from age_env._episode import Observation
from age_env._info import blank_batch_info
from age_env._ops import ARRAYS, Floats, Indices, Mask
from age_env._problem import Problem, choose_problem
from age_env._rendering import RENDER_METADATA, Replacement, check_render_mode, draw_frame
from age_env._rows import Problems, overwrite, spread
from age_env._settings import Fixed, Setting
from age_env._transition import DEFAULT_TAIL, Items


class EpisodeBatch(Coded, VectorEnv):
    metadata: ClassVar = {**RENDER_METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # type: ignore[misc]
    max_episode_steps = Fixed()
    _step_limit: int | None = None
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
        **fields: Any,
    ) -> None:
        self.render_mode = check_render_mode(render_mode)
        self.num_envs = checks.check_size(num_envs, render_mode is not None)
        self._store(metadata={**self.metadata, "autoreset_mode": checks.check_mode(autoreset_mode)})
        self._step_limit = checks.check_step_limit(max_episode_steps)
        self._tail, self._uniform_info = tail, flag("uniform_info", uniform_info)
        problem = choose_problem(problem, scenario, **fields)
        self._store(problem=problem, true_rate=true_rate, true_shape=true_shape)
        self._spaces = self.single_observation_space, self.single_action_space = self._configure()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._b, self._c, self._t, self._rate, self._scale, self._deadline, self._steps = (
            np.zeros(self.num_envs) for _ in range(7)
        )
        self._ended = np.zeros(self.num_envs, bool)
        self._histories: list[list[Replacement]] = []
        self._started = False
        self._enact()

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return self.metadata["autoreset_mode"]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        mask = checks.reset_mask(options, self.num_envs)
        checks.check_seed(seed)
        if mask is None or (mask.all() and (seed is not None or not self._started)):
            super().reset(seed=seed)
            self._reset_all()
        else:
            self._require_reset()
            if seed is not None:
                self._restarts = gym.utils.seeding.np_random(seed)[0]
            self._restart(mask.nonzero()[0], self._restarts)
            self._ended = self._ended & ~mask
        started = np.ones(self.num_envs, bool) if mask is None else mask.copy()
        return self._observe(), blank_batch_info(started) if self._uniform_info else {}

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn('render() draws nothing. Pass render_mode="rgb_array" to make_vec.')
            return None
        self._require_reset()
        problems: Any = self._live_codec.problem
        if not isinstance(problems, Problems):
            problems = [problems] * self.num_envs
        states = enumerate(zip(self._histories, self._b, self._c, strict=True))
        return tuple(draw_frame(problems[row], *state) for row, state in states)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The attribute for each row, as the sync form gives it."""
        value = getattr(self, name)
        return tuple(
            value[row] if isinstance(value, Problems) else value for row in range(self.num_envs)
        )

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
        self._outdated = None
        self._enact()
        self._restart(np.arange(self.num_envs), self.np_random)
        # When episodes end depends on the policy. Restarts therefore draw from a stream of their
        # own, or one sub-environment's restart would change the items that the others meet.
        self._restarts = np.random.default_rng(deepcopy(self.np_random).integers(2**63, size=2))
        self._ended = np.zeros(self.num_envs, bool)
        self._started = True

    def _restart(self, rows: Indices, random: np.random.Generator) -> None:
        codec, items = self._next_rules(rows.size, random)
        if isinstance(self._live_codec.problem, Problems):
            overwrite(rows, self._live_codec, self._live_items, codec, items)
        if self._outdated is not None:
            self._outdated[rows] = False
            if not self._outdated.any():
                self._outdated = None
                self._enact()
        rate, scale, clock = items.draw_episode(random, ARRAYS, rows.size)
        self._rate[rows], self._scale[rows] = rate, scale
        self._deadline[rows] = codec.deadline(clock)
        self._b[rows], self._c[rows] = codec.problem.prior_b, codec.problem.prior_c
        self._t[rows] = 0.0
        if self._step_limit:
            self._steps[rows] = 0
        if self._histories:
            for row in rows:
                self._histories[row].clear()

    def _next_rules(self, size: int, random: np.random.Generator) -> tuple[Codec, Items]:
        """The codec and the items of `size` episodes that are about to start."""
        return self._codec, self._items

    def _assign(self, name: str, value: Any) -> None:
        super()._assign(name, value)
        if not self._draws_problems:
            self._outdated = np.ones(self.num_envs, bool)
            self._spread()

    def _spread(self) -> None:
        rules = spread(self._live_codec, self._live_items, self.num_envs)
        self._live_codec, self._live_items = rules

    def _require_reset(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("no episode has started. Call reset() first.")

    def _observe(self) -> Observation:
        codec = self._live_codec
        return stack(codec.features(self._b, self._c, self._t, ARRAYS), codec.dtype)

    def _belief(self) -> tuple[Floats, Floats, Floats]:
        return self._b.copy(), self._c.copy(), self._t.copy()
