"""The optimal policy with a deadline, a stock of spares and the option to stop (Fox, Section 8).

With n parts left at time t, and L(t) the loss of stopping, the risk is

    V_0 = L(t),    V_n = min(L(t), min over a of exp(-αt) Φ(a) + E[V_(n-1) after the stage]),

and nothing is paid from the horizon on. The solver tabulates V_1, V_2, ... as cubic splines in
the time left, log b and log c. It tries every age on a grid, integrates failures against the
exact predictive distribution, and puts nodes on the jumps and kinks of L. It repeats this on
grids 1.5 times finer until three in a row agree. A query is one more backup from the tables.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import (
    ByValue,
    Floats,
    Mask,
    TerminalLoss,
    require_problem,
    require_within,
    whole_number,
)
from baselines._bellman.refine import checked_tolerance
from baselines.horizon._grid import Grid
from baselines.horizon._refine import RefinedTables
from baselines.horizon._stopping import Stopping
from baselines.horizon._sweep import Tables
from baselines.known_rate._checks import broadcast, numbers, require

__all__ = ["HorizonSolution", "solve_horizon"]

_MAX_SPARES = 200
_MAX_DISCOUNTING = 500.0
_TOLERANCES = (1e-5, 0.1)
# Lets in a state that has been through float32.
_SLACK = 1e-6


def solve_horizon(
    problem: Problem,
    horizon: float,
    spares: int,
    downtime_cost: float | None = None,
    *,
    terminal_loss: Callable[[float], float] | None = None,
    tolerance: float = 1e-3,
) -> "HorizonSolution":
    """Solve the problem of `AgeReplacementHorizon-v0`. Its discount_rate may be 0.

    Args:
        horizon: The time from which nothing is paid.
        spares: The number of parts, the first included.
        downtime_cost: The cost per unit of time from stopping until the horizon, 20 by default.
        terminal_loss: Instead of that, your own L: a function from the stopping time, a float, to
            the loss discounted to time 0. It may be negative, and have up to 32 jumps or kinks.
        tolerance: The relative error to aim for at every state that episodes reach, from 1e-5 to
            0.1. If the finest grid allowed misses it, there is an `AccuracyWarning`, and `error`
            holds what was reached.

    The limits are 200 spares, 500 for discount_rate × horizon, and the size of the grid, which
    grows with the shape and with the log of the horizon in typical lives. That limit admits
    1,000 typical lives with 20 spares at shape 12, or with 200 spares at shape 4, though problems
    so large may miss the tolerance. Input past a limit raises ValueError before any solving.
    """
    loss = TerminalLoss(require_problem(problem), horizon, downtime_cost, terminal_loss)
    spares = whole_number("spares", spares, most=_MAX_SPARES)
    tolerance = checked_tolerance(tolerance, *_TOLERANCES)
    require_within(
        "discount_rate × horizon",
        problem.discount_rate * loss.horizon,
        (0, _MAX_DISCOUNTING),
        "Nothing that late counts, so pass a shorter horizon.",
    )
    return HorizonSolution(problem, loss, spares, tolerance)


class HorizonSolution(ByValue, kind="baselines.horizon:HorizonSolution"):
    """What `solve_horizon` returns: the optimal risk and decisions.

    The methods take the state (b, c, t, spares), where `spares` counts the part that would run
    next. Scalars and arrays broadcast. Every state that an episode can reach is solved: b from
    prior_b to prior_b + horizon**shape, any t from 0, and c above prior_c by a whole number of
    failures, at most one for each part used. Other states raise ValueError.

    Attributes:
        problem, horizon, spares: As given.
        error: The estimated relative error of the risk: the largest at the prior and at 600 later
            states, from episodes with ages of every size. Where the terminal loss can be negative,
            it is relative to the size of the risk plus the largest such gain.
        converged: Whether the tolerance was reached.
    """

    def __init__(self, problem: Problem, loss: TerminalLoss, spares: int, tolerance: float) -> None:
        self.problem, self.horizon, self.spares = problem, loss.horizon, spares
        self._loss = loss
        self._solve(tolerance)

    def _stopping(self) -> Stopping:
        return Stopping(self._loss, self.horizon, self.problem.discount_rate)

    def _solve(self, tolerance: float) -> None:
        refined = RefinedTables(self.problem, self._stopping(), self.spares, tolerance)
        self._tables, self.error, self.converged = refined.table, refined.error, refined.converged

    def risk(self, b: ArrayLike, c: ArrayLike, t: ArrayLike, spares: ArrayLike) -> Floats | float:
        """V: the least expected loss from time t on, discounted to time 0."""
        running, stopping, _ = self._options(b, c, t, spares)
        return _unwrapped(np.minimum(running, stopping))

    def age(self, b: ArrayLike, c: ArrayLike, t: ArrayLike, spares: ArrayLike) -> Floats | float:
        """The best age if the next part runs. `inf` means no planned replacement."""
        return _unwrapped(self._options(b, c, t, spares)[2])

    def stops(self, b: ArrayLike, c: ArrayLike, t: ArrayLike, spares: ArrayLike) -> Mask | bool:
        """Whether stopping now is best. It is true once parts or time have run out."""
        running, stopping, _ = self._options(b, c, t, spares)
        stops = stopping <= running
        return stops if stops.ndim else bool(stops)

    def act(self, observation: ArrayLike) -> np.ndarray:
        """The optimal action in `AgeReplacementHorizon-v0`, for one observation or a batch."""
        states = numbers("observation", observation)
        if states.shape[-1:] != (4,):
            raise ValueError(
                f"observation has shape {states.shape}. Pass (b, c, t, spares) on its last axis."
            )
        running, stopping, age = self._options(*np.moveaxis(states, -1, 0))
        switch = np.where(stopping <= running, 1, -1)
        return np.stack([np.minimum(age, self.horizon), switch], axis=-1).astype(np.float32)

    def _data(self) -> dict[str, Any]:
        """It is slow to solve, so its arrays are kept."""
        return {**vars(self), "_tables": (vars(self._tables.grid), self._tables.by_spares)}

    def _load(self, data: dict[str, Any], version: int) -> None:
        tables, has_arrays = data.pop("_tables"), version > 1 or data.pop("format", 0)
        vars(self).update(data)
        if not has_arrays:
            # The first release stored no tolerance. This is the power of ten that its error met.
            self._solve(10.0 ** math.ceil(math.log10(np.clip(self.error, *_TOLERANCES))))
            return
        grid, arrays = tables if version > 1 else (vars(tables.grid), tables._tables)
        self._tables = Tables(self.problem, self._stopping(), Grid(**grid), arrays)

    def _options(
        self, b: ArrayLike, c: ArrayLike, t: ArrayLike, spares: ArrayLike
    ) -> tuple[Floats, Floats, Floats]:
        """The risks of running a part and of stopping, and the best age."""
        given = {"b": b, "c": c, "t": t, "spares": spares}
        b, c, t, spares = broadcast(**{name: numbers(name, given[name]) for name in given})
        for name, values in (("b", b), ("c", c)):
            require((values > 0) & (values < np.inf), name, values, "positive and finite")
        require(t >= 0, "t", t, "0 or more")
        rule = f"a whole number from 0 to the {self.spares} solved for"
        require(np.isin(spares, np.arange(self.spares + 1)), "spares", spares, rule)

        live = (spares > 0) & (t < self.horizon)
        stock, start = spares[live].astype(int), t[live]
        log_b, failures = self._solved_belief(b[live], c[live], stock)
        answers = self._tables.run(log_b, failures, self.horizon - start, stock)
        running, age = np.full(t.shape, np.inf), np.full(t.shape, np.inf)
        running[live] = answers[0] * np.exp(-self.problem.discount_rate * start)
        age[live] = answers[1]
        return running, self._loss(t), age

    def _solved_belief(self, b: Floats, c: Floats, stock: np.ndarray) -> tuple[Floats, np.ndarray]:
        """log(b / prior_b) and the number of failures, if the tables cover them."""
        problem = self.problem
        log_b = np.log(b) - math.log(problem.prior_b)
        most = np.logaddexp(0, problem.shape * math.log(self.horizon) - math.log(problem.prior_b))
        failures = np.rint(c - problem.prior_c)
        solved = (log_b > -_SLACK) & (log_b < most + _SLACK)
        solved &= np.abs(c - problem.prior_c - failures) < _SLACK * c
        solved &= (failures >= 0) & (failures <= self.spares - stock)
        if not solved.all():
            first = solved.argmin()
            raise ValueError(
                f"b = {b[first]:g}, c = {c[first]:g} with {stock[first]} spares was not solved: "
                f"no episode from prior_b = {problem.prior_b:g}, prior_c = {problem.prior_c:g} "
                f"with {self.spares} spares gets there. Solve again with it as the prior."
            )
        return np.clip(log_b, 0, most), failures.astype(int)


def _unwrapped(values: Floats) -> Floats | float:
    return values if values.ndim else values.item()
