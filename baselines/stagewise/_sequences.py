"""R_1N and W_1N, equations 14 to 19. They share a recursion, and differ in their last stage."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from age_env._shared import Floats
from baselines._bellman.backup import Backup
from baselines._bellman.curves import Constant
from baselines._bellman.growing_table import risk_from
from baselines._bellman.myopic import myopic
from baselines._bellman.refine import Refined, refine
from baselines._bellman.region import Region
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stage import stage_cost
from baselines._bellman.table import Grid, Table

# The log risk of a last stage at each (z, c).
LastStage = Callable[[ScaledProblem, Floats, Floats], Floats]

MOST_STAGES = 10_000

_BATCH = 8192
_NEGLIGIBLE = 1e-10


def keep_the_age(scaled: ScaledProblem, z: Floats, c: Floats) -> Floats:
    """log R_NN, equation 14."""
    return myopic(scaled, z, c)[1]


def terminate(scaled: ScaledProblem, z: Floats, c: Floats) -> Floats:
    """log W_NN, equation 18."""
    costs = np.empty(len(z))
    for start in range(0, len(z), _BATCH):
        rows = slice(start, start + _BATCH)
        nothing = Constant(np.full(len(z[rows]), -np.inf))
        backup = Backup(scaled, None, z[rows], c[rows], nothing, nothing)
        costs[rows] = stage_cost(scaled, backup.outcomes(backup.best_log_age()))
    return np.log(np.maximum(costs, 1e-300))


def iterates(scaled: ScaledProblem, grid: Grid, last_stage: LastStage) -> Iterator[Table]:
    """The tables for N = 1, 2, ...: each is one backup of the one before."""
    z, c = (array.ravel() for array in grid.beliefs)
    log_risk = last_stage(scaled, z, c)
    while True:
        table = Table(scaled, grid, log_risk.reshape(len(grid.layers.c), -1))
        yield table
        log_risk = np.log(risk_from(table, z, c))


def table_for(scaled: ScaledProblem, grid: Grid, last_stage: LastStage, stages: int) -> Table:
    tables = iterates(scaled, grid, last_stage)
    table = next(tables)
    for left in range(stages - 1, 0, -1):
        before, table = table, next(tables)
        # No later stage changes the table by more than this one did.
        if left * np.abs(table.log_risk - before.log_risk).max() < _NEGLIGIBLE:
            break
    return table


def refined_future(
    last_stage: LastStage, stages: int, accuracy: float, scaled: ScaledProblem, region: Region
) -> Refined:
    """The table for one stage fewer, so that a backup from it answers for `stages` anywhere."""
    solve = partial(table_for, scaled, last_stage=last_stage, stages=stages - 1)
    return refine(scaled, region, accuracy, lambda grid, _: solve(grid), risk_from)


def grid_for_history(scaled: ScaledProblem, accuracy: float) -> Grid:
    """The first stages have the sharpest kinks, so a grid that suits them suits the rest."""
    region = Region.reached_from(*scaled.prior)
    return refined_future(keep_the_age, 3, accuracy, scaled, region).table.grid
