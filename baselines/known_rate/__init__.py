"""The best age when the lifetime distribution is known (Fox 1965, Section 1 and Appendix II).

Nothing is learned, so one age a serves for ever, at the risk R(a) = φ(a) / (1 - δ(a)). Here φ is
the expected discounted cost of one stage and δ its expected discount.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from age_env._shared import ByValue, positive_number, whole_number
from baselines.known_rate import _weibull
from baselines.known_rate._checks import weibull_items
from baselines.known_rate._lifetime import Replacement, lifetime_of

__all__ = ["KnownRateSolution", "iterate_known_rate", "solve_known_rate", "solve_lifetime"]

_MAX_STAGES = 10_000
_MAX_ITERATES = 10_000_000


@dataclass(frozen=True)
class KnownRateSolution(ByValue, kind="baselines.known_rate:KnownRateSolution"):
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
    log_age, log_risk = _weibull.optimum(
        k.ravel(), np.ravel(np.log(discount) + log_scale), planned.ravel(), failure.ravel()
    )
    with np.errstate(over="ignore", under="ignore"):
        age, risk = np.exp(log_age.reshape(k.shape) + log_scale), np.exp(log_risk.reshape(k.shape))
    if k.ndim == 0:
        return KnownRateSolution(float(age), float(risk))
    return KnownRateSolution(age, risk)


def solve_lifetime(
    distribution: Any, *, planned_cost: float, failure_cost: float, discount_rate: float
) -> KnownRateSolution:
    """The optimal age and risk for any continuous SciPy distribution of lifetimes.

    `distribution` is frozen, as `scipy.stats.gamma(3, scale=2)` is, or one of SciPy's newer
    objects such as a `Mixture`. Its support may be bounded or shifted, but not reach below 0.
    The hazard may have any form: the minimum is the global one, to a relative error of 1e-8
    if the distribution's own functions are that good.

    The age is `inf` where planned replacement never pays. It is also `inf` where the optimum
    lies too far out to change the risk: past a discounted chance of survival of 1e-300, or of
    1e-9 if the survival function has no digits left there.
    """
    planned = positive_number("planned_cost", planned_cost)
    failure = positive_number("failure_cost", failure_cost)
    discount = positive_number("discount_rate", discount_rate)
    if failure <= planned:
        raise ValueError(f"failure_cost must be above planned_cost, got {failure:g}.")
    # Densities are infinite at the ends of some supports, and hazards are 0 / 0 beyond them.
    with np.errstate(all="ignore"):
        age, risk = Replacement(lifetime_of(distribution), 1, failure / planned, discount).optimum()
    return KnownRateSolution(age, planned * risk)


def iterate_known_rate(
    *,
    shape: ArrayLike,
    rate: ArrayLike,
    planned_cost: ArrayLike,
    failure_cost: ArrayLike,
    discount_rate: ArrayLike,
    stages: int,
) -> KnownRateSolution:
    """Appendix II's approximations, which rise to the age and risk of `solve_known_rate`.

    `risk[N - 1]` is V_1N, the least risk if everything ends after N stages:
    V_1N = min over a of φ(a) + δ(a) V_1(N-1), from V_10 = 0. `age[N - 1]` is the a that attains
    it, where the hazard is discount_rate * (planned_cost + V_1(N-1)) / (failure_cost -
    planned_cost). In the end each stage shrinks the gap to the optimum by the factor δ, so a
    small discount rate needs many.

    The other arguments broadcast as in `solve_known_rate`, along further axes. The limits are
    10,000 stages, and 10 million for stages times items.
    """
    stages = whole_number("stages", stages, most=_MAX_STAGES)
    items = weibull_items(
        shape=shape,
        rate=rate,
        planned_cost=planned_cost,
        failure_cost=failure_cost,
        discount_rate=discount_rate,
    )
    if stages * items[0].size > _MAX_ITERATES:
        raise ValueError(
            f"stages times items is {stages * items[0].size:,}, past the limit of "
            f"{_MAX_ITERATES:,}. Pass fewer of either."
        )
    k, rates, planned, failure, discount = (item.ravel() for item in items)
    log_scale = -np.log(rates) / k
    log_discount = np.log(discount) + log_scale
    log_factor = log_discount - np.log(k) - np.log(failure - planned)
    ages, risks = np.empty((2, stages, k.size))
    risk = np.zeros(k.size)
    with np.errstate(over="ignore", under="ignore"):
        for index in range(stages):
            log_age = (log_factor + np.log(planned + risk)) / (k - 1)
            as_planned, in_failure = _weibull.stage(k, log_discount, log_age)
            risk = as_planned * (planned + risk) + in_failure * (failure + risk)
            ages[index], risks[index] = np.exp(log_age + log_scale), risk
    layout = (stages, *items[0].shape)
    return KnownRateSolution(ages.reshape(layout), risks.reshape(layout))
