"""The risk of ages that depend only on the number of failures, with no grid of beliefs."""

from functools import cache

import numpy as np
from scipy.special import gammaincinv

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(80)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


def table_policy(problem, ages):
    """`ages[n]` after n failures, and the last of them for ever."""
    ages = np.asarray(ages, dtype=float)
    last = len(ages) - 1
    return lambda b, c, t=0: ages[np.minimum(np.rint(c - problem.prior_c), last).astype(int)]


def table_risk(problem, ages, b=None, failures=0, first_age=None):
    """Given the rate, the stages between two failures are alike. Then average over the rate."""
    k, alpha = problem.shape, problem.discount_rate
    b, c = b or problem.prior_b, problem.prior_c + failures
    step = min(0.25, 0.4 / np.sqrt(c))
    low, high = np.log(np.maximum(gammaincinv(c, [1e-14, 1 - 1e-14]), 1e-300))
    gamma = np.exp(np.arange(low, high, step))
    weights = np.exp(c * np.log(gamma / c) - gamma + c)
    rate = gamma / b
    # Rates too small for any failure act alike, and one of them stands for all.
    least = max(np.searchsorted(rate, 1e-13 * (alpha / 60) ** k) - 1, 0)
    rate, weights = rate[least:], np.r_[weights[: least + 1].sum(), weights[least + 1 :]]

    @cache
    def stage(age):
        """The discounted chances of a planned replacement and of a failure, and 1 - δ."""
        age = min(max(age, problem.effective_min_age), 60 / alpha)
        end = np.minimum(age, (40 / rate) ** (1 / k))[:, None]
        x = end * _NODES**3
        alive = np.exp(-rate[:, None] * x**k - alpha * x) * end * 3 * _NODES**2 * _WEIGHTS
        failed = (alive * k * x ** (k - 1)).sum(axis=1) * rate
        return np.exp(-rate * age**k - alpha * age), failed, alpha * alive.sum(axis=1)

    planned, failed, lost = stage(ages[-1])
    risk = after = (planned * problem.planned_cost + failed * problem.failure_cost) / lost
    for age in ages[failures:][::-1]:
        planned, failed, lost = stage(age)
        cost = planned * problem.planned_cost + failed * (problem.failure_cost + risk)
        risk, after = cost / (failed + lost), risk
    if first_age is not None:
        planned, failed, _ = stage(first_age)
        risk = planned * (problem.planned_cost + risk) + failed * (problem.failure_cost + after)
    return weights @ risk / weights.sum()
