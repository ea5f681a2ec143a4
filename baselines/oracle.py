"""The Bayes-optimal policy: the solution of Fox's (1965) equation 13,

    R(b, c) = min over ages a in [min_age, inf] of Φ(a, b, c) + T[a, R](b, c).

`solve` sweeps a grid of beliefs, then finer ones, and stops when two in a row agree: within
`tolerance` at the prior, and ten times that at other beliefs. That change is the error estimate.
It is not a bound. If the largest grid is not enough, `solve` warns.
"""

from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import Retired, notice
from baselines._bellman.backup import Backup
from baselines._bellman.growing_table import GrowingTable
from baselines._bellman.newton import Rules
from baselines._bellman.refine import AccuracyWarning, checked_tolerance
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stored import SolvedAgain
from baselines._bellman.sweep import sweep

__all__ = ["AccuracyWarning", "Oracle", "solve"]

_solve = Retired  # The first release's pickles name it.


class Oracle(SolvedAgain, kind="baselines.oracle:Oracle"):
    """The optimal policy and its risks. Make one with `solve`.

    Arguments broadcast, and risks are discounted to the start of the stage. Beliefs that episodes
    reach are answered at once. Any other belief is solved for on first use, or refused.

    Attributes:
        problem: The problem that was solved.
        error: The estimated relative error of the risk at the prior.
        converged: Whether the tolerance was reached.
    """

    def __init__(self, problem: Problem, tolerance: float = 1e-6) -> None:
        self.problem, self._tolerance = problem, checked_tolerance(tolerance)
        self._solve()

    def _solve(self) -> None:
        solve_on = partial(sweep, tolerance=self._tolerance, rules=Rules())
        self._solution = GrowingTable(ScaledProblem.of(self.problem), self._tolerance, solve_on)
        self.error, self.converged = self._solution.error, self._solution.converged

    @property
    def _consulted(self) -> GrowingTable:
        notice("oracle")
        return self._solution

    def __call__(self, b: ArrayLike, c: ArrayLike, t: ArrayLike = 0.0) -> Any:
        return self._consulted.ages(b, c, t)

    def age(self, b: ArrayLike, c: ArrayLike) -> Any:
        """The best age. It is `inf` where that is best, or within about 1e-11 of the best."""
        return self._consulted.ages(b, c)

    def risk(self, b: ArrayLike, c: ArrayLike) -> Any:
        """R(b, c): the least expected total loss."""
        return self._consulted.risk(b, c)

    def action_risk(self, b: ArrayLike, c: ArrayLike, age: ArrayLike) -> Any:
        """Q(b, c, age): the risk of setting this age once and acting optimally afterwards.

        An age below `min_age` is raised to it, as in the environments.
        """
        return self._consulted.action_risk(b, c, age)

    def _advantage(self, b: ArrayLike, c: ArrayLike, age: ArrayLike) -> Any:
        """Q - R, with the same interpolated R in both terms: its errors cancel over an episode."""
        return self._consulted.action_risk(b, c, age, Backup.advantage)


def solve(problem: Problem, tolerance: float = 1e-6) -> Oracle:
    """Solve a problem to a relative error in risk of `tolerance`, from 1e-9 to 1e-2."""
    return Oracle(problem, tolerance)
