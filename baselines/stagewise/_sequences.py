"""R_1N and W_1N, equations 14 to 19. They share a recursion, and differ in their last stage."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from age_env._shared import Floats
from baselines._bellman.grid import Grid
from baselines._bellman.myopic import best_stage, myopic
from baselines._bellman.refined_table import RefinedTable
from baselines._bellman.region import Region
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.table import Table

# The log risk of a last stage at each (z, c).
LastStage = Callable[[ScaledProblem, Floats, Floats], Floats]

MOST_STAGES = 10_000
# At the prior. Other beliefs get ten times this.
ACCURACY = 1e-6

_NEGLIGIBLE = 1e-10


def keep_the_age(scaled: ScaledProblem, z: Floats, c: Floats) -> Floats:
    """log R_NN, equation 14."""
    return myopic(scaled, z, c)[1]


def terminate(scaled: ScaledProblem, z: Floats, c: Floats) -> Floats:
    """log W_NN, equation 18."""
    return np.log(np.maximum(best_stage(scaled, z, c, np.full(len(z), -np.inf))[1], 1e-300))


def iterates(
    scaled: ScaledProblem,
    grid: Grid,
    last_stage: LastStage,
    stages: int = MOST_STAGES,
    negligible: float = 0.0,
) -> Iterator[Table]:
    """The tables for N = 1, 2, ..."""
    z, c = grid.beliefs
    first = Table(scaled, grid, last_stage(scaled, z.ravel(), c.ravel()).reshape(z.shape))
    yield from first.sequence(stages, negligible)


def future_of(
    last_stage: LastStage, stages: int, scaled: ScaledProblem, grid: Grid, _: Table | None
) -> Table:
    """The table for one stage fewer, so that a backup from it answers for `stages` anywhere."""
    return deque(iterates(scaled, grid, last_stage, stages - 1, _NEGLIGIBLE), maxlen=1)[0]


def grid_for_history(scaled: ScaledProblem, accuracy: float) -> Grid:
    """The first stages have the sharpest kinks, so a grid that suits them suits the rest."""
    region = Region.reached_from(*scaled.prior)
    return RefinedTable(scaled, region, accuracy, partial(future_of, keep_the_age, 3)).table.grid


def search(
    scaled: ScaledProblem, rule: int, tolerance: float, max_stages: int
) -> tuple[int, float, RefinedTable]:
    """Appendix IV: the N at which the rule holds on the finest grid, its gap, and R_1(N-1)."""
    region = Region.reached_from(*scaled.prior)
    stops: list[tuple[int, float, Table]] = []  # one for each grid

    def solve_on(scaled: ScaledProblem, grid: Grid, _: Table | None) -> Table:
        z, c = grid.beliefs
        # Both ends of every cell that episodes reach. The other nodes only serve interpolation.
        judged = np.column_stack([z[:, 1:], z[:, -1]]) > region.floor(c)
        tables, lower = (iterates(scaled, grid, last) for last in (keep_the_age, terminate))
        stop = compared = before = None
        for stages, table in enumerate(tables, start=1):
            top, bottom = (next(lower), table) if rule == 21 else (table, before)
            gap = np.inf
            if bottom is not None:
                gap = np.abs(np.expm1(top.log_risk - bottom.log_risk))[judged].max()
            if stop is None and (gap <= tolerance or stages == max_stages):
                stops.append(stop := (stages, float(gap), before or table))
            # Grids may stop at different N, so they are all compared at the N of the first.
            if stops and stages == stops[0][0]:
                compared = before or table
            if stop and compared:
                break
            before = table
        return compared or table

    refined = RefinedTable(scaled, region, ACCURACY, solve_on)
    stages, gap, refined.table = stops[-1]
    return stages, gap, refined
