"""Which beliefs episodes reach, and how much each counts in the risk at the prior."""

import math

import numpy as np
from scipy.special import betainc

from age_env._shared import Floats
from baselines._bellman.region import POLICY_MARGIN, Region
from baselines._bellman.scaled import ScaledProblem

_LONGEST_TIME = 30.0
_LAST_TIME = 9.3  # an episode ends just before this, in 1 / discount_rate
_LEAST_CHANCE = 1e-10


class Reach:
    def __init__(self, scaled: ScaledProblem) -> None:
        self._scaled = scaled
        k = scaled.shape
        self._prior_log_b = scaled.prior_z + math.log(scaled.prior_c)
        most_log_b = np.logaddexp(self._prior_log_b, k * math.log(_LONGEST_TIME))
        self.region = Region.reached_from(*scaled.prior, pad=0)
        self.least_z = self.region.least_z - POLICY_MARGIN
        self.most_z = float(most_log_b) - math.log(scaled.prior_c) + POLICY_MARGIN
        failures = scaled.prior_c + _LONGEST_TIME * (5 + math.exp(-self.least_z / k))
        self.most_c = scaled.prior_c + round(failures)

    def holds(self, z: Floats, c: Floats) -> np.ndarray:
        """Whether a belief is far enough inside the bounds not to feel them."""
        early = c - self._scaled.prior_c <= (self.most_c - self._scaled.prior_c) / 2
        return early & (z >= self.region.floor(c, 0.01)) & (z <= self.most_z - 1)

    def nearest(self, z: Floats, c: Floats) -> tuple[Floats, Floats]:
        """The nearest beliefs that a policy can fairly be asked about."""
        c = np.minimum(c, self.most_c)
        return np.maximum(z, self.region.floor(c, POLICY_MARGIN)), c

    def visited(self, z: Floats, c: Floats) -> np.ndarray:
        """Whether some policy gets to a belief before its episode ends, by more than a fluke."""
        _, left, exposure, time = self._passage(z, c)
        return self.holds(z, c) & (left > _LEAST_CHANCE) & (np.maximum(exposure, time) < _LAST_TIME)

    def importance(self, nodes: Floats, c: Floats) -> Floats:
        """Roughly the discounted chance that an episode is in each cell (columns) at each c."""
        entered, left, _, time = self._passage(nodes, c[:, None])
        return np.maximum(-np.diff([entered, left]).min(axis=0), 0) * np.exp(-time[:, :-1])

    def _passage(self, z: Floats, c: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The chances of entering and of leaving c above z, and two low estimates of the time.

        Under any policy, prior_b / b at the nth failure has a Beta(prior_c, n) distribution.
        """
        k, prior_c = self._scaled.shape, self._scaled.prior_c
        failures = np.minimum(c, 1e10) - prior_c
        log_b = z + np.log(failures + prior_c)
        shrunk = np.exp(np.minimum(self._prior_log_b - log_b, 0))
        entered, left = (
            betainc(prior_c, n, shrunk) for n in (np.maximum(failures, 1), failures + 1)
        )
        exposure = np.exp(log_b / k) * (1 - shrunk) ** (1 / k)
        return entered, left, exposure, exposure * np.maximum(failures / 2, 1) ** (1 - 1 / k) / 2
