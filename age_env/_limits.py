"""The limits within which no number in an episode can overflow, and the end time."""

import math
import warnings
from functools import lru_cache

import numpy as np

from age_env._checks import finite_number, require_within
from age_env._problem import Problem, require_discounting

DEFAULT_TAIL = 1e-4
END_NAME = "the end time log(1/tail)/discount_rate"
MAX_ENVS = 1_000_000
MAX_BATCH_ENTRIES = 30_000_000  # num_envs times the length of an observation
MAX_RENDERED_ENVS = 64
MAX_ITEMS = 10_000
MAX_COUNT = 10**9  # of spares, or of adaptive steps
TRUE_SHAPES = (0.25, 100.0)
MOST_FAILURES = 2.0**53  # past it, adding a failure no longer changes c

_TIMES = (1e-30, 1e30)  # they bound a float32 action box
_LARGEST_POWER_OF_TEN = 250
_MAGNITUDES = (10.0**-_LARGEST_POWER_OF_TEN, 10.0**_LARGEST_POWER_OF_TEN)
_PRIOR_CS = (1e-6, 1e12)
_NEW_TIME_UNIT = "Choose a unit of time in which the typical life is nearer 1."
_MATERIAL, _HARMLESS = 0.01, 0.001
_POINTS, _LAST_TIME = 2000, 600.0  # in 1 / discount_rate


def require_representable(problem: Problem, true_shape: float, end: float, end_name: str) -> None:
    """Refuse a problem whose episodes, with no step longer than `end`, could overflow."""
    require_within("prior_c", problem.prior_c, _PRIOR_CS, "Pass one within them.")
    require_within("prior_b", problem.prior_b, _MAGNITUDES, _NEW_TIME_UNIT)
    for name in ("planned_cost", "failure_cost"):
        require_within(name, getattr(problem, name), _MAGNITUDES, "Choose another unit of money.")
    require_within("min_age", problem.effective_min_age, _TIMES, _NEW_TIME_UNIT)
    require_within(end_name, end, _TIMES, _NEW_TIME_UNIT)
    shape = max(problem.shape, true_shape)
    if shape * math.log10(end) > _LARGEST_POWER_OF_TEN:
        raise ValueError(
            f"{end_name} is {end:g}, and to the power of the shape ({shape:g}) that is past the "
            f"limit of {_MAGNITUDES[1]:g}. Choose a longer unit of time or a smaller shape."
        )


def end_time(problem: Problem, tail: float = DEFAULT_TAIL) -> float:
    """A = log(1 / tail) / discount_rate: the time at which the discount has fallen to `tail`."""
    require_discounting(problem)
    if not 0 < finite_number("tail", tail) < 1:
        raise ValueError(f"tail must lie between 0 and 1, got {tail:g}. Pass one such as 1e-4.")
    return -math.log(tail) / problem.discount_rate


def warn_of_cut_risk(problem: Problem, tail: float, ends_on_time: bool) -> None:
    """Warn when `tail` is large, or parts outlast the discount so that failures come late.

    `ends_on_time` says that every episode ends then, not only one whose part lasts so long.
    """
    share, better = _cut_share(problem, tail, ends_on_time)
    if share > _MATERIAL:
        warnings.warn(
            f"tail={tail:g} cuts off about {share:.0%} of this problem's risk, so returns are too "
            f"high and reward the wrong ages. Pass tail={better:.0e} or less.",
            stacklevel=2,
        )


@lru_cache(maxsize=64)
def _cut_share(problem: Problem, tail: float, ends_on_time: bool) -> tuple[float, float]:
    """The share cut off at the best age under a belief that never changes, and a harmless tail."""
    log_pace = math.log(problem.discount_rate) + math.log(problem.typical_life)
    log_times = np.linspace(min(log_pace, 0) - 7, math.log(_LAST_TIME), _POINTS)
    times, c = np.exp(log_times), problem.prior_c
    hazard = c * np.logaddexp(0, problem.shape * (log_times - log_pace) - math.log(c))
    failed = np.cumsum(np.diff(-np.expm1(-hazard), prepend=0) * np.exp(-times))
    planned = np.exp(-hazard - times)
    costs = failed + problem.planned_cost / problem.failure_cost * planned
    best = np.argmin(costs / np.maximum(1 - failed - planned, 1e-300))
    # By each end time: the share of the first step that comes after it, then later steps.
    cut = np.where(times <= times[best], 1 - failed / max(costs[best], 1e-300), 0)
    if ends_on_time:
        cut = np.minimum(cut + np.exp(-times) * (failed + planned)[best], 1)
    enough = times[min(int(np.count_nonzero(cut > _HARMLESS)), _POINTS - 1)]
    return float(np.interp(-math.log(tail), times, cut)), 10.0 ** -math.ceil(enough / math.log(10))
