"""The formulas of Sections 3.3 and 6 of Fox (1965), "An Adaptive Age Replacement Policy".

Beliefs and ages broadcast, and are in the problem's units. These formulas ignore `min_age`: an age
is anything from 0 to `inf`. All but `cost_per_unit_time` have the limits of `oracle.solve`.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import ByValue, Floats, Indices, positive_number, require_problem, whole_number
from baselines._bellman.scaled import ScaledProblem, checked_ages, flat_beliefs
from baselines._bellman.stage import softplus
from baselines.report import _cases
from baselines.report._undiscounted import log_mean_duration
from baselines.stagewise._one_stage import stage_totals
from baselines.stagewise._sequences import MOST_STAGES

__all__ = [
    "Characterization",
    "Truncation",
    "characterize",
    "cost_per_unit_time",
    "stage_cost",
    "stage_discount",
    "truncate",
]


@dataclass(frozen=True)
class Characterization(ByValue, kind="baselines.report:Characterization"):
    """What Section 6 says of a belief. Theorem 3: a_11 is `inf`, or between the two ages.

    Attributes:
        case: The shape of Φ against the age, as in Figure 2. Φ starts at `planned_cost` and falls.
            1: It dips below Φ(inf), which is below `planned_cost`.
            2: It dips below Φ(inf), which is at least `planned_cost`.
            3: It dips, but not below Φ(inf).
            4: It falls all the way.
            5: It falls all the way, with one level point.
        threshold: ν1 of equation 38. Case 4 is b above it, and case 5 is b on it, to 12 digits.
        shortest_age: a_S, the first zero of Φ's slope. NaN in case 4.
        longest_age: a_L, where Φ rises through Φ(inf). NaN in cases 3 to 5, where a_11 is `inf`.
    """

    case: Indices | int
    threshold: Floats | float
    shortest_age: Floats | float
    longest_age: Floats | float


@dataclass(frozen=True)
class Truncation(ByValue, kind="baselines.report:Truncation"):
    """The result of Section 6.3.

    Attributes:
        age: a' of equation 42 for each belief: the search for the best age may end there.
        bound: Theorem 4's bound on what that adds to R_1N, in the problem's money.
    """

    age: Floats | float
    bound: float


def stage_cost(problem: Problem, b: ArrayLike, c: ArrayLike, age: ArrayLike) -> Floats:
    """Φ, equation 11: the expected discounted cost of the next replacement."""
    return _stage(problem, b, c, age)[0] * problem.planned_cost


def stage_discount(problem: Problem, b: ArrayLike, c: ArrayLike, age: ArrayLike) -> Floats:
    """δ, equation 16: the expected discount over the next stage."""
    return _stage(problem, b, c, age)[1]


def characterize(problem: Problem, b: ArrayLike, c: ArrayLike) -> Characterization:
    """The case of Figure 2 that each belief falls in, and Theorem 3's threshold and bracket."""
    scaled = ScaledProblem.of(problem)
    shape, (z, c) = scaled.beliefs(b, c)
    found = [_cases.characterize(scaled, *belief) for belief in zip(z + np.log(c), c, strict=True)]
    case, shortest, longest = np.array(found).reshape(-1, 3).T
    with np.errstate(over="ignore"):
        threshold = np.exp(
            _cases.log_threshold(scaled, c) - scaled.shape * scaled.log_discount_rate
        )
        columns = case.astype(int), threshold, scaled.age(shortest), scaled.age(longest)
    return Characterization(*(column.reshape(shape)[()] for column in columns))


def truncate(
    problem: Problem, b: ArrayLike, c: ArrayLike, *, epsilon: float, stages: int
) -> Truncation:
    """Theorem 4, with the given beliefs as its grid: 2 ε (N - 1) + ε / (1 - M).

    `epsilon` is an amount of money, above 0 and below both 1 and `planned_cost`. The solvers here
    do not need this: they compare every local minimum with an infinite age.
    """
    scaled = ScaledProblem.of(problem)
    stages = whole_number("stages", stages, most=MOST_STAGES)
    epsilon, limit = positive_number("epsilon", epsilon), min(1, problem.planned_cost)
    if epsilon >= limit:
        raise ValueError(
            f"epsilon must be below both 1 and planned_cost, got {epsilon:g}. "
            f"Pass less than {limit:g}."
        )
    shape, (z, c) = scaled.beliefs(b, c)
    if not len(z):
        raise ValueError("b and c are empty, and the bound is over them. Pass at least one belief.")
    longest = _cases.longest_log_ages(scaled, z, c, epsilon)
    discounting = _cases.least_discounting(scaled, z, c, longest)
    bound = 2 * epsilon * (stages - 1) + (epsilon / discounting if discounting > 0 else math.inf)
    return Truncation(scaled.age(longest).reshape(shape)[()], bound)


def cost_per_unit_time(problem: Problem, b: ArrayLike, c: ArrayLike, age: ArrayLike) -> Floats:
    """Section 3.3: the limit of α Φ / (1 - δ) as α falls to 0. `discount_rate` plays no part.

    It is a stage's mean cost over its mean length. That is the long-run cost of keeping the age if
    the rate were drawn anew for each part. With one rate for all parts the true mean differs,
    and the two agree only as c grows.
    """
    k = require_problem(problem).shape
    shape, (b, c, ages) = flat_beliefs(b, c, age)
    w = k * _log(ages) - np.log(b)
    with np.errstate(over="ignore"):
        failing = -np.expm1(-c * softplus(w))
        cost = problem.planned_cost + (problem.failure_cost - problem.planned_cost) * failing
        return (cost * np.exp(-log_mean_duration(k, w, c) - np.log(b) / k)).reshape(shape)[()]


def _stage(problem: Problem, b: ArrayLike, c: ArrayLike, age: ArrayLike) -> Floats:
    scaled = ScaledProblem.of(problem)
    shape, (z, c, ages) = scaled.beliefs(b, c, age)
    return stage_totals(scaled, z, c, _log(ages) + scaled.log_discount_rate).reshape(3, *shape)


def _log(ages: Floats) -> Floats:
    if (checked_ages(ages) < 0).any():
        raise ValueError(f"age must not be negative, got {ages.min():g}. Pass one from 0 to inf.")
    with np.errstate(divide="ignore"):
        return np.log(ages)
