"""A solved table that answers for users' beliefs, and grows when they lie outside it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from age_env._shared import Floats, Indices, Menu
from baselines._bellman.backup import Backup
from baselines._bellman.c_layers import KNOWN_RATE_C
from baselines._bellman.menu_table import RefinedOnMenu
from baselines._bellman.refined_table import RefinedTable, Solve
from baselines._bellman.region import POLICY_MARGIN, Region
from baselines._bellman.scaled import LIMITS, ScaledProblem
from baselines._bellman.table import Table

_LEAST_PACE = 1e-7
_MOST_FAMILIES = 8
_MOST_TABLES = 32


class GrowingTable:
    """The first table covers every episode from the prior. Pass it if it is at hand."""

    def __init__(
        self,
        scaled: ScaledProblem,
        tolerance: float,
        solve: Solve,
        first: RefinedTable | None = None,
    ) -> None:
        self.scaled, self._tolerance, self._solve = scaled, tolerance, solve
        region = Region.reached_from(*scaled.prior)
        self._refined = RefinedOnMenu if scaled.menu else RefinedTable
        self.first = first or self._refined(scaled, region, tolerance, solve)
        self.error, self.converged = self.first.error, self.first.converged
        self._results = [self.first]

    def ages(self, b: ArrayLike, c: ArrayLike, t: ArrayLike = 0.0) -> Floats:
        return self.ask(lambda table, z, c, _: table.age(z, c), b, c, t, margin=POLICY_MARGIN)

    def risk(self, b: ArrayLike, c: ArrayLike) -> Floats:
        return self.scaled.money * self.ask(lambda table, z, c: table.risk(z, c), b, c)

    def action_risk(self, b: ArrayLike, c: ArrayLike, age: ArrayLike) -> Floats:
        def answer(table: Table, z: Floats, c: Floats, ages: Floats) -> Floats:
            return table.map(Backup.risk, z, c, self.scaled.log_age(ages))

        return self.scaled.money * self.ask(answer, b, c, age)

    def advantage(self, b: ArrayLike, c: ArrayLike, age: ArrayLike) -> Floats:
        def answer(table: Table, z: Floats, c: Floats, ages: Floats) -> Floats:
            return table.advantage(z, c, self.scaled.log_age(ages))

        return self.scaled.money * self.ask(answer, b, c, age)

    def ask(
        self,
        job: Callable[..., Floats],
        b: ArrayLike,
        c: ArrayLike,
        *more: ArrayLike,
        margin: float = 0,
    ) -> Floats:
        """Run `job(table, z, c, *more)` on each belief's table. Scalars give a scalar.

        Within a `margin` around its region a table is good for ages, though less so for risks.
        """
        shape, (z, flat_c, *rest) = self.scaled.beliefs(b, c, *more)
        flat_c = np.minimum(flat_c, KNOWN_RATE_C)
        answers = np.empty(len(z))
        for table, rows in self._tables(z, flat_c, margin):
            answers[rows] = job(table, z[rows], flat_c[rows], *(x[rows] for x in rest))
        return answers.reshape(shape)[()]

    def menu_risks(self, menu: Menu, b: Floats, c: Floats) -> Floats:
        _, (z, c) = self.scaled.beliefs(b, c)
        c = np.minimum(c, KNOWN_RATE_C)
        risks = np.empty((len(z), menu.size))
        for table, rows in self._tables(z, c, 0):
            risks[rows] = self.scaled.money * table.menu_risks(menu, z[rows], c[rows])
        return risks

    def _tables(self, z: Floats, c: Floats, margin: float) -> Iterator[tuple[Table, Indices]]:
        """Tables, and the beliefs that each is to answer for."""
        waiting = np.arange(len(z))
        results = iter(tuple(self._results))
        while len(waiting):
            result = next(results, None) or self._grow(z[waiting], c[waiting])
            held = result.holds(z[waiting], c[waiting], margin)
            yield result.table, waiting[held]
            waiting = waiting[~held]

    def _grow(self, z: Floats, c: Floats) -> RefinedTable:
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
        result = self._refined(scaled, Region.reached_from(z, c, 1.0), self._tolerance, self._solve)
        self._results = [self.first, result, *self._results[1:_MOST_TABLES]]
        return result
