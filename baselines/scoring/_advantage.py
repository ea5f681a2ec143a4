"""A step's share of the regret: (Q(b, c, age) - R(b, c)) / the optimal risk at the prior."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import Floats, Menu, require_problem, whole_failures
from baselines._bellman.scaled import checked_ages, flat_beliefs
from baselines._policies import optimum, shared_oracle
from baselines.scoring._patches import Patches

# The work of fitting patches, and of one call of the oracle, in backups.
_FITTING, _CALL = 300_000, 200
_ROWS_IN_CACHE = 4096
MOST_VALUES = 200_000_000  # of Q, in one answer to a user


def step_regret(
    problem: Problem, b: ArrayLike, c: ArrayLike, age: ArrayLike, *, menu: Menu | None = None
) -> Floats:
    """Each step's share of the regret: (Q(b, c, age) - R(b, c)) / the optimal risk at the prior.

    Args:
        problem: The problem in which the steps were taken.
        b, c: The belief before each step. The arrays broadcast, and may be JAX's.
        age: The age that was set. `inf` means "run to failure", and an age below `min_age` is
            raised to it.
        menu: The environment's, if its actions are discrete. Q and R are then those of the menu,
            and an age that is not on it is refused.

    An episode's sum is one sample of the agent's regret. On the raw id, which does not end at
    random, first multiply each share by exp(-discount_rate * t).
    """
    advantages = Advantages(require_problem(problem), menu=menu)
    shape, (b, c, ages) = flat_beliefs(b, c, age)
    ages = np.maximum(checked_ages(ages), problem.effective_min_age)
    c, reached = whole_failures(problem, c)  # the patches know no others
    if menu:
        ages = menu.require(problem, b, c, ages)
    shares = np.empty(len(b))
    for rows, score in ((reached, advantages), (~reached, advantages.exact)):
        if rows.any():
            shares[rows] = score(b[rows], c[rows], ages[rows])
    return shares.reshape(shape)[()]


class Advantages:
    """Asks the oracle until fitting patches would have been quicker, and then reads those.

    That moment depends only on what this object was asked, so a seeded run repeats exactly.
    A menu's risk has too many kinks for patches, so there it always asks the oracle.
    """

    def __init__(self, problem: Problem, fit_now: bool = False, menu: Menu | None = None) -> None:
        self.problem, self.menu, self.oracle = problem, menu, shared_oracle(problem, menu)
        self.optimum = optimum(problem, menu)
        self._patches = _patches(problem) if fit_now and not menu else None
        self._work = 0

    def __call__(self, b: Floats, c: Floats, ages: Floats) -> Floats:
        if self._patches is None:
            self._work += len(b) + _CALL
            if self.menu or self._work < _FITTING:
                return self.exact(b, c, ages)
            self._patches = _patches(self.problem)
        shares = np.empty(len(b))
        for start in range(0, len(b), _ROWS_IN_CACHE):
            rows = slice(start, start + _ROWS_IN_CACHE)
            shares[rows] = self._patches(b[rows], c[rows], ages[rows])
        missed = np.flatnonzero(np.isnan(shares))
        if len(missed):
            shares[missed] = self.exact(b[missed], c[missed], ages[missed])
        return shares

    def at_hand(self, b: float, c: float, age: float) -> float:
        """One step's share if a patch holds it, or else NaN."""
        return self._patches.one(b, c, age) if self._patches else math.nan

    def exact(self, b: Floats, c: Floats, ages: Floats) -> Floats:
        return self.oracle._advantage(b, c, ages) / self.optimum

    def action_risks(self, b: Floats, c: Floats) -> Floats:
        """Q in the problem's units, with a row for each belief and a column for each action."""
        if self.menu is None:
            raise ValueError("continuous actions cannot be listed. Pass a menu.")
        return self.oracle._consulted.menu_risks(self.menu, b, c)


@lru_cache(maxsize=16)
def _patches(problem: Problem) -> Patches:
    table = shared_oracle(problem)._solution.first.table
    return Patches(table, optimum(problem) / problem.planned_cost)
