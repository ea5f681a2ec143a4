"""Section 6.3: how far the search for an age must go, and what stopping there can cost."""

import math

import numpy as np

from age_env._shared import Floats
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stage import inverse_softplus
from baselines.report._cases import log_threshold, root, turning_points
from baselines.stagewise._one_stage import stage_totals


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
