"""The method of Fox (1965): adapt for N stages, by equations 14 to 19.

    R_11 = min Φ / (1 - δ)      R_1N = min Φ + T[a, R_1(N-1)]
    W_11 = min Φ                W_1N = min Φ + T[a, W_1(N-1)]

Each minimum is over the ages from `min_age` to infinity. Both sequences tend to the optimal risk R,
which `baselines.oracle.solve` finds far sooner. W_1N rises to R. R_1N is on either side of it: it
is not an upper bound, nor the risk of any policy.

The recursion runs on finer and finer grids until two agree: within 1e-6 at the prior, and 1e-5 at
other beliefs. If the largest grid is not enough, there is a warning.
"""

import warnings
from typing import Any

from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import positive_number, whole_number
from baselines._bellman.growing_table import AccuracyWarning
from baselines._bellman.refine import Refined
from baselines._bellman.scaled import ScaledProblem
from baselines.stagewise._answers import ACCURACY, ManyStages, OneStage
from baselines.stagewise._sequences import MOST_STAGES
from baselines.stagewise._stopping import Rule, search

__all__ = ["StagewiseSolution", "solve_stagewise"]


class StagewiseSolution:
    """The (N, ε)-optimal policy, which sets a_1N at every stage. Make one with `solve_stagewise`.

    Arguments broadcast. Beliefs that episodes reach are answered at once. Any other belief is
    solved for on first use, or refused.

    Attributes:
        problem: The problem that was solved. Its `min_age` is ε.
        stages: N.
        error: The estimated relative error of R_1N at the prior. It is not the distance to R.
        gap: The left side of the stopping rule at N, or None if `stages` was given.
        converged: False if `max_stages` came before the stopping rule held.
    """

    def __init__(
        self,
        problem: Problem,
        stages: int,
        answers: OneStage | ManyStages,
        gap: float | None = None,
        converged: bool = True,
    ) -> None:
        self.problem, self.stages, self.gap, self.converged = problem, stages, gap, converged
        self.error = answers.error
        self._answers = answers

    def __call__(self, b: ArrayLike, c: ArrayLike, t: ArrayLike = 0.0) -> Any:
        return self._answers.ages(b, c, t)

    def age(self, b: ArrayLike, c: ArrayLike) -> Any:
        """a_1N(b, c). It is `inf` where that is best, or within about 1e-11 of the best."""
        return self(b, c)

    def risk(self, b: ArrayLike, c: ArrayLike) -> Any:
        """R_1N(b, c). For the true risk of this policy, use `baselines.scoring.evaluate`."""
        return self._answers.risk(b, c)

    def lower(self, b: ArrayLike, c: ArrayLike) -> Any:
        """W_1N(b, c): the least risk if everything ends after N stages, and a lower bound on R.

        The first call computes it, which takes about as long as the solve did.
        """
        return self._answers.lower(b, c)

    def action_risk(self, b: ArrayLike, c: ArrayLike, age: ArrayLike) -> Any:
        """What a_1N minimises: Φ + T[age, R_1(N-1)], or Φ / (1 - δ) if N is 1.

        An age below `min_age` is raised to it, as in the environments.
        """
        return self._answers.action_risk(b, c, age)


def solve_stagewise(
    problem: Problem,
    stages: int | None = None,
    *,
    tolerance: float | None = None,
    rule: int = 20,
    max_stages: int = 1000,
) -> StagewiseSolution:
    """Run the report's recursion for `stages`, or until a rule holds (its Appendix IV).

    The time grows in proportion to N. A rule must hold at every belief of the grid that episodes
    from the prior can reach, rates as unlikely as 1e-12 included.

    Rule 20 stops once |R_1N / R_1(N-1) - 1| < tolerance. It guarantees nothing about R: many small
    steps may remain, and together they can be many times the tolerance.

    Rule 21 stops once 1 - W_1N / R_1N < tolerance, which takes far more stages. Since W_1N <= R,
    it guarantees R > (1 - tolerance) R_1N. It does not bound R from above, since R_1N may be
    below R. Neither rule bounds the policy's regret: `baselines.scoring.evaluate` measures it.

    Args:
        problem: Within the limits of `baselines.oracle.solve`.
        stages: N, from 1 to 10,000.
        tolerance: In place of `stages`: the rule's ε, above 0 and below 1.
        rule: 20 or 21, the number of the report's equation.
        max_stages: Where to give up on the rule, up to 10,000. The result then has `converged`
            False, and there is an `AccuracyWarning`.
    """
    scaled = ScaledProblem.of(problem)
    max_stages = whole_number("max_stages", max_stages, most=MOST_STAGES)
    if rule not in (20, 21):
        raise ValueError(f"rule must be 20 or 21, the number of an equation, got {rule!r}.")
    if (stages is None) == (tolerance is None):
        raise ValueError("pass either stages, such as 20, or a tolerance, such as 1e-3, not both.")
    if tolerance is None:
        stages = whole_number("stages", stages, most=MOST_STAGES)
        return StagewiseSolution(problem, stages, _answers(scaled, stages))
    tolerance = positive_number("tolerance", tolerance)
    if tolerance >= 1:
        raise ValueError(f"tolerance must be below 1, got {tolerance:g}. Pass one such as 1e-3.")
    stop, future = search(scaled, Rule(rule, tolerance, max_stages), ACCURACY)
    converged = stop.gap < tolerance
    if not converged:
        warnings.warn(
            f"rule {rule} did not hold by max_stages={max_stages}: its gap is {stop.gap:.2g}, "
            f"against a tolerance of {tolerance:g}. Raise max_stages or the tolerance.",
            AccuracyWarning,
            stacklevel=2,
        )
    answers = _answers(scaled, stop.stages, future)
    return StagewiseSolution(problem, stop.stages, answers, stop.gap, converged)


def _answers(
    scaled: ScaledProblem, stages: int, future: Refined | None = None
) -> OneStage | ManyStages:
    return OneStage(scaled) if stages == 1 else ManyStages(scaled, stages, ACCURACY, future)
