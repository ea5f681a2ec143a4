"""A solved table that answers for users' beliefs, and grows when they lie outside it."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from age_env._shared import Floats
from baselines._bellman.c_layers import KNOWN_RATE_C
from baselines._bellman.refine import LATER_STATES_FACTOR, Refined
from baselines._bellman.region import POLICY_MARGIN, Region
from baselines._bellman.scaled import LIMITS, ScaledProblem, flat_beliefs
from baselines._bellman.table import Table

_LEAST_PACE = 1e-7
_MOST_FAMILIES = 8
_MOST_TABLES = 32


class AccuracyWarning(UserWarning):
    """A solver stopped at its largest grid before it reached the tolerance."""


class GrowingTable:
    """`solve(model, region)` makes a table. The first covers every episode from the prior."""

    def __init__(
        self,
        scaled: ScaledProblem,
        tolerance: float,
        solve: Callable[[ScaledProblem, Region], Refined],
    ) -> None:
        self.scaled, self._tolerance, self._solve = scaled, tolerance, solve
        self.first = self._solved(scaled, Region.reached_from(*scaled.prior))
        self._results = [self.first]

    def _solved(self, scaled: ScaledProblem, region: Region) -> Refined:
        result = self._solve(scaled, region)
        if not result.meets(self._tolerance):
            warnings.warn(
                f"the tolerance {self._tolerance:g} was not reached on the largest grid: the "
                f"estimated error is {result.error:.1e} at the prior and {result.later_error:.1e} "
                f"at later beliefs (allowed {LATER_STATES_FACTOR} times the tolerance). "
                "Pass a larger tolerance.",
                AccuracyWarning,
                stacklevel=5,
            )
        return result

    def ages(self, b: ArrayLike, c: ArrayLike, t: ArrayLike = 0.0) -> Any:
        return self.ask(lambda table, z, c, _: age_from(table, z, c), b, c, t, margin=POLICY_MARGIN)

    def ask(
        self, job: Callable[..., Floats], b: ArrayLike, c: ArrayLike, *more: Any, margin: float = 0
    ) -> Any:
        """Run `job(table, z, c, *more)` on each belief's table. Scalars give a scalar.

        Within a `margin` around its region a table is good for ages, though less so for risks.
        """
        shape, (flat_b, flat_c, *rest) = flat_beliefs(b, c, *more)
        z, flat_c = self.scaled.z(flat_b, flat_c), np.minimum(flat_c, KNOWN_RATE_C)
        answers = np.empty(len(z))
        waiting = np.arange(len(z))
        results = iter(tuple(self._results))
        while len(waiting):
            result = next(results, None) or self._grow(z[waiting], flat_c[waiting])
            held = result.holds(z[waiting], flat_c[waiting], margin)
            rows, waiting = waiting[held], waiting[~held]
            answers[rows] = job(result.table, z[rows], flat_c[rows], *(x[rows] for x in rest))
        return answers.reshape(shape)[()]

    def _grow(self, z: Floats, c: Floats) -> Refined:
        """Solve afresh for the beliefs whose c differs from the least c by whole failures."""
        least_c = LIMITS["prior_c"][0]
        if c.min() < least_c * (1 - 1e-9):
            raise ValueError(f"c is {c.min():g}, below the solver's limit of {least_c:g}.")
        if z.min() < self.scaled.shape * math.log(_LEAST_PACE):
            raise ValueError(
                "at one of these beliefs discount_rate × (b/c)^(1/shape) is "
                f"{math.exp(z.min() / self.scaled.shape):.2g}, below the solver's limit of "
                f"{_LEAST_PACE:g}. Check the units of b."
            )
        stepwise = c[c < self.first.table.grid.layers.smooth_from]
        families = len(np.unique((stepwise % 1).round(6)))
        if families > _MOST_FAMILIES:
            raise ValueError(
                f"these beliefs have {families} different fractional parts of c, and each needs a "
                f"solve of its own; the limit is {_MOST_FAMILIES} in one call. Episodes only reach "
                "c = prior_c + 0, 1, 2, ..., so ask for those."
            )
        scaled = replace(self.scaled, prior_z=float(z[c.argmin()]), prior_c=float(c.min()))
        result = self._solved(scaled, Region.reached_from(z, c, pad=1.0))
        self._results = [self.first, result, *self._results[1:_MOST_TABLES]]
        return result


def checked_ages(ages: Floats) -> Floats:
    if np.isnan(ages).any():
        raise ValueError("age is NaN. Pass a number, or inf to replace only at failure.")
    return ages


def risk_from(table: Table, z: Floats, c: Floats) -> Floats:
    """The least risk of one stage followed by the table."""
    return table.map(lambda backup: backup.risk(backup.best_log_age()), z, c)


def age_from(table: Table, z: Floats, c: Floats) -> Floats:
    """The age that attains `risk_from`, in the problem's units."""
    return table.scaled.age(table.map(lambda backup: backup.best_log_age(), z, c))
