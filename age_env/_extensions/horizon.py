"""A deadline, a stock of spares and the option to stop (Section 8 of Fox's report)."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from age_env import _core as core
from age_env._checks import (
    finite_number,
    non_negative_number,
    positive_number,
    two_numbers,
    whole_number,
)
from age_env._codec import Codec
from age_env._extensions import age_and_switch_box
from age_env._gymnasium.base import BLANK_INFO, Fixed, Observation, Setting
from age_env._gymnasium.single import EpisodeEnv, Step, discounted
from age_env._limits import MAX_COUNT
from age_env._ops import FLOATS, Floats
from age_env._pickles import ByValue
from age_env._problem import Problem
from age_env._views import RAW_VIEW

DEFAULT_DOWNTIME_COST = 20.0


class HorizonEnv(EpisodeEnv, kind="age_env:AgeReplacementHorizon-v0"):
    """`AgeReplacementHorizon-v0`: reach the time `horizon` on a limited stock of parts.

    Nothing is paid at or after the horizon. Stopping at an earlier time s, by choice or for lack
    of parts, costs L(s). The problem's discount_rate may be 0.

    Action:
        (age, stop), in a float32 Box from (min_age, -1) to (horizon, 1). If `stop` is above 0, the
        episode ends now. Otherwise the next part runs. An age below min_age is raised to it, and
        one of horizon - t or more means no planned replacement. NaN is an error.

    Observation:
        (b, c, t, spares) in float64: the belief, the time, and the number of parts left, counting
        the one that would run next.

    Reward:
        -cost * exp(-discount_rate * t) at the step's end, and -L(t) on stopping. A step that
        uses up the last part before the horizon pays both. Use gamma = 1.

    Start:
        (prior_b, prior_c, 0, spares), with the rate drawn from the prior.

    End:
        Terminated at the horizon, on stopping, or when no part is left.

    Info:
        That of `AgeReplacement-v0`. The last step also holds `terminal_loss`, the L(t) paid.

    Arguments:
        horizon: 2 by default.
        spares: The number of parts, the first included. 3 by default.
        downtime_cost: The cost per unit of time of standing still, 20 by default. It gives
            L(s) = downtime_cost * ∫[s, horizon] exp(-discount_rate * v) dv.
        terminal_loss: Instead of downtime_cost, your own L: a function from the time s, a float,
            to the loss discounted to time 0.
        Also those of `AgeReplacement-v0`, except `tail`.
    """

    spares, horizon, downtime_cost, terminal_loss = Setting(), Fixed(), Fixed(), Fixed()
    _BLANK_INFO: ClassVar = {**BLANK_INFO, "terminal_loss": 0.0}

    def __init__(
        self,
        *,
        horizon: float = 2.0,
        spares: int = 3,
        downtime_cost: float | None = None,
        terminal_loss: Callable[[float], float] | None = None,
        problem: Problem | None = None,
        scenario: str | None = None,
        true_rate: float | None = None,
        true_shape: float | None = None,
        render_mode: str | None = None,
        uniform_info: bool = False,
        **fields: float | None,
    ) -> None:
        shared = problem, scenario, fields, true_rate, true_shape, render_mode, uniform_info
        loss = {"downtime_cost": downtime_cost, "terminal_loss": terminal_loss}
        self._set_up(*shared, horizon=horizon, spares=spares, **loss)

    def _configure(self) -> tuple[Box, Space]:
        loss = TerminalLoss(self.problem, self.horizon, self.downtime_cost, self.terminal_loss)
        horizon, spares = loss.horizon, whole_number("spares", self.spares, most=MAX_COUNT)
        self._arguments.update(horizon=horizon, spares=spares, downtime_cost=loss.downtime_cost)
        self._terminal_loss = loss
        self._configure_codec(self.problem, "horizon")
        codec = self._codec
        high = np.array([*RAW_VIEW.bounds(codec.params)[1][:2], horizon, spares])
        # A min_age past the horizon rules out planned replacement, but the box must not be empty.
        lowest = codec.min_age if codec.min_age < codec.top else horizon / 2
        return Box(0.0, high, dtype=np.float64), age_and_switch_box(lowest, horizon)

    def _codec_for(self, problem: Problem) -> Codec:
        return Codec.until(problem, self.horizon)

    def _begin(self) -> None:
        super()._begin()
        self._left, self._live_loss = self.spares, self._terminal_loss

    def step(self, action: ArrayLike) -> Step:
        if not self._running:
            return self._step_outside_episode()
        wanted, stop = two_numbers(action)
        params, state, horizon = self._params, self._state, self._params.end
        if stop > 0:
            return self._finish(
                float(self._live_loss(state.t)), age=0.0, failed=False, duration=0.0, cost=0.0
            )
        time_left = horizon - state.t
        age = FLOATS.never_from(RAW_VIEW.age_of(params, state, wanted, FLOATS), time_left)
        stream = self.np_random.bit_generator.state if self._left == 1 else None
        b, c, t, failed, duration, cost, cut_off = core.transition(
            params, state.b, state.c, state.t, self._draw_life(), age, time_left, FLOATS
        )
        t = horizon if cut_off else min(t, horizon)
        terminal_loss = 0.0 if t == horizon else None
        if stream is not None:
            try:
                terminal_loss = float(self._live_loss(t))
            except Exception:
                # The user's function failed: leave everything as it was, the draw included.
                self.np_random.bit_generator.state = stream
                raise
        self._state, self._left = core.State(b, c, t, horizon), self._left - 1
        return self._finish(terminal_loss, age, failed, duration, cost)

    def _finish(
        self, terminal_loss: float | None, age: float, failed: bool, duration: float, cost: float
    ) -> Step:
        """`terminal_loss` is None while the episode goes on."""
        over = terminal_loss is not None
        outcome = discounted(self._params, self._state.t, over, age, failed, duration, cost)
        if terminal_loss is None:
            return self._answer(outcome)
        more = {"terminal_loss": np.float64(terminal_loss)}
        observation, reward, _, _, info = self._answer(outcome, more)
        return observation, reward - terminal_loss, True, False, info

    def _observe(self) -> Observation:
        return np.array((*self._state[:3], self._left))


class TerminalLoss(ByValue, kind="age_env:TerminalLoss"):
    """L(s) on arrays, discounted to time 0: the user's `terminal_loss`, or the cost of downtime.

    The default is downtime_cost * ∫[s, horizon] exp(-discount_rate * v) dv. The user's function
    is called with one float at a time, and only for 0 <= s < horizon. From the horizon on L is 0,
    because nothing is paid there.
    """

    def __init__(
        self,
        problem: Problem,
        horizon: float,
        downtime_cost: float | None = None,
        terminal_loss: Callable[[float], float] | None = None,
    ) -> None:
        self.horizon = positive_number("horizon", horizon)
        self._discount_rate = problem.discount_rate
        self._function = terminal_loss
        self.downtime_cost: float | None = None
        if terminal_loss is None:
            cost = DEFAULT_DOWNTIME_COST if downtime_cost is None else downtime_cost
            self.downtime_cost = non_negative_number("downtime_cost", cost)
            finite_number("downtime_cost × horizon", self.downtime_cost * self.horizon)
        elif downtime_cost is not None:
            raise ValueError("downtime_cost and terminal_loss were both given. Pass only one.")
        elif not callable(terminal_loss):
            raise ValueError(
                f"terminal_loss must be a function of the stopping time, got {terminal_loss!r}. "
                "For a cost per unit of time, pass downtime_cost."
            )
        # A faulty function should fail now, not hours into training.
        self([0.0, self.horizon / 2])

    def __call__(self, times: ArrayLike) -> Floats:
        times = np.asarray(times, np.float64)
        if self.downtime_cost is None:
            losses = [self._ask(s) if s < self.horizon else 0.0 for s in times.ravel().tolist()]
            return np.reshape(losses, times.shape)
        left, alpha = np.maximum(self.horizon - times, 0.0), self._discount_rate
        if alpha == 0:
            return self.downtime_cost * left
        return self.downtime_cost * np.exp(-alpha * times) * (-np.expm1(-alpha * left) / alpha)

    def _ask(self, time: float) -> float:
        assert self._function is not None
        loss: object = self._function(time)
        if isinstance(loss, np.ndarray) and loss.size == 1:
            loss = loss.item()
        return finite_number(f"terminal_loss({time:g})", loss)
