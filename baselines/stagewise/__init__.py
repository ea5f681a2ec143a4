"""The method of Fox (1965): adapt for N stages, by equations 14 to 19.

    R_11 = min Φ / (1 - δ)      R_1N = min Φ + T[a, R_1(N-1)]
    W_11 = min Φ                W_1N = min Φ + T[a, W_1(N-1)]

Each minimum is over the ages from `min_age` to infinity. Both sequences tend to the optimal risk R,
which `baselines.oracle.solve` finds far sooner. W_1N rises to R. R_1N is on either side of it: it
is not an upper bound, nor the risk of any policy.

The recursion runs on finer and finer grids until two agree: within 1e-6 at the prior, and 1e-5 at
other beliefs. If the largest grid is not enough, there is a warning.
"""

from functools import cached_property, partial

from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import Floats, positive_number, whole_number
from baselines._bellman.growing_table import GrowingTable
from baselines._bellman.refine import warn_of_misses
from baselines._bellman.refined_table import RefinedTable
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stored import SolvedAgain
from baselines.stagewise import _sequences
from baselines.stagewise._one_stage import OneStage
from baselines.stagewise._sequences import search

__all__ = ["StagewiseSolution", "solve_stagewise"]


class StagewiseSolution(SolvedAgain, kind="baselines.stagewise:StagewiseSolution"):
    """The (N, ε)-optimal policy, which sets a_1N at every stage. Make one with `solve_stagewise`.

    Arguments broadcast. Beliefs that episodes reach are answered at once. Any other belief is
    solved for on first use, or refused.

    Attributes:
        problem: The problem that was solved. Its `min_age` is ε.
        stages: N.
        error: The estimated relative error of R_1N at the prior. It is not the distance to R.
        gap: The left side of the stopping rule at N, or None if `stages` was given.
        converged: Whether the grid reached its tolerance, and any rule held by `max_stages`.
    """

    _TABLES = ("_answers", "_lower")

    def __init__(
        self,
        problem: Problem,
        stages: int,
        answers: OneStage | GrowingTable,
        gap: float | None = None,
        converged: bool = True,
    ) -> None:
        self.problem, self.stages, self.gap, self._answers = problem, stages, gap, answers
        self.error, self.converged = answers.error, converged and answers.converged

    def __call__(self, b: ArrayLike, c: ArrayLike, t: ArrayLike = 0.0) -> Floats:
        return self._answers.ages(b, c, t)

    def age(self, b: ArrayLike, c: ArrayLike) -> Floats:
        """a_1N(b, c). It is `inf` where that is best, or within about 1e-11 of the best."""
        return self(b, c)

    def risk(self, b: ArrayLike, c: ArrayLike) -> Floats:
        """R_1N(b, c). For the true risk of this policy, use `baselines.scoring.evaluate`."""
        return self._answers.risk(b, c)

    def lower(self, b: ArrayLike, c: ArrayLike) -> Floats:
        """W_1N(b, c): the least risk if everything ends after N stages, and a lower bound on R.

        The first call computes it, which takes about as long as the solve did.
        """
        self._answers.scaled.beliefs(b, c)  # refuse bad beliefs before the solve, not after it
        return self._lower.risk(b, c)

    @cached_property
    def _lower(self) -> OneStage | GrowingTable:
        return _answers(self._answers.scaled, self.stages, last_stage=_sequences.terminate)

    def action_risk(self, b: ArrayLike, c: ArrayLike, age: ArrayLike) -> Floats:
        """What a_1N minimises: Φ + T[age, R_1(N-1)], or Φ / (1 - δ) if N is 1.

        An age below `min_age` is raised to it, as in the environments.
        """
        return self._answers.action_risk(b, c, age)

    def _solve(self) -> None:
        self._answers = _answers(ScaledProblem.of(self.problem), self.stages)
        self.error = self._answers.error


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
    max_stages = whole_number("max_stages", max_stages, most=_sequences.MOST_STAGES)
    if rule not in (20, 21):
        raise ValueError(f"rule must be 20 or 21, the number of an equation, got {rule!r}.")
    if (stages is None) == (tolerance is None):
        raise ValueError("pass either stages, such as 20, or a tolerance, such as 1e-3, not both.")
    if tolerance is None:
        stages = whole_number("stages", stages, most=_sequences.MOST_STAGES)
        return StagewiseSolution(problem, stages, _answers(scaled, stages))
    tolerance = positive_number("tolerance", tolerance)
    if tolerance >= 1:
        raise ValueError(f"tolerance must be below 1, got {tolerance:g}. Pass one such as 1e-3.")
    stages, gap, future = search(scaled, rule, tolerance, max_stages)
    what = f"rule {rule} did not hold by max_stages={max_stages}, where its gap"
    warn_of_misses({what: (gap, tolerance)}, "Raise max_stages or the tolerance.")
    answers = _answers(scaled, stages, future)
    return StagewiseSolution(problem, stages, answers, gap, gap <= tolerance)


def _answers(
    scaled: ScaledProblem,
    stages: int,
    first: RefinedTable | None = None,
    last_stage: _sequences.LastStage = _sequences.keep_the_age,
) -> OneStage | GrowingTable:
    if stages == 1:
        return OneStage(scaled, last_stage)
    solve = partial(_sequences.future_of, last_stage, stages)
    return GrowingTable(scaled, _sequences.ACCURACY, solve, first)
