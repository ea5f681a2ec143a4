"""Several items at once that share one rate (Section 5 of Fox's report)."""

import math
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box

from age_env._actions import one_number
from age_env._checks import whole_number
from age_env._codecs import RawCodec, state_bounds
from age_env._coded import Coded
from age_env._episode import EpisodeEnv, Observation, Step
from age_env._info import NO_STAGE
from age_env._limits import MAX_ITEMS
from age_env._ops import FLOATS, Floats, Ops, Values
from age_env._problem import Problem
from age_env._settings import Fixed
from age_env._transition import DEFAULT_TAIL, transition


def fleet_transition(
    problem: Problem,
    b: Values,
    c: Values,
    t: Values,
    ages: Floats,
    lives: Floats,
    limit: Values,
    end: float,
    ops: Ops,
) -> tuple[Values, ...]:
    """Run until an item fails or the oldest reaches `limit`. Each item has a row.

    Returns what `transition` does, and then the row of the item to replace.
    """
    left = lives - ages
    oldest = ages.max(axis=0)
    life = ops.maximum(left.min(axis=0), 0.0)
    age = ops.maximum(limit - oldest, 0.0)
    cutoff = ops.maximum(end - oldest, 0.0)
    running = ages if len(ages) > 1 else None  # a lone item is always new
    b, c, t, failed, duration, cost = transition(problem, b, c, t, life, age, cutoff, ops, running)
    item = ops.where(failed, left.argmin(axis=0), ages.argmax(axis=0))
    return b, c, t, failed, duration, cost, item


class FleetEnv(Coded, EpisodeEnv):
    """`AgeReplacementFleet-v0`: `items` items run side by side, and all teach about one rate.

    Each step replaces one item. Let A = log(1 / tail) / discount_rate. With items=1, a seed gives
    the rewards of `AgeReplacement-v0`.

    Action:
        An age limit, in the box of `AgeReplacement-v0` and read in the same way. Time runs until an
        item fails or the oldest reaches the limit, and that one item is replaced. If the oldest is
        already past the limit, it is replaced at once.

    Observation:
        (b, c, t) and then each item's age, in float64. An item keeps its position. In a step, every
        item adds (age after)**shape - (age before)**shape to b.

    Reward:
        -cost * exp(-discount_rate * t) for the one replacement. The return is minus the whole
        fleet's loss. Use gamma = 1.

    Start:
        The prior at t = 0 with every item new, and one rate drawn from the prior.

    End:
        Terminated once t >= A. With no limit, an item that reaches the age A ends the episode at no
        cost.

    Info:
        That of `AgeReplacement-v0`, and `item`: the position of the item replaced.

    Arguments:
        items: The size of the fleet, from 1 to 10,000. 4 by default.
        Also those of `AgeReplacement-v0`.
    """

    items = Fixed()
    _codec_type = RawCodec
    _BLANK_INFO: ClassVar = {**NO_STAGE, "item": -1}

    def __init__(self, *, items: int = 4, tail: float = DEFAULT_TAIL, **shared: Any) -> None:
        self._store(items=whole_number("items", items, most=MAX_ITEMS), _tail=tail)
        super().__init__(**shared)
        self._new_items = range(0)

    def _configure(self) -> tuple[Box, Box]:
        _, actions = super()._configure()
        most_b, most_c, most_t = state_bounds(self.problem, self._codec.end, self.items)
        high = np.array([most_b, most_c, most_t] + [most_t] * self.items)
        return Box(0.0, high, dtype=np.float64), actions

    def step(self, action: Any) -> Step:
        if not self._running:
            return self._step_outside_episode()
        limit = self._live_codec.age(one_number(action), self._b, self._c, FLOATS)
        # Drawn only now, so that a lone item uses the random stream as AgeReplacement-v0 does.
        for item in self._new_items:
            self._lives[item] = self._live_items.draw_lives(self.np_random, self._scale, FLOATS)
        state = self._b, self._c, self._t, self._ages, self._lives
        outcome = fleet_transition(self._problem, *state, limit, self._live_codec.end, FLOATS)
        self._b, self._c, self._t, failed, duration, cost = map(float, outcome[:-1])
        item = int(outcome[-1])
        self._ages += duration
        self._record(self._ages[item], bool(failed), cost)
        self._ages[item] = 0.0
        self._new_items = range(item, item + 1)
        over = self._t >= self._live_codec.end or cost == 0
        discount = math.exp(-self._problem.discount_rate * duration)
        reward = -self._loss_now(cost)
        return self._outcome(reward, over, bool(failed), duration, cost, discount, {"item": item})

    def _begin(self, clock: float) -> None:
        self._ages, self._lives = np.zeros(self.items), np.zeros(self.items)
        self._new_items = range(self.items)

    def _observe(self) -> Observation:
        return np.concatenate(((self._b, self._c, self._t), self._ages))
