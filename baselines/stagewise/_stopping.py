"""Appendix IV: add stages until rule 20 or 21 holds all over the grid."""

import numpy as np

from baselines._bellman.grid import Grid
from baselines._bellman.refined_table import RefinedTable
from baselines._bellman.region import Region
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.table import Table
from baselines.stagewise._sequences import ACCURACY, iterates, keep_the_age, terminate


def search(
    scaled: ScaledProblem, rule: int, tolerance: float, max_stages: int
) -> tuple[int, float, RefinedTable]:
    """The N at which the rule stops on the finest grid, its gap there, and R_1(N-1)."""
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
