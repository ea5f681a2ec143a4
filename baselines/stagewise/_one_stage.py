"""N = 1, which needs no grid: Φ and δ (equations 11 and 16) at any belief and age."""

import math

import numpy as np
from numpy.typing import ArrayLike

from age_env._shared import Floats
from baselines._bellman.myopic import myopic
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stage import in_batches, outcomes, stage_cost
from baselines.stagewise._sequences import LastStage, keep_the_age

_BATCH = 4096
_POINTS = 14
_LEAST_PACE = 1e-12
_LEAST_LOG_AGE = -2000.0  # gives what an age of 0 does, without infinities


class OneStage:
    """Answers as a `GrowingTable` does."""

    converged = True

    def __init__(self, scaled: ScaledProblem, last_stage: LastStage = keep_the_age) -> None:
        self.scaled, self._last_stage = scaled, last_stage
        log_age, log_risk = myopic(scaled, *scaled.prior)
        cost, _, discounting = stage_totals(scaled, *scaled.prior, log_age)
        # Against a finer quadrature rule, which shares the cut-off of the stage's far tail.
        self.error = float(abs(np.log(cost / discounting) - log_risk)[0]) + 1e-10

    def ages(self, b: ArrayLike, c: ArrayLike, t: ArrayLike) -> Floats:
        shape, (z, c, _) = self._beliefs(b, c, t)
        return self.scaled.age(myopic(self.scaled, z, c)[0]).reshape(shape)[()]

    def risk(self, b: ArrayLike, c: ArrayLike) -> Floats:
        shape, (z, c) = self._beliefs(b, c)
        return (self.scaled.money * np.exp(self._last_stage(self.scaled, z, c))).reshape(shape)[()]

    def action_risk(self, b: ArrayLike, c: ArrayLike, age: ArrayLike) -> Floats:
        shape, (z, c, ages) = self._beliefs(b, c, age)
        cost, _, discounting = stage_totals(self.scaled, z, c, self.scaled.log_age(ages))
        return (self.scaled.money * cost / discounting).reshape(shape)[()]

    def _beliefs(self, b: ArrayLike, c: ArrayLike, *more: ArrayLike) -> tuple[tuple, list[Floats]]:
        shape, arrays = self.scaled.beliefs(b, c, *more)
        if (arrays[0] < self.scaled.shape * math.log(_LEAST_PACE)).any():
            raise ValueError(
                "at one of these beliefs discount_rate × (b/c)^(1/shape) is below the limit of "
                f"{_LEAST_PACE:g}. Check the units of b."
            )
        return shape, arrays


def stage_totals(scaled: ScaledProblem, z: Floats, c: Floats, log_age: Floats) -> Floats:
    """Φ, δ and 1 - δ. Each of the last two keeps its digits where it is small."""

    def totals(z: Floats, c: Floats, log_age: Floats) -> tuple[Floats, Floats, Floats]:
        stage = outcomes(scaled, None, z, c, np.maximum(log_age, _LEAST_LOG_AGE), _POINTS)
        discount = stage.planned_weight + stage.total(stage.failure_weight)
        discount = np.where(discount > 0.5, 1 - stage.discounting, discount)
        return stage_cost(scaled, stage), discount, stage.discounting

    return in_batches(totals, (z, c, log_age), _BATCH, answers=3)
