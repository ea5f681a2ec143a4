"""The loss L(s) of stopping at time s before a finite horizon, discounted to time 0."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from age_env._checks import finite_number, non_negative_number, positive_number
from age_env._ops import Floats
from age_env._problem import Problem

DEFAULT_DOWNTIME_COST = 20.0


class TerminalLoss:
    """L as a function of arrays: the user's `terminal_loss`, or else the cost of downtime.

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
