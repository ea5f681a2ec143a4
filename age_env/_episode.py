"""What every single environment shares: the hidden rate, the belief, reset and rendering."""

import math
from typing import Any, TypeAlias

import gymnasium as gym
from numpy.typing import NDArray

from age_env._ops import FLOATS
from age_env._problem import Problem, choose_problem
from age_env._rendering import RENDER_METADATA, Replacement, check_render_mode, draw_frame
from age_env._transition import Items

Observation: TypeAlias = NDArray[Any]
Step: TypeAlias = tuple[Observation, float, bool, bool, dict[str, Any]]


class EpisodeEnv(gym.Env[Observation, Any]):
    metadata = RENDER_METADATA

    def __init__(
        self,
        *,
        problem: Problem | None = None,
        scenario: str | None = None,
        true_rate: float | None = None,
        true_shape: float | None = None,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        self.problem = problem = choose_problem(problem, scenario, **fields)
        self._items = Items(problem, true_rate, true_shape)
        self.true_rate, self.true_shape = self._items.true_rate, self._items.true_shape
        self.render_mode = check_render_mode(render_mode)
        self._b, self._c, self._t = problem.prior_b, problem.prior_c, 0.0
        self._started = self._running = False
        self._history: list[Replacement] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        refuse_options(options)
        super().reset(seed=seed)
        self._prepare()
        self._rate, self._scale, clock = self._items.draw_episode(self.np_random, FLOATS)
        self._b, self._c, self._t = self.problem.prior_b, self.problem.prior_c, 0.0
        self._started = self._running = True
        self._history = []
        self._begin(clock)
        return self._observe(), {}

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn('render() draws nothing. Pass render_mode="rgb_array" to gym.make.')
            return None
        return draw_frame(self.problem, self._history, self._b, self._c)

    def _prepare(self) -> None:
        """Choose the problem of the episode that is about to start."""

    def _begin(self, clock: float) -> None:
        """Set up whatever else an episode of this id needs."""

    def _observe(self) -> Observation:
        raise NotImplementedError

    def _belief(self) -> tuple[float, float, float]:
        return self._b, self._c, self._t

    def _loss_now(self, cost: float) -> float:
        return cost * math.exp(-self.problem.discount_rate * self._t)

    def _record(self, age: float, failed: bool, cost: float) -> None:
        if self.render_mode and cost:
            self._history.append((self._t, age, failed))

    def _outcome(
        self, reward: float, over: bool, failed: bool, duration: float, cost: float, discount: float
    ) -> Step:
        info = {"failed": failed, "duration": duration, "cost": cost, "discount": discount}
        if over:
            self._running = False
            info["rate"] = self._rate
        return self._observe(), reward, over, False, info

    def _step_outside_episode(self) -> Step:
        if not self._started:
            raise gym.error.ResetNeeded("step() was called before reset(). Call reset() first.")
        gym.logger.warn("step() does nothing once the episode is over. Call reset().")
        return self._outcome(0.0, True, False, 0.0, 0.0, 1.0)


def refuse_options(options: dict[str, Any] | None) -> None:
    if options:
        raise ValueError(
            f"reset() takes no options, got {options!r}. Pass settings such as true_rate when "
            "you make the environment."
        )
