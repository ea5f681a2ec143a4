"""A problem is drawn at each reset, and shown to the agent.

Start:
    Each field is drawn log-uniformly: shape in [1.5, 8], failure_cost in [3, 100], discount_rate
    in [0.02, 0.5] and prior_b = prior_c in [0.05, 2]. planned_cost is 1 and min_age is 0.01. The
    rate is then drawn from the prior. `problem` holds the latest draw, and in a batch
    `problem[index]` is that of one environment. Given `problem`, `scenario` or any field of a
    problem, the environment keeps that problem, and a seed gives the parts of the other ids.

Observation:
    The numbers above are followed by the logarithms of shape, failure_cost / planned_cost and
    discount_rate * the prior's typical life, and where the belief is hidden, of prior_c. Each is
    shifted and scaled so that its range becomes -1 to 1.
"""

import math
from collections.abc import Mapping
from types import MappingProxyType, SimpleNamespace

import numpy as np

from age_env import _core as core
from age_env._checks import require_within
from age_env._core import Params
from age_env._ops import ARRAYS, Floats, Ops, V, Values
from age_env._problem import Problem
from age_env._views import View

# In the order in which they are drawn and shown.
FAMILY_RANGES = {
    "shape": (1.5, 8.0),
    "failure_cost": (3.0, 100.0),
    "discount_rate": (0.02, 0.5),
    "prior_c": (0.05, 2.0),  # and prior_b, which equals it
}
FAMILY_MIN_AGE = 0.01

# Python floats, since JAX would keep an array in the precision in which it first met it.
_LOG_RANGES = np.log(list(FAMILY_RANGES.values())).tolist()
_SCALING = [
    (math.sqrt(low * high), 2 / math.log(high / low)) for low, high in FAMILY_RANGES.values()
]

# Those with the shortest and the longest episodes: arguments that suit both suit every draw.
EXTREMES = tuple(
    Problem(shape=FAMILY_RANGES["shape"][1], discount_rate=rate, min_age=FAMILY_MIN_AGE)
    for rate in reversed(FAMILY_RANGES["discount_rate"])
)


def drawn_fields(uniforms: Values, ops: Ops) -> dict[str, Values]:
    """The fields of a `Problem`, from four uniform numbers or from each row of four."""
    pairs = zip(_LOG_RANGES, uniforms.T, strict=True)
    shape, cost, rate, prior = [ops.exp(low + (high - low) * x) for (low, high), x in pairs]
    drawn = {"shape": shape, "failure_cost": cost, "discount_rate": rate, "prior_c": prior}
    return {**drawn, "planned_cost": 1.0, "prior_b": prior, "min_age": FAMILY_MIN_AGE}


def drawn_params(view: View, uniforms: Floats, tail: float) -> Params:
    """Those of a batch, without the time that it takes to make and check each `Problem`."""
    fields = drawn_fields(uniforms, ARRAYS)
    problems = SimpleNamespace(**fields, effective_min_age=FAMILY_MIN_AGE, typical_life=1.0)
    params = core.params_of(view, problems, -math.log(tail) / problems.discount_rate, ARRAYS)
    return with_features(view, params, ARRAYS)


def with_features(view: View, params: Params[V], ops: Ops[V]) -> Params[V]:
    """The same params, with the problem's features in `shown`."""
    stakes = params.failure_cost / params.planned_cost
    values = [params.shape, stakes, params.discount_rate * params.typical_life]
    if not view.shows_belief:
        values.append(params.prior_c)
    shown = [ops.log(x / mid) * scale for x, (mid, scale) in zip(values, _SCALING, strict=False)]
    return Params._make((*params[:-1], tuple(shown)))


def require_showable(problem: Problem) -> None:
    """Refuse a problem whose features would leave their space."""
    ratio = problem.failure_cost / problem.planned_cost
    require_within("failure_cost / planned_cost", ratio, (1, 1e30), "Change either.")
    require_within("shape", problem.shape, (1, 1e12), "Pass one within them.")


# The problems on which an agent is scored: shape, failure_cost, discount_rate, prior_b = prior_c.
# fmt: off
_TEST = (
    (1.59, 31.3, 0.379, 0.324), (5.58, 6.62, 0.0617, 0.057), (4.74, 65.8, 0.106, 0.914),
    (3.11, 14.6, 0.0399, 0.128), (2.48, 53.2, 0.0747, 0.236), (3.76, 7.54, 0.315, 1.32),
    (7.0, 25.3, 0.0216, 0.0835), (2.0, 3.4, 0.197, 0.588), (2.17, 84.2, 0.0286, 1.76),
    (7.63, 11.5, 0.183, 0.314), (4.26, 37.8, 0.0848, 0.784), (2.81, 5.46, 0.228, 0.111),
    (3.39, 19.7, 0.147, 0.0761), (5.16, 4.35, 0.0353, 0.432), (6.31, 43.9, 0.41, 0.171),
    (1.8, 9.14, 0.0468, 1.22), (1.71, 46.8, 0.152, 0.0941), (5.98, 10.3, 0.0254, 0.526),
    (4.89, 18.0, 0.273, 0.211), (3.22, 3.76, 0.0954, 1.48), (2.66, 34.5, 0.0313, 0.817),
    (4.05, 4.71, 0.122, 0.144), (7.25, 89.8, 0.0527, 0.365), (2.06, 12.9, 0.491, 0.051),
    (1.89, 21.8, 0.0599, 0.192), (6.66, 3.1, 0.354, 1.09), (3.57, 60.0, 0.0413, 0.0681),
    (2.35, 8.05, 0.114, 0.487), (2.96, 74.2, 0.295, 0.702), (4.49, 15.6, 0.0725, 0.125),
    (5.28, 27.0, 0.211, 1.98), (1.51, 6.03, 0.0224, 0.281),
)
_BEYOND = (
    (1.41, 78.6, 0.0643, 0.192), (1.3, 16.7, 0.155, 1.51), (1.2, 19.9, 0.0328, 0.114),
    (1.36, 4.24, 0.308, 0.361), (8.97, 23.6, 0.141, 0.122), (11.5, 5.11, 0.0213, 0.458),
    (10.3, 67.7, 0.307, 0.288), (9.38, 9.47, 0.0484, 1.24), (3.22, 1.6, 0.114, 0.0746),
    (6.19, 2.17, 0.0861, 1.62), (4.72, 1.87, 0.277, 0.147), (1.53, 2.49, 0.0358, 0.504),
    (4.84, 257.0, 0.0774, 0.209), (2.91, 165.0, 0.284, 0.385), (1.84, 459.0, 0.0315, 0.0952),
    (5.57, 172.0, 0.143, 0.82),
)
# fmt: on

# `test` lies inside the family's ranges, and `beyond` outside them in shape or in cost.
FAMILY_PROBLEMS: Mapping[str, tuple[Problem, ...]] = MappingProxyType(
    {
        group: tuple(Problem(k, 1, cost, rate, c, c, FAMILY_MIN_AGE) for k, cost, rate, c in rows)
        for group, rows in (("test", _TEST), ("beyond", _BEYOND))
    }
)
