"""Solving on finer and finer grids until the risk settles."""

import math

import numpy as np

from age_env import Problem
from age_env._shared import Floats
from baselines._bellman.refine import Errors, Refinement, warn_of_misses
from baselines.horizon._backup import log_b_gain
from baselines.horizon._grid import Grid, make_grid, too_large
from baselines.horizon._stopping import Stopping
from baselines.horizon._sweep import Tables

_RATIO = 1.5
_FINEST = 40.0
_FEW_SPARES = 8
_LATER_STATES = 600
# Kinks make the error wander, so that at any one state two grids can agree by chance.
_PROBED_TIME_LEFT = np.array([1, 0.97, 0.93, 0.88, 0.8, 0.65, 0.5])


class RefinedTables(Refinement[Grid, Tables]):
    """The first tables whose estimated error is within the tolerance, or else the finest."""

    def __init__(self, problem: Problem, stopping: Stopping, spares: int, tolerance: float) -> None:
        self._stopping, self._tolerance, self._change = stopping, tolerance, math.inf
        self._grids = _grids(problem, stopping, spares)
        self._states = states_to_compare(problem, stopping.horizon, spares)
        self._risks = np.zeros(0)
        self.refine(self.finer(), lambda grid, _: Tables(problem, stopping, grid))
        warn_of_misses(self.errors, "Pass a larger tolerance, a shorter horizon or fewer spares.")

    def estimate(self, coarse: Tables | None) -> Errors:
        before, old = self._change, self._risks
        self._risks = np.minimum(self.table.run(*self._states)[0], self._stopping(self._states[2]))
        if coarse is not None:
            scale = np.abs(self._risks) + self._stopping.most_gain + np.finfo(float).tiny
            self._change = float(np.max(np.abs(self._risks - old) / scale))
        # The error falls as the square of the step, so the earlier change also bounds it.
        self.error = max(self._change, before / _RATIO**2)
        return {"the error": (self.error, self._tolerance)}

    def finer(self) -> Grid | None:
        return self._grids.pop() if self._grids else None


def states_to_compare(problem: Problem, horizon: float, spares: int) -> Floats:
    """Rows of log(b / prior_b), failures, time left and spares: the prior, and later states.

    Those come from episodes with ages of every size, since a user's policy may be any.
    """
    random, k = np.random.default_rng(0), problem.shape
    episodes = 2 * _LATER_STATES
    log_rate = np.log(random.gamma(problem.prior_c, size=episodes) + 1e-300)
    log_rate -= math.log(problem.prior_b)
    usual = np.where(random.random(episodes) < 0.5, horizon / spares, problem.typical_life)
    usual *= np.exp(random.uniform(-1.5, 1, episodes))
    log_b, failures, time = np.zeros((3, episodes))
    later = [np.zeros((4, 0))]
    for left in range(spares - 1, 0, -1):
        age = np.maximum(usual * random.uniform(0, 2, episodes), problem.effective_min_age)
        log_life = (np.log(random.exponential(size=episodes)) - log_rate) / k
        length = np.minimum(age, np.exp(np.minimum(log_life, math.log(horizon))))
        log_b = log_b + log_b_gain(problem, length, log_b)
        failures, time = failures + (length < age), time + length
        states = np.array([log_b, failures, horizon - time, np.full(episodes, left)])
        # The last part's risk needs no table, so it has little error.
        later.append(states[:, time < horizon][:, : None if left > 1 else _LATER_STATES // 10])
    stocks = sorted({spares, (spares + 1) // 2, min(spares, 2)})
    first = [(0, 0, share * horizon, stock) for share in _PROBED_TIME_LEFT for stock in stocks]
    return np.c_[np.transpose(first), random.permutation(np.hstack(later).T)[:_LATER_STATES].T]


def _grids(problem: Problem, stopping: Stopping, spares: int) -> list[Grid]:
    """Three or more grids, from the finest that the budget allows down to a coarse one."""

    def grid(fineness: float) -> Grid:
        return make_grid(problem, stopping.horizon, spares, fineness)

    fineness = _FINEST
    while grid(fineness).load(stopping.breaks.size > 0) > 1:
        fineness /= 1.05
        if fineness < 1:
            raise too_large(problem, stopping.horizon, spares)
    # A few spares are quick to solve, and a finer start helps the states that are not compared.
    coarsest = _RATIO if spares <= _FEW_SPARES else 1
    count = max(3, int(math.log(fineness / coarsest, _RATIO)) + 1)
    return [grid(fineness / _RATIO**step) for step in range(count)]
