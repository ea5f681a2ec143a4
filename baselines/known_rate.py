"""The best age when the lifetime distribution is known (Fox 1965, Section 1 and Appendix II).

Nothing is learned, so one age a serves for ever, at the risk R(a) = φ(a) / (1 - δ(a)). Here φ is
the expected discounted cost of one stage and δ its expected discount.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines._known_rate import weibull
from baselines._known_rate.checks import weibull_items

__all__ = ["KnownRateSolution", "solve_known_rate"]


@dataclass(frozen=True)
class KnownRateSolution:
    """An age and its risk: floats for scalar arguments, otherwise arrays.

    Attributes:
        age: The age at which to replace. `inf` means only at failure.
        risk: The expected total discounted cost, starting with a new item.
    """

    age: Any
    risk: Any


def solve_known_rate(
    *,
    shape: ArrayLike,
    rate: ArrayLike,
    planned_cost: ArrayLike,
    failure_cost: ArrayLike,
    discount_rate: ArrayLike,
) -> KnownRateSolution:
    """The optimal age and risk when P(life > y) = exp(-rate * y**shape).

    The arguments broadcast. `shape` is above 1 and at most 1,000; the others are positive and
    finite, in any units. Age and risk have a relative error below 1e-9 (the age only for a
    shape above 1.0001, since it is a power 1 / (shape - 1) of the inputs). The optimal age is
    always finite in theory; one too large for a float is returned as `inf`.
    """
    k, rates, planned, failure, discount = weibull_items(
        shape=shape,
        rate=rate,
        planned_cost=planned_cost,
        failure_cost=failure_cost,
        discount_rate=discount_rate,
    )
    log_scale = -np.log(rates) / k
    log_age, log_risk = weibull.optimum(
        k.ravel(), np.ravel(np.log(discount) + log_scale), planned.ravel(), failure.ravel()
    )
    with np.errstate(over="ignore", under="ignore"):
        age, risk = np.exp(log_age.reshape(k.shape) + log_scale), np.exp(log_risk.reshape(k.shape))
    if k.ndim == 0:
        return KnownRateSolution(float(age), float(risk))
    return KnownRateSolution(age, risk)
