"""A step's share of the regret: (Q(b, c, age) - R(b, c)) / the optimal risk at the prior."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from age_env import Problem
from age_env._shared import Floats
from baselines._policies import shared_oracle
from baselines.scoring._patches import Patches

# The work of fitting patches, and of one call of the oracle, in backups.
_FITTING, _CALL = 300_000, 200
_ROWS_IN_CACHE = 4096


class Advantages:
    """Asks the oracle until fitting patches would have been quicker, and then reads those.

    That moment depends only on what this object was asked, so a seeded run repeats exactly.
    """

    def __init__(self, problem: Problem, fit_now: bool = False) -> None:
        self.problem, self._oracle = problem, shared_oracle(problem)
        self._optimum = _optimum(problem)
        self._patches = _patches(problem) if fit_now else None
        self._work = 0

    def __call__(self, b: Floats, c: Floats, ages: Floats) -> Floats:
        if self._patches is None:
            self._work += len(b) + _CALL
            if self._work < _FITTING:
                return self._exact(b, c, ages)
            self._patches = _patches(self.problem)
        shares = np.empty(len(b))
        for start in range(0, len(b), _ROWS_IN_CACHE):
            rows = slice(start, start + _ROWS_IN_CACHE)
            shares[rows] = self._patches(b[rows], c[rows], ages[rows])
        missed = np.flatnonzero(np.isnan(shares))
        if len(missed):
            shares[missed] = self._exact(b[missed], c[missed], ages[missed])
        return shares

    def at_hand(self, b: float, c: float, age: float) -> float:
        """One step's share if a patch holds it, or else NaN."""
        return self._patches.one(b, c, age) if self._patches else math.nan

    def _exact(self, b: Floats, c: Floats, ages: Floats) -> Floats:
        return self._oracle._advantage(b, c, ages) / self._optimum

    def __reduce__(self) -> tuple[Any, ...]:
        return Advantages, (self.problem, self._patches is not None)


def _optimum(problem: Problem) -> float:
    return float(shared_oracle(problem).risk(problem.prior_b, problem.prior_c))


@lru_cache(maxsize=16)
def _patches(problem: Problem) -> Patches:
    table = shared_oracle(problem)._solution.first.table
    return Patches(table, _optimum(problem) / problem.planned_cost)
