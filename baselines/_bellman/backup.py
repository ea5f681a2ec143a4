"""The Bellman backup of equation 13: the risk of an age, and the best age.

With R the risk after a planned replacement and R' the risk after a failure, both at the belief
that the age would lead to, the slope of Q in v has the sign of

    (c (c2 - c1 + R' - R) + dR/dz) / (c1 + R)  -  dx/dv.

It needs no integral. Q is not unimodal, so we bracket every rise of this through zero, and
compare those ages with the least age and with infinity.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from age_env._shared import Floats, Indices, Mask
from baselines._bellman.axis import Axis
from baselines._bellman.curves import Constant, Curves
from baselines._bellman.noisy_stage import noisy_outcomes
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stage import (
    LOG_AGE_DISCOUNTED_TO_ZERO,
    Outcomes,
    between,
    cut_at_nodes,
    last_w,
    outcomes,
    softplus,
    sum_by,
)

_AGE_TOLERANCE = 2e-4  # for the last step, which leaves about its square
_SCANNED_ON_A_MENU = 100  # nodes


@dataclass(frozen=True)
class Backup:
    """One stage from each belief (z, c), followed by the risk `planned` or `failed`."""

    scaled: ScaledProblem
    axis: Axis | None
    z: Floats
    c: Floats
    planned: Curves | Constant
    failed: Curves | Constant
    points: int = 10

    def outcomes(self, log_age: Floats, rows: Indices | slice = slice(None)) -> Outcomes:
        end = noisy_outcomes if self.scaled.noise else outcomes
        return end(self.scaled, self.axis, self.z[rows], self.c[rows], log_age, self.points)

    def futures(self, stage: Outcomes, rows: Indices) -> tuple[Floats, Floats]:
        """The risk after the planned replacement, and after each failure."""
        return (
            np.exp(self.planned.value(stage.planned_z, rows[stage.planned_rows])),
            np.exp(self.failed.value(stage.failure_z, rows[stage.rows])),
        )

    def excess(self, stage: Outcomes, planned: Floats, failed: Floats, base: Floats) -> Floats:
        """Q - base. Where a stage is a tiny part of the risk, Q itself would round it away."""
        failures = stage.failure_weight * (failed - base[stage.rows] + self.scaled.failure_cost)
        survivals = stage.planned_weight * (planned - base[stage.planned_rows] + 1)
        return stage.planned_total(survivals) + stage.total(failures) - stage.discounting * base

    def level(self) -> Floats:
        """The future risk at the present beliefs."""
        return np.exp(self.planned.value(self.z, np.arange(len(self.z))))

    def advantage(self, log_age: Floats, rows: Indices | None = None) -> Floats:
        """Q minus `level`, at every belief or at those in `rows`."""
        rows = np.arange(len(self.z)) if rows is None else rows
        stage = self.outcomes(log_age, rows)
        return self.excess(stage, *self.futures(stage, rows), self.level()[rows])

    def risk(self, log_age: Floats) -> Floats:
        return self.level() + self.advantage(log_age)

    def rising_risks(self, log_ages: Floats) -> Floats:
        """`risk` for each row of rising ages, with each row's integral added to the last one's."""
        rows, first = np.arange(len(self.z)), self.risk(log_ages[0])
        stage = between(self.scaled, self.z, self.c, log_ages)
        planned = stage.planned_weight * (1 + np.exp(self.planned.value(stage.planned_z, rows)))
        failed = np.exp(self.failed.value(stage.failure_z, stage.gaps % len(rows)))
        costs = (stage.failure_weight * (failed + self.scaled.failure_cost)).sum(axis=0)
        failures = sum_by(stage.gaps, costs, log_ages.size).reshape(log_ages.shape).cumsum(axis=0)
        return first + planned - planned[0] + failures

    def best_log_age(self) -> Floats:
        """The global minimiser of Q, over the menu or the ages from the least one to infinity."""
        return best_of(*self.candidates(), self.advantage)

    def candidates(self) -> tuple[Indices, Floats]:
        """Rows and log ages: the local minima of Q, or their neighbours on the menu."""
        rows, log_age = self._local_minima()
        if not (menu := self.scaled.menu):
            return rows, log_age
        above = self.scaled.menu_actions(menu, self.z[rows], log_age)
        two = (above > 0) & (log_age < np.inf)
        rows, actions = np.concatenate([rows, rows[two]]), np.concatenate([above, above[two] - 1])
        return rows, self.scaled.menu_log_ages(menu, self.z[rows], actions)

    def rises(self, log_age: Floats) -> Mask:
        """Whether Q rises with the age."""
        log_age = np.minimum(log_age, LOG_AGE_DISCOUNTED_TO_ZERO)
        w = self.scaled.shape * log_age - self.z - np.log(self.c)
        return self._slope(w, np.arange(len(w))) > 0

    def _local_minima(self) -> tuple[Indices, Floats]:
        k, least = self.scaled.shape, self.scaled.log_min_age
        log_b = self.z + np.log(self.c)
        start = k * least - log_b
        end = np.maximum(last_w(self.scaled, log_b, self.c), start)
        if self.axis is None:
            rows, w = self._cut_at_hazard_peak(start, end)
        else:
            # A menu's grid is fine for the sake of kinks, which are far apart.
            stride = self.axis.cells // _SCANNED_ON_A_MENU + 1 if self.scaled.menu else 1
            rows, w = cut_at_nodes(self.axis, self.z, start, end, stride)
        slope = self._slope(w, rows)
        rising = slope > 0
        same = rows[1:] == rows[:-1]
        left = np.flatnonzero(same & rising[1:] & ~rising[:-1])
        inner = rows[left]
        roots = self._root(inner, w[left], w[left + 1], slope[left], slope[left + 1])
        at_least = np.flatnonzero(rising[np.concatenate([[True], ~same])])
        never = np.flatnonzero(~rising[np.concatenate([~same, [True]])])
        ages = (
            np.full(len(at_least), least),
            (roots + log_b[inner]) / k,
            np.full(len(never), np.inf),
        )
        return np.concatenate([at_least, inner, never]), np.concatenate(ages)

    def _cut_at_hazard_peak(self, start: Floats, end: Floats) -> tuple[Indices, Floats]:
        """With a constant future the slope follows the predictive hazard, which has one peak."""
        peak = np.clip(math.log(self.scaled.shape - 1), start, end)
        return np.arange(len(start)).repeat(3), np.column_stack([start, peak, end]).ravel()

    def _slope(self, w: Floats, rows: Indices) -> Floats:
        """The log ratio of the two terms above: nearly linear in w, and of the sign of dQ/dw."""
        k, z, c = self.scaled.shape, self.z[rows], self.c[rows]
        v = softplus(w)
        planned, drift = self.planned.value_and_slope(z + v, rows)
        risk = np.exp(planned)
        failed = np.exp(self.failed.value(z + v - np.log1p(1 / c), rows))
        harm = (c * (failed - risk + (self.scaled.failure_cost - 1)) + risk * drift) / (1 + risk)
        return np.log(np.maximum(k * harm, 1e-300)) - (w + z + np.log(c)) / k + (w - v)

    def _root(
        self, rows: Indices, old: Floats, new: Floats, f_old: Floats, f_new: Floats
    ) -> Floats:
        """Anderson-Björck on all brackets at once. Slow ones are also halved, so it always ends.

        SciPy's elementwise solver spends more on bookkeeping than a whole layer takes here.
        """
        tolerance = _AGE_TOLERANCE * self.scaled.shape
        roots = np.empty(len(rows))
        active: Indices = np.arange(len(rows))
        for step in itertools.count():
            guess = new - f_new * (new - old) / (f_new - f_old)
            roots[active] = guess
            # A short step alone proves nothing when the far end of the bracket is very steep.
            going = np.abs(guess - new) + np.abs(f_new) > tolerance
            if step > 5:
                going &= np.abs(old - new) > tolerance / 10
                guess = (old + new) / 2 if step % 2 else guess
            if not going.all():
                active = active[going]
                old, new, f_old, f_new, guess = np.stack([old, new, f_old, f_new, guess])[:, going]
            if not len(active):
                break
            f_guess = self._slope(guess, rows[active])
            crossed = (f_guess > 0) != (f_new > 0)
            shrink = 1 - f_guess / f_new
            f_old = np.where(crossed, f_new, f_old * np.where(shrink > 0, shrink, 0.5))
            old, new, f_new = np.where(crossed, new, old), guess, f_guess
        return roots


def best_of(rows: Indices, log_age: Floats, loss: Callable[[Floats, Indices], Floats]) -> Floats:
    """For each row, the one of its log ages that has the least `loss(log_age, rows)`."""
    counts = np.bincount(rows)
    best = np.empty(len(counts))
    best[rows] = log_age
    contested = counts[rows] > 1
    if contested.any():
        rows, log_age = rows[contested], log_age[contested]
        order = np.lexsort((loss(log_age, rows), rows))
        winners = order[np.diff(rows[order], prepend=-1) > 0]
        best[rows[winners]] = log_age[winners]
    return best
