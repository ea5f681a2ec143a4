"""Which beliefs episodes reach, and how much each counts in the risk at the prior."""

import math

import numpy as np
from scipy.special import betainc

from age_env._shared import Floats
from baselines._bellman.region import POLICY_MARGIN, Region
from baselines._bellman.scaled import ScaledProblem

_LONGEST_TIME = 30.0


class Reach:
    def __init__(self, scaled: ScaledProblem) -> None:
        self._scaled = scaled
        k = scaled.shape
        self._prior_log_b = scaled.prior_z + math.log(scaled.prior_c)
        most_log_b = np.logaddexp(self._prior_log_b, k * math.log(_LONGEST_TIME))
        self._region = Region.reached_from(*scaled.prior, pad=0)
        self.least_z = self._region.least_z - POLICY_MARGIN
        self.most_z = float(most_log_b) - math.log(scaled.prior_c) + POLICY_MARGIN
        failures = scaled.prior_c + _LONGEST_TIME * (5 + math.exp(-self.least_z / k))
        self.most_c = scaled.prior_c + round(failures)

    def nearest(self, z: Floats, c: Floats) -> tuple[Floats, Floats]:
        """The nearest beliefs that a policy can fairly be asked about."""
        c = np.minimum(c, self.most_c)
        return np.maximum(z, self._region.floor(c, POLICY_MARGIN)), c

    def importance(self, nodes: Floats, c: Floats) -> Floats:
        """Roughly the discounted chance that an episode is in each cell (columns) at each c.

        Under any policy, prior_b / b at the nth failure has a Beta(prior_c, n) distribution.
        """
        k, prior_c = self._scaled.shape, self._scaled.prior_c
        failures = np.minimum(c, 1e10)[:, None] - prior_c
        log_b = nodes + np.log(failures + prior_c)
        shrunk = np.exp(np.minimum(self._prior_log_b - log_b, 0))
        entering = -np.diff(betainc(prior_c, np.maximum(failures, 1), shrunk))
        leaving = -np.diff(betainc(prior_c, failures + 1, shrunk))
        exposure = (np.exp(log_b / k) * (1 - shrunk) ** (1 / k))[:, :-1]
        time = exposure * np.maximum(failures / 2, 1) ** (1 - 1 / k) / 2
        return np.maximum(np.maximum(entering, leaving), 0) * np.exp(-time)
