"""Section 3.3: the mean length of a stage, which is the limit of (1 - δ) / α."""

import math

import numpy as np
from scipy.integrate import quad
from scipy.special import betainc, betaincc, expit, poch

from age_env._shared import Floats


def log_mean_duration(k: float, w: Floats, c: Floats) -> Floats:
    """log ∫ (1 + x^k)^-c dx over x from 0 to exp(w / k): the time unit is b^(1/k)."""
    result = np.empty(len(w))
    light = c > 1 / k
    p, q, end = 1 / k, c[light] - 1 / k, np.clip(w[light], -600, 600)
    share = np.where(end < 0, betainc(p, q, expit(end)), betaincc(q, p, expit(-end)))
    # Past the clip, the integrand is 1 at one end and a power of x at the other.
    tail = np.exp(-q * np.maximum(w[light] - 600, 0))
    share = np.where(w[light] > 600, 1 - (1 - share) * tail, share)
    below = np.minimum(w[light] + 600, 0) / k
    result[light] = math.lgamma(1 + p) - np.log(poch(q, p)) + np.log(share) + below
    result[~light] = [_heavy_tailed(k, *pair) for pair in zip(w[~light], c[~light], strict=True)]
    return result


def _heavy_tailed(k: float, w: float, c: float) -> float:
    """With c k <= 1 the predictive life has no mean, and the beta function does not apply."""
    if math.isinf(w):
        return w

    def log_integrand(v: float) -> float:
        return v / k - c * np.logaddexp(0, v)

    def scaled(v: float) -> float:
        return math.exp(log_integrand(v) - log_integrand(w))

    edges = np.minimum([-np.inf, -30, 0, 30, w], w)
    parts = (quad(scaled, *edges[i : i + 2], epsabs=1e-13, epsrel=1e-11)[0] for i in range(4))
    return log_integrand(w) + math.log(sum(parts) / k)
