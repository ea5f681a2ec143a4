"""The running sums behind `RecordRegret`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from age_env import Problem
from age_env._shared import Decision, Floats, Mask
from baselines.scoring._advantage import Advantages
from baselines.scoring._inside import base_environment, require_drawn_truth

_MOST_DRAWING_ROWS = 256


class Meter:
    """Scores the decisions that the base environment makes during a call."""

    # The defaults serve released pickles too. NaN marks an episode whose start was not seen.
    totals: Any = math.nan
    _known: tuple[Advantages, ...] = ()
    _put_off: list[tuple[float, ...]] | None = None

    def __init__(self, env: Any) -> None:
        self.base = base = base_environment(env)
        self._require_drawn_truth()
        if not base._draws_problems:
            self._known = (Advantages(base.problem, fit_now=True),)
        elif (rows := getattr(base, "num_envs", 1)) > _MOST_DRAWING_ROWS:
            raise ValueError(
                f"each episode of these {rows:,} environments needs a solve of its own, and the "
                f"limit is {_MOST_DRAWING_ROWS}. Pass fewer, or make them with problem=..."
            )

    def watch(self, call: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, list[Any]]:
        """What the call returns, and the decisions made in it."""
        base = self.base
        base._start_tape(self)
        try:
            return call(*args, **kwargs), base._read_tape(self)
        finally:
            base._stop_tape(self)

    def one(self, decisions: list[Decision]) -> float:
        """A single environment's regret, but for steps that need the oracle: see `settle`."""
        regret = 0.0
        for step in decisions:
            if step.first or self.totals != self.totals:
                self._start_using([step.problem])
            if step.first:
                self.totals, self._put_off = 0.0, None
            share = step.weight * self._known[0].at_hand(step.b, step.c, step.age)
            if share == share:
                regret += share
                self.totals += share
            else:
                self._put_off = self._put_off or []
                self._put_off.append((step.weight, step.b, step.c, step.age))
        return regret

    def settle(self) -> float:
        """The regret of the steps put off. The oracle takes hardly longer for many than for one."""
        if not self._put_off:
            return 0.0
        weights, *steps = np.array(self._put_off).T
        regret = float(weights @ self._known[0](*steps))
        self.totals, self._put_off = self.totals + regret, None
        return regret

    def rows(self, decisions: list[Decision], count: int) -> tuple[Floats, Mask]:
        """Each row's regret, and whether it made a decision."""
        regret, acted = np.zeros(count), np.zeros(count, bool)
        for step in decisions:
            shares = np.where(step.active, step.weight * self._advantages(step), 0.0)
            self.totals = np.where(step.first & step.active, 0.0, self.totals) + shares
            regret += shares
            acted |= step.active
        return regret, acted

    def _advantages(self, step: Decision) -> Floats:
        if isinstance(problem := step.problem, Problem):
            self._start_using([problem])
            # The belief that ended an episode can lie far beyond the others.
            b = np.where(step.active, step.b, problem.prior_b)
            return self._known[0](b, np.where(step.active, step.c, problem.prior_c), step.age)
        rows, shares = np.flatnonzero(step.active), np.zeros(len(step.b))
        fields = np.column_stack(list(vars(problem).values()))[rows]
        _, examples, which = np.unique(fields, return_index=True, return_inverse=True, axis=0)
        self._start_using([problem[row] for row in rows[examples]])
        for index, advantages in enumerate(self._known):
            same = rows[which.ravel() == index]
            shares[same] = advantages(step.b[same], step.c[same], step.age[same])
        return shares

    def _start_using(self, problems: list[Any]) -> None:
        self._require_drawn_truth()
        if problems != [each.problem for each in self._known]:
            known = {each.problem: each for each in self._known}
            self._known = tuple(known.get(problem) or Advantages(problem) for problem in problems)

    def _require_drawn_truth(self) -> None:
        require_drawn_truth("RecordRegret", "true_rate", self.base.true_rate)
        require_drawn_truth("RecordRegret", "true_shape", self.base.true_shape)
