"""One sweep down the layers. Each depends only on itself and on the layers of larger c."""

import math

import numpy as np

from age_env._shared import Floats
from baselines._bellman.grid import Grid
from baselines._bellman.newton import LayerEquation, Rules
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.table import Table


def sweep(
    scaled: ScaledProblem, grid: Grid, start: Table | None, tolerance: float, rules: Rules
) -> Table:
    """Solve on one grid. `start`, a solution on another grid, saves Newton steps."""
    layers = grid.layers
    z = grid.beliefs[0]
    log_risk, unsettled, log_ages = np.empty((3, *z.shape))
    if start is None:
        known = rough_log_risk(scaled, z)
    else:
        known = start.curves(layers.c).value(z, np.arange(len(z))[:, None])
    latest = np.full(z.shape[1], np.inf)
    for index in reversed(range(len(layers.c))):
        weights = layers.guess(index)
        after = slice(index + 1, index + 1 + len(weights))
        if rules.log_ages is not None or layers.c[index] < 1:
            # Extrapolation is wild across a policy's jumps, and over the first failure.
            weights, after = np.ones(len(weights[:1])), slice(index + 1, index + 2)
        guess = known[index] + weights @ (log_risk[after] - known[after])
        equation = LayerEquation(scaled, grid, index, log_risk[index + 1 :], rules)
        log_risk[index], unsettled[index] = equation.solve(guess, latest, tolerance)
        log_ages[index] = latest = equation.log_ages
    return Table(scaled, grid, log_risk, unsettled, log_ages)


def rough_log_risk(scaled: ScaledProblem, z: Floats) -> Floats:
    k = scaled.shape
    return math.log(scaled.failure_cost) - np.logaddexp(z / k, z - math.lgamma(k + 1))
