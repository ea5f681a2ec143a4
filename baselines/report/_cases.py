"""Section 6.1 and Theorem 3: the shape of Φ against the age, for one belief.

Φ rises exactly where the predictive hazard exceeds 1 / (c2 - 1), and that hazard has one peak.
Ages are logarithms, since a shape near 1 puts them past the range of a float.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stage import inverse_softplus, softplus

_TANGENT = 1e-12  # b this near the threshold, relatively, is on it
_FAR = math.log(1e5)


def log_threshold(scaled: ScaledProblem, c: Any) -> Any:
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

    Φ itself would lose that difference at the ages that few items reach.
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
