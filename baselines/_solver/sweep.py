"""One sweep down the layers, solving the Bellman equation in each.

A layer depends only on itself and on the layers of larger c. Newton's method solves it, and where
the age is the minimiser that is policy iteration. The Jacobian is banded.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgbsv

from baselines._solver.axis import Axis
from baselines._solver.backup import Backup
from baselines._solver.curves import Curves, onto_axis
from baselines._solver.model import Floats, Indices, Model
from baselines._solver.stage import Outcomes
from baselines._solver.table import Grid, Table

_MOST_NEWTON_STEPS = 30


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
    own = weights[0]
    inherited = weights[1:] @ solved[index + 1 : index + len(weights)]
    stage = None
    for _ in range(_MOST_NEWTON_STEPS):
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
        change = _newton_step(axis, stage, planned, own * failed if own else None, scale, residual)
        values = values + np.log(np.clip(1 + change, 0.1, 1e3))
        # Convergence is quadratic. A stage that is a small part of the risk magnifies the rest.
        if np.max(change**2) < tolerance * 1e-3:
            break
    return values


def _newton_step(
    axis: Axis,
    stage: Outcomes,
    planned: Floats,
    failed: Floats | None,
    scale: Floats,
    residual: Floats,
) -> Floats:
    """The relative change in the risk at each node that would clear the residual."""
    rows = np.arange(len(scale))
    z, pull = stage.planned_z, stage.planned_weight * planned * scale
    z = np.where(pull > 1e-14, z, axis.nodes)  # so that an infinite age does not widen the band
    if failed is not None:
        z = np.concatenate([z, stage.failure_z.ravel()])
        pull = np.concatenate([pull, (stage.failure_weight * failed * scale[stage.rows]).ravel()])
        rows = np.concatenate([rows, np.tile(stage.rows, len(failed))])
    columns, weights = axis.weights(onto_axis(axis, z))
    return _solve_identity_minus(rows, columns, weights * pull, residual)


def _solve_identity_minus(
    rows: Indices, columns: Indices, entries: Floats, right: Floats
) -> Floats:
    lower, upper = max((rows - columns[0]).max(), 0), max((columns[-1] - rows).max(), 0)
    height = 2 * lower + upper + 1
    places = columns * (height - 1) + (rows + lower + upper)
    band = -np.bincount(places.ravel(), entries.ravel(), height * len(right))
    band[lower + upper :: height] += 1
    return dgbsv(lower, upper, band.reshape(-1, height).T, right, overwrite_ab=True)[2]
