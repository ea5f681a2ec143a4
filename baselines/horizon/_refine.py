"""Solving on finer and finer grids until the risk settles."""

import math

import numpy as np

from age_env import Problem
from age_env._shared import Floats
from baselines._bellman.refine import Errors, Refinement, warn_of_misses
from baselines.horizon._grid import Grid, make_grid, too_large
from baselines.horizon._stopping import Stopping
from baselines.horizon._sweep import Tables

_RATIO = 1.5
_FINEST = 40.0
_FEW_SPARES = 8
# Kinks make the error wander, so that at any one state two grids can agree by chance.
_PROBED_TIME_LEFT = np.array([1, 0.97, 0.93, 0.88, 0.8, 0.65, 0.5])


class RefinedTables(Refinement):
    """The first tables whose estimated error is within the tolerance, or else the finest."""

    def __init__(self, problem: Problem, stopping: Stopping, spares: int, tolerance: float) -> None:
        self._stopping, self._tolerance, self._change = stopping, tolerance, math.inf
        self._grids = _grids(problem, stopping, spares)
        self.refine(self.finer(), lambda grid, _: Tables(problem, stopping, grid))
        warn_of_misses(self.errors, "Pass a larger tolerance, a shorter horizon or fewer spares.")

    def estimate(self, coarse: Tables | None) -> Errors:
        before = self._change
        if coarse is not None:
            old, new = (_probe(tables, self._stopping) for tables in (coarse, self.table))
            scale = np.abs(new) + self._stopping.most_gain + np.finfo(float).tiny
            self._change = float(np.max(np.abs(new - old) / scale))
        # The error falls as the square of the step, so the earlier change also bounds it.
        self.error = max(self._change, before / _RATIO**2)
        return {"the error": (self.error, self._tolerance)}

    def finer(self) -> Grid | None:
        return self._grids.pop() if self._grids else None


def _probe(tables: Tables, stopping: Stopping) -> Floats:
    """Risks at the prior, over start times and stocks."""
    spares = tables.grid.spares
    time_left = _PROBED_TIME_LEFT * stopping.horizon
    stocks = sorted({spares, (spares + 1) // 2, min(spares, 2)})
    running = [tables.run(np.zeros_like(time_left), 0, time_left, stock)[0] for stock in stocks]
    return np.minimum(running, stopping(time_left))


def _grids(problem: Problem, stopping: Stopping, spares: int) -> list[Grid]:
    """Three or more grids, from the finest that the budget allows down to a coarse one."""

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
    return [grid(fineness / _RATIO**step) for step in range(count)]
