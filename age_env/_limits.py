"""The limits within which no number in an episode can overflow."""

import math

from age_env._problem import Problem

MAX_ENVS = 1_000_000
MAX_RENDERED_ENVS = 64
MAX_ITEMS = 10_000
MAX_COUNT = 10**9  # of spares, or of adaptive stages
TRUE_SHAPES = (0.25, 100.0)
MOST_FAILURES = 2.0**53  # past it, adding a failure no longer changes c

_TIMES = (1e-30, 1e30)  # they bound a float32 action box
_LARGEST_POWER_OF_TEN = 250
_MAGNITUDES = (10.0**-_LARGEST_POWER_OF_TEN, 10.0**_LARGEST_POWER_OF_TEN)
_PRIOR_CS = (1e-6, 1e12)
_NEW_TIME_UNIT = "Choose a unit of time in which the typical life is nearer 1."


def require_within(name: str, value: float, limits: tuple[float, float], fix: str) -> None:
    if not limits[0] <= value <= limits[1]:
        raise ValueError(
            f"{name} is {value:g}, outside the limits of {limits[0]:g} to {limits[1]:g}. {fix}"
        )


def require_representable(problem: Problem, true_shape: float, end: float, end_name: str) -> None:
    """Refuse a problem whose episodes, with no stage longer than `end`, could overflow."""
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
