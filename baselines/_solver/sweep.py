"""One sweep down the layers, solving the Bellman equation in each.

A layer depends only on itself and on the layers of larger c. Newton's method solves it, and where
the age is the minimiser that is policy iteration.
"""

import math
from dataclasses import dataclass

import numpy as np

from baselines._solver.axis import Axis
from baselines._solver.backup import Backup
from baselines._solver.curves import Curves
from baselines._solver.jacobian import solve_linearised
from baselines._solver.model import Floats, Model
from baselines._solver.stage import stage_cost
from baselines._solver.table import Grid, Table

_MOST_NEWTON_STEPS = 30
_CYCLING_STEPS = 10


@dataclass(frozen=True)
class Rules:
    """What sets one use of the sweep apart. Arrays are (layers, nodes)."""

    log_ages: Floats | None = None  # a policy to follow, in place of the best age
    fee: float = 0.0  # paid at the start of each stage
    log_stop_risk: Floats | None = None  # may be taken instead of another stage


def sweep(
    model: Model, grid: Grid, tolerance: float, rules: Rules, start: Table | None = None
) -> Table:
    """Solve on one grid. `start`, a solution on another grid, saves Newton steps."""
    layers = grid.layers
    log_risk = np.empty((len(layers.c), len(grid.axis.nodes)))
    known = np.zeros_like(log_risk) if start is None else _resampled(start, grid)
    if start is None:
        known[:] = rough_log_risk(model, grid.axis.nodes)
    for index in reversed(range(len(layers.c))):
        weights = layers.guess(index)
        after = slice(index + 1, index + 1 + len(weights))
        if rules.log_ages is not None or layers.c[index] < 1:
            # Extrapolation is wild across a policy's jumps, and over the first failure.
            weights, after = np.ones(len(weights[:1])), slice(index + 1, index + 2)
        guess = known[index] + weights @ (log_risk[after] - known[after])
        log_risk[index] = _solve_layer(model, grid, index, guess, log_risk, tolerance, rules)
    return Table(model, grid, log_risk)


def rough_log_risk(model: Model, z: Floats) -> Floats:
    k = model.shape
    return math.log(model.failure_cost) - np.logaddexp(z / k, z - math.lgamma(k + 1))


def _resampled(table: Table, grid: Grid) -> Floats:
    z, c = grid.beliefs
    return table.curves(c[:, 0]).value(z, np.arange(len(c))[:, None])


def rounding_error(model: Model, z: Floats | float) -> Floats:
    """Each of the many stages of a long horizon adds a rounding error."""
    return 1e-13 * (1 + np.exp(-z / model.shape))


def near_axis_start(axis: Axis, c: float) -> np.ndarray:
    """The nodes from which a failure can lead below the axis."""
    return axis.nodes - math.log1p(1 / c) <= axis.nodes[0]


def _solve_layer(
    model: Model,
    grid: Grid,
    index: int,
    values: Floats,
    solved: Floats,
    tolerance: float,
    rules: Rules,
) -> Floats:
    axis, z = grid.axis, grid.axis.nodes
    c, rows = np.full(len(z), grid.layers.c[index]), np.arange(len(z))
    weights = grid.layers.after_failure(index)
    own, inherited = weights[0], weights[1:] @ solved[index + 1 : index + len(weights)]
    failure_costs = (model.failure_cost - 1) * min(1 / (1 - own + 1e-9), c[0] + 1)
    noise = rounding_error(model, z) / 10
    stage = None
    for step in range(_MOST_NEWTON_STEPS):
        futures = Curves.through(axis, values), Curves.through(axis, own * values + inherited)
        backup = Backup(model, axis, z, c, *futures, grid.points)
        if rules.log_ages is None:
            stage = backup.outcomes(backup.best_log_age())
        elif stage is None:
            stage = backup.outcomes(rules.log_ages[index])
        risk = np.exp(values)
        planned, failed = backup.futures(stage, rows)
        residual = (backup.excess(stage, planned, failed, risk) + rules.fee) / risk
        scale = 1 / risk
        if rules.log_stop_risk is not None:
            stopping = np.expm1(rules.log_stop_risk[index] - values)
            scale = np.where(stopping < residual, 0, scale)
            residual = np.minimum(stopping, residual)
        if rules.log_ages is not None:
            # Extrapolating across a policy's jump is unstable. No episode comes near these nodes.
            edge = near_axis_start(axis, c[0])
            unlearning = stage_cost(model, stage) / stage.discounting
            scale[edge], residual[edge] = 0, unlearning[edge] / risk[edge] - 1
        planned *= stage.planned_weight * scale
        shared = failed * stage.failure_weight * (own * scale)[stage.rows] if own else None
        change = solve_linearised(axis, stage, planned, shared, residual)
        values = values + np.log(np.clip(1 + change, 0.1, 1e3))
        # Convergence is quadratic, but the best age only settles once the change is small
        # against what the layer's failures cost.
        stake = 1.0 if rules.log_ages is not None else np.minimum(failure_costs / risk, 1)
        left = np.minimum(change**2 / stake, np.abs(change) / 10)
        if np.all(left < tolerance * 1e-3 + noise):
            break
        # A grid too coarse for a kink makes the ages cycle. A finer one will follow.
        if step >= _CYCLING_STEPS and np.max(np.abs(change)) < 1e-3:
            break
    return values
