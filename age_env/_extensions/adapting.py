"""A fee for each adaptive step, and the option to freeze one age (Section 7 of Fox's report)."""

import math
from typing import ClassVar

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from age_env import _core as core
from age_env._checks import non_negative_number, two_numbers, whole_number
from age_env._extensions import age_and_switch_box
from age_env._gymnasium.base import BLANK_INFO, Observation, Setting
from age_env._gymnasium.single import EpisodeEnv, Step
from age_env._limits import DEFAULT_TAIL, MAX_COUNT, MOST_FAILURES
from age_env._ops import FLOATS
from age_env._problem import Problem
from age_env._views import RAW_VIEW


class AdaptingEnv(EpisodeEnv, kind="age_env:AgeReplacementAdapting-v0"):
    """`AgeReplacementAdapting-v0`: pay to choose each part's age, or freeze one age for ever.

    Each step runs one part, as in `AgeReplacement-v0`. Let A = log(1 / tail) / discount_rate.

    Action:
        (age, freeze), in a float32 Box from (min_age, -1) to (A, 1). The age is read as in
        `AgeReplacement-v0`. If `freeze` is above 0, or `max_stages` adaptive steps have been used,
        this age holds for this part and every later one, and later actions change nothing.
        Otherwise the step is adaptive. NaN is an error.

    Observation:
        (b, c, t, stages, frozen_age) in float64. `stages` counts the adaptive steps used so far.
        `frozen_age` is 0 until an age is frozen, and A if that age is "run to failure".

    Reward:
        -cost * exp(-discount_rate * t) at the step's end. An adaptive step also pays
        adapting_cost, discounted from the step's start. Use gamma = 1.

    Start:
        (prior_b, prior_c, 0, 0, 0), with the rate drawn from the prior.

    End:
        As in `AgeReplacement-v0`. Freezing does not end the episode.

    Info:
        That of `AgeReplacement-v0`, and `fee`: adapting_cost or 0, not discounted.

    Arguments:
        adapting_cost: The fee for one adaptive step, 0.05 by default.
        max_stages: The most adaptive steps allowed, 0 or more. None, the default, sets no cap.
        Also those of `AgeReplacement-v0`.
    """

    adapting_cost, max_stages = Setting(), Setting()
    _BLANK_INFO: ClassVar = {**BLANK_INFO, "fee": 0.0}

    def __init__(
        self,
        *,
        adapting_cost: float = 0.05,
        max_stages: int | None = None,
        problem: Problem | None = None,
        scenario: str | None = None,
        tail: float = DEFAULT_TAIL,
        true_rate: float | None = None,
        true_shape: float | None = None,
        render_mode: str | None = None,
        uniform_info: bool = False,
        **fields: float | None,
    ) -> None:
        shared = problem, scenario, fields, true_rate, true_shape, render_mode, uniform_info
        self._set_up(*shared, tail=tail, adapting_cost=adapting_cost, max_stages=max_stages)

    def _configure(self) -> tuple[Box, Space]:
        observations, _ = super()._configure()
        cap, end = self.max_stages, self._codec.end
        if cap is not None:
            cap = whole_number("max_stages", cap, least=0, most=MAX_COUNT)
        fee = non_negative_number("adapting_cost", self.adapting_cost)
        self._arguments.update(adapting_cost=fee, max_stages=cap)
        high = np.array([*observations.high, cap or MOST_FAILURES, end])
        return Box(0.0, high, dtype=np.float64), age_and_switch_box(self._codec.min_age, end)

    def _begin(self) -> None:
        super()._begin()
        self._fee, self._cap = self.adapting_cost, self.max_stages
        self._stages, self._frozen_age = 0, 0.0

    def step(self, action: ArrayLike) -> Step:
        if not self._running:
            return self._step_outside_episode()
        wanted, freeze = two_numbers(action)
        params, before = self._params, self._state
        frozen = self._frozen_age > 0
        age = self._frozen_age if frozen else wanted
        self._state, outcome = core.step(RAW_VIEW, params, before, age, self._draw_life(), FLOATS)
        if frozen or freeze > 0 or self._stages == self._cap:
            self._frozen_age, fee = outcome.age, 0.0
        else:
            self._stages, fee = self._stages + 1, self._fee
        observation, reward, over, _, info = self._answer(outcome, {"fee": np.float64(fee)})
        reward -= fee * math.exp(-params.discount_rate * before.t)
        return observation, reward, over, False, info

    def _observe(self) -> Observation:
        state, frozen_age = self._state, min(self._frozen_age, self._params.end)
        return np.array((state.b, state.c, state.t, self._stages, frozen_age))
