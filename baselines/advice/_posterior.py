"""The belief after the records, and its solution, under the assumed shape or another."""

import math
import warnings
from dataclasses import replace

import numpy as np
from scipy.special import gammaincinv

from age_env import Problem
from baselines._bellman.scaled import LIMITS
from baselines.advice._records import Records
from baselines.oracle import AccuracyWarning, Oracle, solve

TOLERANCE = 1e-5
LEAST_SHAPE, MOST_SHAPE = LIMITS["shape"]


def posterior(assumed: Problem, typical_life: float, records: Records) -> Problem:
    with np.errstate(over="ignore"):
        b = assumed.prior_c * np.float64(typical_life) ** assumed.shape
        b += records.exposure(assumed.shape)
    if not 1e-290 < b < 1e290:
        raise ValueError(
            f"the times to the power {assumed.shape:g} are too {'large' if b > 1 else 'small'} "
            "for floating point. Check the shape, or give the times, typical_life and "
            "discount_rate in a unit that is closer to a part's life."
        )
    return replace(assumed, prior_b=float(b), prior_c=assumed.prior_c + records.failures)


def solution(problem: Problem) -> Oracle:
    try:
        with warnings.catch_warnings():
            # The solver also answers for later beliefs, which the advice does not use.
            warnings.simplefilter("ignore", AccuracyWarning)
            return solve(problem, TOLERANCE)
    except ValueError as error:
        message = str(error).replace("prior_c is", "prior_c plus the number of failures is")
        if "typical life is" in message:
            message += (
                f" The typical life after the records is {problem.typical_life:.4g}: check that "
                "discount_rate is per unit of their times."
            )
        raise ValueError(message) from None


def ages_at_shapes(
    shapes: tuple[float, float], assumed: Problem, typical_life: float, records: Records
) -> tuple[float, float] | None:
    """The advice under each shape, or the nearest that the solver takes. None if it refuses."""

    def age(shape: float) -> float:
        if shape <= 1:
            return math.inf
        other = replace(assumed, shape=min(max(shape, LEAST_SHAPE), MOST_SHAPE))
        problem = posterior(other, typical_life, records)
        return float(solution(problem).age(problem.prior_b, problem.prior_c))

    try:
        return age(shapes[0]), age(shapes[1])
    except ValueError:
        return None


def life_quantile(problem: Problem, share: float) -> float:
    rate_over_mean = gammaincinv(problem.prior_c, 1 - share) / problem.prior_c
    with np.errstate(divide="ignore", over="ignore"):
        return float(problem.typical_life * rate_over_mean ** (-1 / problem.shape))
