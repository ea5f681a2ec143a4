"""Solving on finer and finer grids until the risk settles."""

import math

import numpy as np

from age_env import Problem
from age_env._shared import Floats
from baselines.horizon._grid import Grid, make_grid, too_large
from baselines.horizon._stopping import Stopping
from baselines.horizon._sweep import Tables

_RATIO = 1.5
_FINEST = 40.0
_FEW_SPARES = 8
# Kinks make the error wander, so that at any one state two grids can agree by chance.
_PROBED_TIME_LEFT = np.array([1, 0.97, 0.93, 0.88, 0.8, 0.65, 0.5])


def refined_tables(
    problem: Problem, stopping: Stopping, spares: int, tolerance: float
) -> tuple[Tables, float]:
    """The first tables whose estimated error is within the tolerance, or else the finest."""
    changes: list[float] = []
    previous = None
    for grid in _grids(problem, stopping, spares):
        tables = None  # frees the coarser ones first
        tables = Tables(problem, stopping, grid)
        risks = _probe(tables, stopping)
        if previous is not None:
            scale = np.abs(risks) + stopping.most_gain + np.finfo(float).tiny
            changes.append(float(np.max(np.abs(risks - previous) / scale)))
        previous = risks
        # The error falls as the square of the step, so the earlier change also bounds it.
        error = max(changes[-1], changes[-2] / _RATIO**2) if len(changes) > 1 else math.inf
        if error <= tolerance:
            break
    assert tables is not None
    return tables, error


def _probe(tables: Tables, stopping: Stopping) -> Floats:
    """Risks at the prior, over start times and stocks."""
    spares = tables.grid.spares
    time_left = _PROBED_TIME_LEFT * stopping.horizon
    stocks = sorted({spares, (spares + 1) // 2, min(spares, 2)})
    running = [tables.run(np.zeros_like(time_left), 0, time_left, stock)[0] for stock in stocks]
    return np.minimum(running, stopping(time_left))


def _grids(problem: Problem, stopping: Stopping, spares: int) -> list[Grid]:
    """Three or more grids, from a coarse one up to the finest that the budget allows."""

    def grid(fineness: float) -> Grid:
        return make_grid(problem, stopping.horizon, spares, fineness)

    fineness = _FINEST
    while grid(fineness).load(stopping.breaks.size > 0) > 1:
        fineness /= 1.05
        if fineness < 1:
            raise too_large(problem, stopping.horizon, spares)
    # A few spares are quick to solve, and a finer start helps the states that are not probed.
    coarsest = _RATIO if spares <= _FEW_SPARES else 1
    count = max(3, int(math.log(fineness / coarsest, _RATIO)) + 1)
    return [grid(fineness / _RATIO**step) for step in reversed(range(count))]
