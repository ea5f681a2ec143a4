"""A warning when the end time log(1 / tail) / discount_rate cuts off much of the risk.

That happens when `tail` is large, and when items outlast the discount, so that the few failures
which count come late. The share is estimated for the best age under a belief that never changes.
"""

import math
import warnings
from functools import lru_cache

import numpy as np

from age_env._problem import Problem

_MATERIAL, _HARMLESS = 0.01, 0.001
_POINTS, _LAST_TIME = 2000, 600.0  # in 1 / discount_rate


def warn_of_cut_risk(problem: Problem, tail: float, ends_on_time: bool) -> None:
    """`ends_on_time` says that every episode ends then, not only one whose item lasts so long."""
    share, better = _cut_share(problem, tail, ends_on_time)
    if share > _MATERIAL:
        warnings.warn(
            f"tail={tail:g} cuts off about {share:.0%} of this problem's risk, so returns are too "
            f"high and reward the wrong ages. Pass tail={better:.0e} or less.",
            stacklevel=2,
        )


@lru_cache(maxsize=64)
def _cut_share(problem: Problem, tail: float, ends_on_time: bool) -> tuple[float, float]:
    """The share that is cut off, and a tail at which it would be harmless."""
    log_pace = math.log(problem.discount_rate) + math.log(problem.typical_life)
    log_times = np.linspace(min(log_pace, 0) - 7, math.log(_LAST_TIME), _POINTS)
    times, c = np.exp(log_times), problem.prior_c
    hazard = c * np.logaddexp(0, problem.shape * (log_times - log_pace) - math.log(c))
    failed = np.cumsum(np.diff(-np.expm1(-hazard), prepend=0) * np.exp(-times))
    planned = np.exp(-hazard - times)
    costs = failed + problem.planned_cost / problem.failure_cost * planned
    best = np.argmin(costs / np.maximum(1 - failed - planned, 1e-300))
    # By each end time: the part of the first stage that comes after it, then later stages.
    cut = np.where(times <= times[best], 1 - failed / max(costs[best], 1e-300), 0)
    cut = np.minimum(cut + ends_on_time * np.exp(-times) * (failed + planned)[best], 1)
    enough = times[min(int(np.count_nonzero(cut > _HARMLESS)), _POINTS - 1)]
    return float(np.interp(-math.log(tail), times, cut)), 10.0 ** -math.ceil(enough / math.log(10))
