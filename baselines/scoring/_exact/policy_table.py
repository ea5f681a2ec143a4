"""A policy's risk on a grid: the Bellman equation with its ages in place of the minimum."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from age_env import Problem
from age_env._shared import Floats, Menu, non_negative_number, require_within
from baselines._bellman.grid import Grid, finer_grid
from baselines._bellman.newton import Rules
from baselines._bellman.refine import Errors, Refinement, warn_of_misses
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.sweep import sweep
from baselines._bellman.table import Table
from baselines._policies import NeedsSimulate, Policy, asking
from baselines.scoring._exact.probing import Probe
from baselines.scoring._memory_check import require_memoryless

TOLERANCE = 1e-3  # past this there is a warning
AIM = 1e-5
AIM_ON_A_MENU = 1e-4  # where every policy jumps
USELESS_ERROR = 0.3

_MOST_NOISE = 2.0
_MOST_BELIEFS = 120_000
_MOST_EXACT_LAYERS = 1000


@dataclass(frozen=True)
class Unresolved:
    """The relative errors of one table, by their cause."""

    change: float  # from the coarser table
    in_z: Floats  # through each cell
    in_c: float
    failures: Floats  # counts that the layers skip, rising
    skipped: Floats  # through each of those counts and all later ones


class PolicyTable(Refinement[Grid, Table]):
    """`solved` is the finest usable table. A subclass says where its `error` counts."""

    def __init__(
        self,
        problem: Problem,
        policy: Policy,
        noise: float,
        menu: Menu | None,
        aim: float | None = None,
    ) -> None:
        noise = non_negative_number("noise", noise)
        require_within("noise", noise, (0, _MOST_NOISE), "For more, use simulate.")
        if noise and menu:
            raise ValueError("noise moves ages off the menu. Use simulate with a random policy.")
        self.scaled = replace(ScaledProblem.of(problem), noise=noise)
        require_memoryless(problem, policy)
        self.probe = Probe(self.scaled, asking(problem, policy, menu))
        self._aim = aim or (AIM_ON_A_MENU if menu else AIM)
        self.grids, self._usable, self.error = 0, False, math.inf
        self.refine(self.probe.first_grid(), self._solve)

    def require_error_below(self, limit: float) -> None:
        if not self.error < limit:
            raise NeedsSimulate(
                "the policy changes too abruptly, in too many places, for evaluate's largest grid. "
                "Use simulate."
            )

    @abstractmethod
    def unresolved(self, coarse: Table | None) -> Unresolved: ...

    def _solve(self, grid: Grid, coarse: Table | None) -> Table:
        self.grids += 1
        log_ages = self.probe.log_ages(*grid.beliefs)
        start = coarse if self._usable else None
        # A grid far too coarse for the policy can overflow. Its error then rules it out.
        with np.errstate(all="ignore"):
            return sweep(self.scaled, grid, start, AIM, Rules(log_ages))

    def estimate(self, coarse: Table | None) -> Errors:
        with np.errstate(all="ignore"):
            self._left = left = self.unresolved(coarse if self._usable else None)
        own = float(left.in_z.sum() + left.in_c + left.skipped.max(initial=0))
        self._usable = own < USELESS_ERROR * 10
        if self._usable:
            self.solved, self.error = self.table, left.change + own
        return {"the error": (self.error, self._aim)}

    def finer(self) -> Grid | None:
        left, grid = self._left, self.table.grid
        in_z = left.in_z if self._usable else np.zeros_like(left.in_z)
        # What the grid gets wrong of a smooth policy shrinks with its spacing, in z and c alike.
        # Past the first grid, a large error in z is that of jumps, and excuses nothing in c.
        excused = in_z.sum() if self.grids == 1 else min(in_z.sum(), TOLERANCE / 10)
        rough = ~(left.skipped <= max(AIM / 4, excused))
        exact = int(min(left.failures[rough].max(initial=-1) + 1, _MOST_EXACT_LAYERS))
        finer = finer_grid(grid, in_z / max(AIM / 50, in_z.max() / 300), least_exact=exact)
        if finer is None or self.grids <= 2:
            return finer
        added = finer.layers.least_exact * len(finer.axis.nodes)
        return finer if finer.size - added / 2 <= _MOST_BELIEFS else None


def warn_past_tolerance(error: float) -> None:
    fix = "The policy has jumps that the largest grid does not resolve. Check with simulate."
    warn_of_misses({"the error": (error, TOLERANCE)}, fix)
