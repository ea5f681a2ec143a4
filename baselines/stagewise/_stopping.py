"""Appendix IV: add stages until rule 20 or 21 holds all over the grid."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from baselines._bellman.growing_table import risk_from
from baselines._bellman.refine import Refined, refine
from baselines._bellman.region import Region
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.table import Grid, Table
from baselines.stagewise._sequences import iterates, keep_the_age, terminate


@dataclass(frozen=True)
class Rule:
    equation: int
    tolerance: float
    max_stages: int


@dataclass(frozen=True)
class Step:
    stages: int
    gap: float  # the left side of the rule
    future: Table  # R_1N for one stage fewer; unused when there is only one


def steps(scaled: ScaledProblem, grid: Grid, region: Region, equation: int) -> Iterator[Step]:
    z, c = grid.beliefs
    # Both ends of every cell that episodes reach. The other nodes only serve interpolation.
    judged = np.column_stack([z[:, 1:], z[:, -1]]) > region.floor(c)
    lower = iterates(scaled, grid, terminate)
    before = None
    for stages, table in enumerate(iterates(scaled, grid, keep_the_age), start=1):
        if equation == 21:
            gap = np.abs(np.expm1(next(lower).log_risk - table.log_risk))[judged].max()
        elif before is None:
            gap = np.inf
        else:
            gap = np.abs(np.expm1(table.log_risk - before.log_risk))[judged].max()
        yield Step(stages, float(gap), before or table)
        before = table


def search(scaled: ScaledProblem, rule: Rule, accuracy: float) -> tuple[Step, Refined]:
    """Where the rule stops on the finest grid, and that step's future with its error."""
    region = Region.reached_from(*scaled.prior)
    stops: dict[Grid, Step] = {}

    def solve_on(grid: Grid, _: Table | None) -> Table:
        # Grids may stop at different N, so they are all compared at the N of the first.
        compared = None
        run = steps(scaled, grid, region, rule.equation)
        while compared is None or grid not in stops:
            step = next(run)
            if step.gap < rule.tolerance or step.stages == rule.max_stages:
                stops.setdefault(grid, step)
            if stops and step.stages == next(iter(stops.values())).stages:
                compared = step.future
        return compared

    refined = refine(scaled, region, accuracy, solve_on, risk_from)
    stop = stops[refined.table.grid]
    return stop, replace(refined, table=stop.future)
