"""Section 6: the shape of Φ against the age, and how far the search for an age must go.

Φ rises exactly where the predictive hazard exceeds 1 / (c2 - 1), and that hazard has one peak.
Ages are logarithms, since a shape near 1 puts them past the range of a float.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from age_env._shared import Floats
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stage import inverse_softplus, softplus
from baselines.stagewise._one_stage import stage_totals

_TANGENT = 1e-12  # b this near the threshold, relatively, is on it
_FAR = math.log(1e5)


def log_threshold(scaled: ScaledProblem, c: Floats | float) -> Floats:
    """log ν1, equations 38 and 39."""
    k = scaled.shape
    return k * np.log(c * (scaled.failure_cost - 1)) + (k - 1) * math.log(k - 1)


def root(function: Callable[[float], float], low: float, high: float) -> float:
    return brentq(function, low, high, xtol=1e-14, maxiter=500)


def turning_points(scaled: ScaledProblem, log_b: float, c: float) -> tuple[float, float]:
    """The zeros of equation 36: Φ's local minimum a_S and its local maximum. NaN if it has none."""
    k = scaled.shape
    peak = (math.log(k - 1) + log_b) / k
    room = log_threshold(scaled, c) - log_b
    if room <= _TANGENT:
        return (peak, peak) if room >= -_TANGENT else (math.nan, math.nan)
    log_scale = math.log(k * c * (scaled.failure_cost - 1))

    def slope(log_age: float) -> float:
        return log_scale - np.logaddexp(log_b - (k - 1) * log_age, log_age)

    # Each of the two terms alone gives an outer bound on one zero.
    return root(slope, (log_b - log_scale - 1) / (k - 1), peak), root(slope, peak, log_scale + 1)


def characterize(scaled: ScaledProblem, log_b: float, c: float) -> tuple[int, float, float]:
    """The case of Figure 2, a_S and a_L. An age that does not exist is NaN."""
    lowest, highest = turning_points(scaled, log_b, c)
    if math.isnan(lowest) or lowest == highest:
        return 4 if math.isnan(lowest) else 5, lowest, math.nan
    saving = _saving(scaled, log_b, c)
    if highest > _FAR and highest + math.log(-math.expm1(lowest - highest)) > math.log(100):
        # The hazard is so flat here that `saving` is all rounding. Its tangent gives the root.
        crossing = highest + math.log1p((1 / scaled.failure_cost - 1) * math.exp(-highest))
    elif saving(lowest) <= 0:
        return 3, lowest, math.nan
    else:
        crossing = root(saving, lowest, highest) if saving(highest) < 0 else highest
    return 2 if saving(min(lowest, -40.0, log_b / scaled.shape - 40)) >= 0 else 1, lowest, crossing


def _saving(scaled: ScaledProblem, log_b: float, c: float) -> Callable[[float], float]:
    """Φ(∞) - Φ(a), over the discounted chance of reaching a: c2 E[exp(a - life) | life > a] - 1.

    Φ itself would lose that difference at the ages that few parts reach.
    """
    k = scaled.shape
    step = 0.3 / k
    log_waits = np.arange(-36, 4, step)
    weights = step * np.exp(log_waits - np.exp(log_waits))

    def saving(log_age: float) -> float:
        growth = inverse_softplus(k * softplus(log_waits - log_age))
        hazard = c * softplus(growth - np.logaddexp(0, log_b - k * log_age))
        return -scaled.failure_cost * float(weights @ np.expm1(-hazard)) - 1

    return saving


def longest_log_ages(scaled: ScaledProblem, z: Floats, c: Floats, epsilon: float) -> Floats:
    """log a', equation 42. `epsilon` is in the problem's money, since equation 40 has a unit."""
    k, log_b = scaled.shape, z + np.log(c)
    costs = 2 * (scaled.failure_cost * scaled.money + 1)
    log_nu2 = math.log(costs) - math.log(epsilon) + np.log1p(c) + math.lgamma(k + 1)
    room = np.maximum(log_threshold(scaled, c), log_nu2) - log_b
    enough_exposure = np.where(room > 0, (log_b + inverse_softplus(room)) / k, -np.inf)
    decay = math.log(2 * scaled.money) - math.log(epsilon)
    log_nu3 = [_decayed_by(decay, k, *belief) for belief in zip(log_b, c, strict=True)]
    return np.maximum(enough_exposure, log_nu3)


def _decayed_by(decay: float, k: float, log_b: float, c: float) -> float:
    """The log age at which the discounted chance of survival is exp(-decay): equation 41."""
    low = min(math.log(decay), (math.log(decay / c) + log_b) / k) - 1
    return root(
        lambda log_age: math.exp(log_age) + c * np.logaddexp(0, k * log_age - log_b) - decay,
        low,
        math.log(decay) + 1,
    )


def least_discounting(scaled: ScaledProblem, z: Floats, c: Floats, longest: Floats) -> float:
    """1 - M, equations 44 to 46."""
    beliefs = zip(z + np.log(c), c, strict=True)
    lowest, highest = np.array([turning_points(scaled, *belief) for belief in beliefs]).T
    log_ages = np.where(lowest < highest, lowest, longest)
    return float(stage_totals(scaled, z, c, log_ages)[2].min())
