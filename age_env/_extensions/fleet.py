"""Several parts at once that share one rate (Section 5 of Fox's report)."""

from typing import ClassVar

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from age_env import _core as core
from age_env._checks import one_number, whole_number
from age_env._core import Params
from age_env._gymnasium.base import BLANK_INFO, Fixed, Observation
from age_env._gymnasium.single import EpisodeEnv, Step, discounted
from age_env._limits import DEFAULT_TAIL, MAX_ITEMS
from age_env._ops import FLOATS, Flags, Floats, Ops, V, Values
from age_env._problem import Problem
from age_env._views import RAW_VIEW


def fleet_transition(
    params: Params[V] | Problem,
    b: V,
    c: V,
    t: V,
    ages: Floats,
    lives: Floats,
    limit: V,
    end: float,
    ops: Ops[V],
) -> tuple[V, V, V, Flags, V, V, Flags, Values]:
    """Run until a part fails or the oldest reaches `limit`. Each part has a row.

    Returns what `transition` does, and then the row of the part to replace.
    """
    left = lives - ages
    oldest = ages.max(axis=0)
    life = ops.maximum(left.min(axis=0), 0.0)
    age = ops.maximum(limit - oldest, 0.0)
    cutoff = ops.maximum(end - oldest, 0.0)
    running = ages if len(ages) > 1 else None  # a lone part is always new
    b, c, t, failed, duration, cost, cut_off = core.transition(
        params, b, c, t, life, age, cutoff, ops, running
    )
    item = ops.where(failed, left.argmin(axis=0), ages.argmax(axis=0))
    return b, c, t, failed, duration, cost, cut_off, item


class FleetEnv(EpisodeEnv, kind="age_env:AgeReplacementFleet-v0"):
    """`AgeReplacementFleet-v0`: `items` parts run side by side, and all teach about one rate.

    Each step replaces one part. Let A = log(1 / tail) / discount_rate. With items=1, a seed gives
    the rewards of `AgeReplacement-v0`.

    Action:
        An age limit, in the box of `AgeReplacement-v0` and read in the same way. Time runs until an
        part fails or the oldest reaches the limit, and that one part is replaced. If the oldest is
        already past the limit, it is replaced at once.

    Observation:
        (b, c, t) and then each part's age, in float64. A part keeps its position. In a step, every
        part adds (age after)**shape - (age before)**shape to b.

    Reward:
        -cost * exp(-discount_rate * t) for the one replacement. The return is minus the whole
        fleet's loss. Use gamma = 1.

    Start:
        The prior at t = 0 with every part new, and one rate drawn from the prior.

    End:
        Terminated once t >= A. With no limit, a part that reaches the age A ends the episode at no
        cost.

    Info:
        That of `AgeReplacement-v0`, and `item`: the position of the part replaced.

    Arguments:
        items: The size of the fleet, from 1 to 10,000. 4 by default.
        Also those of `AgeReplacement-v0`.
    """

    items = Fixed()
    _BLANK_INFO: ClassVar = {**BLANK_INFO, "item": -1}

    def __init__(
        self,
        *,
        items: int = 4,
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
        self._set_up(*shared, tail=tail, items=items)

    def _configure(self) -> tuple[Box, Space]:
        items = self._arguments["items"] = whole_number("items", self.items, most=MAX_ITEMS)
        _, actions = super()._configure()
        most_b, most_c, most_t = RAW_VIEW.bounds(self._codec.params, items)[1]
        high = np.array([most_b, most_c, most_t] + [most_t] * items)
        return Box(0.0, high, dtype=np.float64), actions

    def _begin(self) -> None:
        super()._begin()
        self._ages, self._lives = np.zeros(self.items), np.zeros(self.items)
        self._new_items = range(self.items)

    def step(self, action: ArrayLike) -> Step:
        if not self._running:
            return self._step_outside_episode()
        params, state, ages = self._params, self._state, self._ages
        limit = RAW_VIEW.age_of(params, state, one_number(action), FLOATS)
        # Drawn only now, so that a lone part uses the random stream as AgeReplacement-v0 does.
        for item in self._new_items:
            self._lives[item] = self._draw_life()
        b, c, t, failed, duration, cost, cut_off, item = fleet_transition(
            params, state.b, state.c, state.t, ages, self._lives, limit, params.end, FLOATS
        )
        # NumPy's own scalars come from the arrays of ages, and would reach the user.
        b, c, t, duration, cost = map(float, (b, c, t, duration, cost))
        self._state, item = core.State(b, c, t, params.end), int(item)
        ages += duration
        age, ages[item], self._new_items = ages[item], 0.0, range(item, item + 1)
        over = t >= params.end or cut_off
        outcome = discounted(params, t, over, limit, bool(failed), duration, cost)
        return self._answer(outcome, {"item": item}, age)

    def _observe(self) -> Observation:
        return np.concatenate((self._state[:3], self._ages))
