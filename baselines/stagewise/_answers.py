"""R_1N, a_1N and W_1N at users' beliefs, in the problem's units."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from age_env._shared import Floats
from baselines._bellman.backup import Backup
from baselines._bellman.growing_table import GrowingTable, checked_ages, risk_from
from baselines._bellman.myopic import myopic
from baselines._bellman.refine import Refined
from baselines._bellman.region import Region
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.table import Table
from baselines.stagewise._one_stage import cost_and_discounting, unitless
from baselines.stagewise._sequences import LastStage, keep_the_age, refined_future, terminate

# At the prior. Other beliefs get ten times this.
ACCURACY = 1e-6
_LEAST_PACE = 1e-12


class OneStage:
    """N = 1 needs no grid."""

    def __init__(self, scaled: ScaledProblem) -> None:
        self._scaled = scaled
        log_age, log_risk = myopic(scaled, *scaled.prior)
        cost, discounting = cost_and_discounting(scaled, *scaled.prior, log_age)
        # Against a finer quadrature rule, which shares the cut-off of the stage's far tail.
        self.error = float(abs(np.log(cost / discounting) - log_risk)[0]) + 1e-10

    def ages(self, b: ArrayLike, c: ArrayLike, t: ArrayLike) -> Any:
        shape, (z, c, _) = self._beliefs(b, c, t)
        return self._scaled.age(myopic(self._scaled, z, c)[0]).reshape(shape)[()]

    def risk(self, b: ArrayLike, c: ArrayLike) -> Any:
        return self._risk(keep_the_age, b, c)

    def lower(self, b: ArrayLike, c: ArrayLike) -> Any:
        return self._risk(terminate, b, c)

    def action_risk(self, b: ArrayLike, c: ArrayLike, age: ArrayLike) -> Any:
        scaled = self._scaled
        shape, (z, c, ages) = self._beliefs(b, c, age)
        cost, discounting = cost_and_discounting(scaled, z, c, scaled.log_age(checked_ages(ages)))
        return (scaled.money * cost / discounting).reshape(shape)[()]

    def _risk(self, last_stage: LastStage, b: ArrayLike, c: ArrayLike) -> Any:
        shape, (z, c) = self._beliefs(b, c)
        return (self._scaled.money * np.exp(last_stage(self._scaled, z, c))).reshape(shape)[()]

    def _beliefs(self, b: ArrayLike, c: ArrayLike, *more: ArrayLike) -> tuple[tuple, list[Floats]]:
        shape, arrays = unitless(self._scaled, b, c, *more)
        if (arrays[0] < self._scaled.shape * math.log(_LEAST_PACE)).any():
            raise ValueError(
                "at one of these beliefs discount_rate × (b/c)^(1/shape) is below the limit of "
                f"{_LEAST_PACE:g}. Check the units of b."
            )
        return shape, arrays


class ManyStages:
    """`solved` is the future of R_1N for the episodes from the prior, if that is at hand."""

    def __init__(
        self, scaled: ScaledProblem, stages: int, accuracy: float, solved: Refined | None = None
    ) -> None:
        self._scaled, self._stages, self._accuracy = scaled, stages, accuracy
        self._solution = GrowingTable(scaled, accuracy, partial(_future, stages, accuracy, solved))
        self.error = self._solution.first.error

    @cached_property
    def _lower(self) -> GrowingTable:
        solve = partial(refined_future, terminate, self._stages, self._accuracy)
        return GrowingTable(self._scaled, self._accuracy, solve)

    def ages(self, b: ArrayLike, c: ArrayLike, t: ArrayLike) -> Any:
        return self._solution.ages(b, c, t)

    def risk(self, b: ArrayLike, c: ArrayLike) -> Any:
        return self._scaled.money * self._solution.ask(risk_from, b, c)

    def lower(self, b: ArrayLike, c: ArrayLike) -> Any:
        unitless(self._scaled, b, c)  # refuse bad beliefs before the solve, not after it
        return self._scaled.money * self._lower.ask(risk_from, b, c)

    def action_risk(self, b: ArrayLike, c: ArrayLike, age: ArrayLike) -> Any:
        def answer(table: Table, z: Floats, c: Floats, ages: Floats) -> Floats:
            return table.map(Backup.risk, z, c, self._scaled.log_age(checked_ages(ages)))

        return self._scaled.money * self._solution.ask(answer, b, c, age)


def _future(
    stages: int, accuracy: float, solved: Refined | None, scaled: ScaledProblem, region: Region
) -> Refined:
    if solved is not None and (scaled, region) == (solved.table.scaled, solved.region):
        return solved
    return refined_future(keep_the_age, stages, accuracy, scaled, region)
