"""A deadline, a stock of spares and the option to stop (Section 8 of Fox's report)."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box

from age_env._actions import numbers
from age_env._checks import whole_number
from age_env._codecs import age_and_switch_box, applied_age, state_bounds, top_age
from age_env._episode import EpisodeEnv, Observation, Step
from age_env._info import NO_STAGE
from age_env._limits import MAX_COUNT, require_representable
from age_env._ops import FLOATS
from age_env._settings import Fixed, Setting
from age_env._terminal_loss import TerminalLoss
from age_env._transition import transition


class HorizonEnv(EpisodeEnv):
    """`AgeReplacementHorizon-v0`: reach the time `horizon` on a limited stock of items.

    Nothing is paid at or after the horizon. Stopping at an earlier time s, by choice or for lack
    of items, costs L(s). The problem's discount_rate may be 0.

    Action:
        (age, stop), in a float32 Box from (min_age, -1) to (horizon, 1). If `stop` is above 0, the
        episode ends now. Otherwise the next item runs. An age below min_age is raised to it, and
        one of horizon - t or more means no planned replacement. NaN is an error.

    Observation:
        (b, c, t, spares) in float64: the belief, the time, and the number of items left, counting
        the one that would run next.

    Reward:
        -cost * exp(-discount_rate * t) at the stage's end, and -L(t) on stopping. A stage that
        uses up the last item before the horizon pays both. Use gamma = 1.

    Start:
        (prior_b, prior_c, 0, spares), with the rate drawn from the prior.

    End:
        Terminated at the horizon, on stopping, or when no item is left.

    Info:
        That of `AgeReplacement-v0`. The last step also holds `terminal_loss`, the L(t) paid.

    Arguments:
        horizon: 2 by default.
        spares: The number of items, the first included. 3 by default.
        downtime_cost: The cost per unit of time of standing still, 20 by default. It gives
            L(s) = downtime_cost * ∫[s, horizon] exp(-discount_rate * v) dv.
        terminal_loss: Instead of downtime_cost, your own L: a function from the time s, a float,
            to the loss discounted to time 0.
        Also those of `AgeReplacement-v0`, except `tail`.
    """

    spares, horizon, downtime_cost, terminal_loss = Setting(), Fixed(), Fixed(), Fixed()
    _IN_FORCE: ClassVar = {**EpisodeEnv._IN_FORCE, "_live_loss": "_terminal_loss"}
    _BLANK_INFO: ClassVar = {**NO_STAGE, "terminal_loss": 0.0}
    _live_loss: TerminalLoss

    def __init__(
        self,
        *,
        horizon: float = 2.0,
        spares: int = 3,
        downtime_cost: float | None = None,
        terminal_loss: Callable[[float], float] | None = None,
        **shared: Any,
    ) -> None:
        self._store(horizon=horizon, spares=spares)
        self._loss_arguments = downtime_cost, terminal_loss
        super().__init__(**shared)
        self._left = self.spares

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._loss_arguments = self._terminal_loss.downtime_cost, self._terminal_loss._function

    def _configure(self) -> tuple[Box, Box]:
        problem = self.problem
        self._configure_items(problem)
        self._terminal_loss = TerminalLoss(problem, self.horizon, *self._loss_arguments)
        horizon = self._terminal_loss.horizon
        self._store(horizon=horizon, spares=whole_number("spares", self.spares, most=MAX_COUNT))
        require_representable(problem, self._items.shape, horizon, "horizon")
        min_age, self._top = problem.effective_min_age, top_age(horizon)
        most_b, most_c, _ = state_bounds(problem, horizon)
        high = np.array([most_b, most_c, horizon, self.spares])
        # A min_age past the horizon rules out planned replacement, but the box must not be empty.
        lowest = min_age if min_age < self._top else horizon / 2
        return Box(0.0, high, dtype=np.float64), age_and_switch_box(lowest, horizon)

    def step(self, action: Any) -> Step:
        if not self._running:
            return self._step_outside_episode()
        wanted, stop = numbers(action, 2).tolist()
        if stop > 0:
            return self._finish_step(float(self._live_loss(self._t)), False, 0.0, 0.0)
        time_left = self.horizon - self._t
        age = applied_age(
            wanted, self._problem.effective_min_age, min(self._top, time_left), FLOATS
        )
        stream = self.np_random.bit_generator.state if self._left == 1 else None
        life = self._live_items.draw_lives(self.np_random, self._scale, FLOATS)
        b, c, t, failed, duration, cost = transition(
            self._problem, self._b, self._c, self._t, life, age, time_left, FLOATS
        )
        t = min(t, self.horizon) if cost else self.horizon
        terminal_loss = 0.0 if t == self.horizon else None
        if stream is not None:
            try:
                terminal_loss = float(self._live_loss(t))
            except Exception:
                # The user's function failed: leave everything as it was, the draw included.
                self.np_random.bit_generator.state = stream
                raise
        self._b, self._c, self._t, self._left = b, c, t, self._left - 1
        self._record(duration, failed, cost)
        return self._finish_step(terminal_loss, failed, duration, cost)

    def _finish_step(
        self, terminal_loss: float | None, failed: bool, duration: float, cost: float
    ) -> Step:
        """`terminal_loss` is None while the episode goes on."""
        over = terminal_loss is not None
        reward = -self._loss_now(cost) - (terminal_loss or 0.0)
        discount = math.exp(-self._problem.discount_rate * duration)
        more = {"terminal_loss": np.float64(terminal_loss)} if over else None
        return self._outcome(reward, over, failed, duration, cost, discount, more)

    def _begin(self, clock: float) -> None:
        self._left = self.spares

    def _observe(self) -> Observation:
        return np.array((self._b, self._c, self._t, self._left))
