"""A policy's risk without sampling: the Bellman equation with its ages in place of the minimum."""

import math
from dataclasses import dataclass

import numpy as np

from age_env import Problem
from baselines._bellman.grid import Grid, finer_grid
from baselines._bellman.newton import Rules
from baselines._bellman.refine import Errors, Refinement
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.sweep import sweep
from baselines._bellman.table import Table
from baselines.scoring._first_stages import FirstStages
from baselines.scoring._grid_error import grid_error
from baselines.scoring._memoryless import require_memoryless
from baselines.scoring._policies import Policy, shared_oracle
from baselines.scoring._probing import Probe
from baselines.scoring._refusals import NeedsSimulate

_TOLERANCE = 1e-5
_USELESS_ERROR = 0.3
_MOST_BELIEFS = 120_000
_MOST_FIRST_STAGES = 500


@dataclass(frozen=True)
class Evaluation:
    """A policy's score at the prior.

    Attributes:
        risk: Its expected total loss.
        regret: risk / optimal risk - 1.
        error: The estimated error of `regret`, which also covers the relative error of `risk`.
    """

    risk: float
    regret: float
    error: float


def evaluate(problem: Problem, policy: Policy) -> Evaluation:
    """Score a deterministic policy of the belief, with no sampling.

    `policy(b, c, t)` is called on flat arrays, at beliefs a little beyond those that episodes
    reach too. The grid is refined until the error is about 1e-5. A policy with jumps may stop
    short of that at the largest grid, and `error` then says by how much. A policy that is random
    or depends on t is refused: use `simulate`. One with a memory needs `play`.
    """
    solved = _PolicyRisk(problem, policy)
    risk, error = solved.risk, solved.error
    oracle = shared_oracle(problem)
    ratio = risk / float(oracle.risk(problem.prior_b, problem.prior_c))
    return Evaluation(risk, ratio - 1, (error + oracle.error) * max(ratio, 1))


class _PolicyRisk(Refinement):
    """The risk at the prior, and its relative error."""

    def __init__(self, problem: Problem, policy: Policy) -> None:
        self._problem, self._policy, self._scaled = problem, policy, ScaledProblem.of(problem)
        require_memoryless(problem, policy)
        self._probe = Probe(self._scaled, policy)
        self._grids, self._usable, self.error = 0, False, math.inf
        self.refine(self._probe.first_grid(), self._solve)
        if not self.error < _USELESS_ERROR:
            raise NeedsSimulate(
                "the policy changes too abruptly, in too many places, for evaluate's largest grid. "
                "Use simulate."
            )

    def _solve(self, grid: Grid, coarse: Table | None) -> Table:
        self._log_ages = self._probe.log_ages(*grid.beliefs)
        if self._grids in (0, 2):  # a smooth policy needs two grids, and is spared the long chain
            most = _MOST_FIRST_STAGES if self._grids else 1
            self._first = FirstStages.follow(self._problem, self._policy, most)
        self._grids += 1
        start = coarse if self._usable else None
        # A grid far too coarse for the policy can overflow. Its error then rules it out.
        with np.errstate(all="ignore"):
            return sweep(self._scaled, grid, start, _TOLERANCE, Rules(self._log_ages))

    def estimate(self, coarse: Table) -> Errors:
        with np.errstate(all="ignore"):
            risk = self._first.risk(self.table)
            self._in_z, in_c = grid_error(self.table, self._log_ages, self._first)
            change = abs(self._first.risk(coarse) / risk - 1) if self._usable else math.inf
        unresolved = float(self._in_z.sum()) + in_c
        self._usable = risk > 0 and unresolved < _USELESS_ERROR * 10
        if self._usable:
            self.risk, self.error = self._scaled.money * risk, change + unresolved
        return {"the error": (self.error, _TOLERANCE)}

    def finer(self) -> Grid | None:
        in_z = self._in_z if self._usable else np.zeros_like(self._in_z)
        grid = finer_grid(self.table.grid, in_z / max(_TOLERANCE / 50, in_z.max() / 300))
        return None if grid and self._grids > 2 and grid.size > _MOST_BELIEFS else grid
