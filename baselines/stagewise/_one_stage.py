"""Φ and δ, equations 11 and 16, at any belief and age."""

import numpy as np
from numpy.typing import ArrayLike

from age_env._shared import Floats
from baselines._bellman.scaled import ScaledProblem, flat_beliefs
from baselines._bellman.stage import outcomes, stage_cost

_BATCH = 4096
_POINTS = 14
_LEAST_LOG_AGE = -2000.0  # gives what an age of 0 does, without infinities


def unitless(
    scaled: ScaledProblem, b: ArrayLike, c: ArrayLike, *more: ArrayLike
) -> tuple[tuple, list[Floats]]:
    """Check a user's beliefs. Returns their shape, and flat arrays of z, c and the rest."""
    shape, (flat_b, flat_c, *rest) = flat_beliefs(b, c, *more)
    return shape, [scaled.z(flat_b, flat_c), flat_c, *rest]


def cost_and_discounting(
    scaled: ScaledProblem, z: Floats, c: Floats, log_age: Floats
) -> tuple[Floats, Floats]:
    """Φ and 1 - δ."""
    cost, _, discounting = stage_totals(scaled, z, c, log_age)
    return cost, discounting


def stage_totals(scaled: ScaledProblem, z: Floats, c: Floats, log_age: Floats) -> Floats:
    """Φ, δ and 1 - δ. Each of the last two keeps its digits where it is small."""
    log_age = np.maximum(log_age, _LEAST_LOG_AGE)
    totals = np.empty((3, len(z)))
    for start in range(0, len(z), _BATCH):
        rows = slice(start, start + _BATCH)
        stage = outcomes(scaled, None, z[rows], c[rows], log_age[rows], _POINTS)
        discount = stage.planned_weight + stage.total(stage.failure_weight)
        discount = np.where(discount > 0.5, 1 - stage.discounting, discount)
        totals[:, rows] = stage_cost(scaled, stage), discount, stage.discounting
    return totals
