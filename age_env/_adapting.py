"""A fee for each adaptive stage, and the option to freeze one age (Section 7 of Fox's report)."""

import math
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box

from age_env._actions import numbers
from age_env._checks import non_negative_number, whole_number
from age_env._codecs import RawCodec, age_and_switch_box, state_bounds
from age_env._coded import Coded
from age_env._episode import EpisodeEnv, Observation, Step
from age_env._info import NO_STAGE
from age_env._limits import MAX_COUNT, MOST_FAILURES
from age_env._ops import FLOATS
from age_env._settings import Setting
from age_env._transition import DEFAULT_TAIL, transition


class AdaptingEnv(Coded, EpisodeEnv):
    """`AgeReplacementAdapting-v0`: pay to choose each item's age, or freeze one age for ever.

    Each step runs one item, as in `AgeReplacement-v0`. Let A = log(1 / tail) / discount_rate.

    Action:
        (age, freeze), in a float32 Box from (min_age, -1) to (A, 1). The age is read as in
        `AgeReplacement-v0`. If `freeze` is above 0, or `max_stages` adaptive stages have been used,
        this age holds for this item and every later one, and later actions change nothing.
        Otherwise the stage is adaptive. NaN is an error.

    Observation:
        (b, c, t, stages, frozen_age) in float64. `stages` counts the adaptive stages used so far.
        `frozen_age` is 0 until an age is frozen, and A if that age is "run to failure".

    Reward:
        -cost * exp(-discount_rate * t) at the stage's end. An adaptive stage also pays
        adapting_cost, discounted from the stage's start. Use gamma = 1.

    Start:
        (prior_b, prior_c, 0, 0, 0), with the rate drawn from the prior.

    End:
        As in `AgeReplacement-v0`. Freezing does not end the episode.

    Info:
        That of `AgeReplacement-v0`, and `fee`: adapting_cost or 0, not discounted.

    Arguments:
        adapting_cost: The fee for one adaptive stage, 0.05 by default.
        max_stages: The most adaptive stages allowed, 0 or more. None, the default, sets no cap.
        Also those of `AgeReplacement-v0`.
    """

    adapting_cost, max_stages = Setting(), Setting()
    _codec_type = RawCodec
    _IN_FORCE: ClassVar = {**Coded._IN_FORCE, "_fee": "adapting_cost", "_cap": "max_stages"}
    _BLANK_INFO: ClassVar = {**NO_STAGE, "fee": 0.0}
    _fee: float
    _cap: int | None

    def __init__(
        self,
        *,
        adapting_cost: float = 0.05,
        max_stages: int | None = None,
        tail: float = DEFAULT_TAIL,
        **shared: Any,
    ) -> None:
        self._store(adapting_cost=adapting_cost, max_stages=max_stages, _tail=tail)
        super().__init__(**shared)
        self._stages, self._frozen_age = 0, 0.0

    def _configure(self) -> tuple[Box, Box]:
        super()._configure()
        cap, end = self.max_stages, self._codec.end
        if cap is not None:
            cap = whole_number("max_stages", cap, least=0, most=MAX_COUNT)
        fee = non_negative_number("adapting_cost", self.adapting_cost)
        self._store(adapting_cost=fee, max_stages=cap)
        high = np.array([*state_bounds(self.problem, end), cap or MOST_FAILURES, end])
        return Box(0.0, high, dtype=np.float64), age_and_switch_box(self._codec.min_age, end)

    def step(self, action: Any) -> Step:
        if not self._running:
            return self._step_outside_episode()
        wanted, freeze = numbers(action, 2).tolist()
        age = self._frozen_age or self._live_codec.age(wanted, self._b, self._c, FLOATS)
        fee = 0.0
        if self._frozen_age or freeze > 0 or self._stages == self._cap:
            self._frozen_age = age
        else:
            self._stages += 1
            fee = self._fee
        loss = self._loss_now(fee)
        life = self._live_items.draw_lives(self.np_random, self._scale, FLOATS)
        self._b, self._c, self._t, failed, duration, cost = transition(
            self._problem, self._b, self._c, self._t, life, age, self._live_codec.end, FLOATS
        )
        self._record(duration, failed, cost)
        loss += self._loss_now(cost)
        discount = math.exp(-self._problem.discount_rate * duration)
        over, more = self._t >= self._live_codec.end, {"fee": np.float64(fee)}
        return self._outcome(-loss, over, failed, duration, cost, discount, more)

    def _begin(self, clock: float) -> None:
        self._stages, self._frozen_age = 0, 0.0

    def _observe(self) -> Observation:
        frozen_age = min(self._frozen_age, self._live_codec.end)
        return np.array((self._b, self._c, self._t, self._stages, frozen_age))
