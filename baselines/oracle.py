"""The Bayes-optimal policy: the solution of Fox's (1965) equation 13,

    R(b, c) = min over ages a in [min_age, inf] of Φ(a, b, c) + T[a, R](b, c).

`solve` sweeps a grid of beliefs, then finer ones, and stops when two in a row agree: within
`tolerance` at the prior, and ten times that at other beliefs. That change is the error estimate.
It is not a bound. If the largest grid is not enough, `solve` warns.

On a menu the minimum is over its ages. R then has many kinks, so the grids are refined where the
risk at the prior depends on them, and `tolerance` holds at the prior.
"""

from functools import partial

from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import Floats, Menu, Retired, notice
from baselines._bellman.growing_table import GrowingTable
from baselines._bellman.newton import Rules
from baselines._bellman.refine import AccuracyWarning, checked_tolerance
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stored import SolvedAgain
from baselines._bellman.sweep import sweep

__all__ = ["AccuracyWarning", "Oracle", "solve"]

_solve = Retired  # The first release's pickles name it.
_DEFAULT_ON_A_MENU = 2e-5


class _Default(float):
    """A tolerance that the caller did not choose."""


_DEFAULT = _Default(1e-6)


class Oracle(SolvedAgain, kind="baselines.oracle:Oracle"):
    """The optimal policy and its risks. Make one with `solve`.

    Arguments broadcast, and risks are discounted to the start of the stage. Beliefs that episodes
    reach are answered at once. Any other belief is solved for on first use, or refused.

    Attributes:
        problem: The problem that was solved.
        menu: The menu that it was solved on, or None for continuous actions.
        error: The estimated relative error of the risk at the prior.
        converged: Whether the tolerance was reached.
    """

    menu: Menu | None = None

    def __init__(
        self, problem: Problem, tolerance: float = _DEFAULT, menu: Menu | None = None
    ) -> None:
        if tolerance is _DEFAULT and menu is not None:
            tolerance = _DEFAULT_ON_A_MENU
        self.problem, self._tolerance, self.menu = problem, checked_tolerance(tolerance), menu
        self._solve()

    def _solve(self) -> None:
        solve_on = partial(sweep, tolerance=self._tolerance, rules=Rules())
        scaled = ScaledProblem.of(self.problem, self.menu)
        self._solution = GrowingTable(scaled, self._tolerance, solve_on)
        self.error, self.converged = self._solution.error, self._solution.converged

    @property
    def _consulted(self) -> GrowingTable:
        notice("oracle")
        return self._solution

    def __call__(self, b: ArrayLike, c: ArrayLike, t: ArrayLike = 0.0) -> Floats:
        ages = self._consulted.ages(b, c, t)
        # The solver works in logarithms, so its ages are a rounding error off the menu's.
        return self.menu.round(self.problem, b, c, ages)[()] if self.menu else ages

    def age(self, b: ArrayLike, c: ArrayLike) -> Floats:
        """The best age. It is `inf` where that is best, or within about 1e-11 of the best."""
        return self(b, c)

    def risk(self, b: ArrayLike, c: ArrayLike) -> Floats:
        """R(b, c): the least expected total loss."""
        return self._consulted.risk(b, c)

    def action_risk(self, b: ArrayLike, c: ArrayLike, age: ArrayLike) -> Floats:
        """Q(b, c, age): the risk of setting this age once and acting optimally afterwards.

        An age below `min_age` is raised to it, as in the environments. The age need not be on
        the menu, though all later ones are.
        """
        return self._consulted.action_risk(b, c, age)

    def _advantage(self, b: ArrayLike, c: ArrayLike, age: ArrayLike) -> Floats:
        return self._consulted.advantage(b, c, age)


def solve(problem: Problem, tolerance: float = _DEFAULT, menu: Menu | None = None) -> Oracle:
    """Solve a problem to a relative error in risk of `tolerance`, from 1e-9 to 1e-2.

    With the `menu` of an environment that has discrete actions, `env.unwrapped.menu`, only its
    ages may be set. Six digits take several times longer there, so the default is then 2e-5.
    """
    return Oracle(problem, tolerance, menu)
