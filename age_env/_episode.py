"""What every single environment shares: the hidden rate, the belief, reset and rendering."""

import math
from typing import Any, ClassVar, TypeAlias

import gymnasium as gym
from numpy import float64
from numpy.typing import NDArray

from age_env._checks import flag
from age_env._info import NO_STAGE, needs_numpy_scalars, numpy_scalars
from age_env._ops import FLOATS
from age_env._problem import Problem, choose_problem
from age_env._rendering import RENDER_METADATA, Replacement, check_render_mode, draw_frame
from age_env._settings import Configurable

Observation: TypeAlias = NDArray[Any]
Step: TypeAlias = tuple[Observation, float, bool, bool, dict[str, Any]]


class EpisodeEnv(Configurable, gym.Env[Observation, Any]):
    metadata = RENDER_METADATA
    _BLANK_INFO: ClassVar[dict[str, Any]] = NO_STAGE
    _numpy_info = False

    def __init__(
        self,
        *,
        problem: Problem | None = None,
        scenario: str | None = None,
        true_rate: float | None = None,
        true_shape: float | None = None,
        render_mode: str | None = None,
        uniform_info: bool = False,
        **fields: Any,
    ) -> None:
        problem = choose_problem(problem, scenario, **fields)
        self._store(problem=problem, true_rate=true_rate, true_shape=true_shape)
        self._spaces = self.observation_space, self.action_space = self._configure()
        self.render_mode = check_render_mode(render_mode)
        self._uniform_info = flag("uniform_info", uniform_info)
        self._b, self._c, self._t = problem.prior_b, problem.prior_c, 0.0
        self._started = self._running = False
        self._history: list[Replacement] = []
        self._enact()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        refuse_options(options)
        super().reset(seed=seed)
        self._started = self._running = True
        self._numpy_info = self._uniform_info or needs_numpy_scalars()
        self._enact()
        self._rate, self._scale, clock = self._items.draw_episode(self.np_random, FLOATS)
        self._b, self._c, self._t = self._problem.prior_b, self._problem.prior_c, 0.0
        self._history = []
        self._begin(clock)
        return self._observe(), numpy_scalars(self._BLANK_INFO) if self._uniform_info else {}

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn('render() draws nothing. Pass render_mode="rgb_array" to gym.make.')
            return None
        return draw_frame(self._problem, self._history, self._b, self._c)

    def _begin(self, clock: float) -> None:
        """Set up whatever else an episode of this id needs."""

    def _observe(self) -> Observation:
        raise NotImplementedError

    def _belief(self) -> tuple[float, float, float]:
        return self._b, self._c, self._t

    def _loss_now(self, cost: float) -> float:
        return cost * math.exp(-self._problem.discount_rate * self._t)

    def _record(self, age: float, failed: bool, cost: float) -> None:
        if self.render_mode and cost:
            self._history.append((self._t, age, failed))

    def _outcome(
        self,
        reward: float,
        over: bool,
        failed: bool,
        duration: float,
        cost: float,
        discount: float,
        more: dict[str, Any] | None = None,
    ) -> Step:
        # A float64 is a float too, so it suits JSON as well as a reader that wants a dtype.
        info = {
            "failed": failed,
            "duration": float64(duration),
            "cost": float64(cost),
            "discount": float64(discount),
        }
        if over:
            self._running = False
            info["rate"] = float64(self._rate)
        if more:
            info |= more
        if self._numpy_info:
            info = numpy_scalars(self._BLANK_INFO | info if self._uniform_info else info)
        return self._observe(), reward, over, False, info

    def _step_outside_episode(self) -> Step:
        if not self._started:
            raise gym.error.ResetNeeded("step() was called before reset(). Call reset() first.")
        gym.logger.warn("step() does nothing once the episode is over. Call reset().")
        return self._outcome(0.0, True, False, 0.0, 0.0, 1.0)


def refuse_options(options: dict[str, Any] | None) -> None:
    # Minari passes this option of its own on to the environment.
    if options and set(options) != {"minari_autoseed"}:
        raise ValueError(
            f"reset() takes no options, got {options!r}. Pass settings such as true_rate when "
            "you make the environment."
        )
