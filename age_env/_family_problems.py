"""The problems that `AgeReplacementFamily-v0` draws."""

import numpy as np

from age_env._problem import Problem
from age_env._rows import Problems

FAMILY_RANGES = {
    "shape": (1.5, 8.0),
    "failure_cost": (3.0, 100.0),
    "discount_rate": (0.02, 0.5),
    "prior_c": (0.05, 2.0),  # and prior_b, which equals it
}
_PLANNED_COST, _MIN_AGE = 1.0, 0.01
_LOG_LOW, _LOG_HIGH = np.log(list(FAMILY_RANGES.values())).T[:, :, None]

# Those with the longest and the shortest episodes: arguments that suit both suit every draw.
EXTREMES = tuple(
    Problem(shape=FAMILY_RANGES["shape"][1], discount_rate=rate, min_age=_MIN_AGE)
    for rate in FAMILY_RANGES["discount_rate"]
)


def draw_problems(random: np.random.Generator, size: int) -> Problems:
    """Each takes four uniform numbers, in the order of `FAMILY_RANGES`."""
    uniform = random.random((size, len(FAMILY_RANGES))).T.copy()
    shape, failure_cost, discount_rate, prior = np.exp(_LOG_LOW + (_LOG_HIGH - _LOG_LOW) * uniform)
    planned_cost, min_age = np.full(size, _PLANNED_COST), np.full(size, _MIN_AGE)
    return Problems(shape, planned_cost, failure_cost, discount_rate, prior, prior, min_age)
