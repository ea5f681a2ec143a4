"""The beliefs that a table must cover."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv

from age_env._shared import Floats
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stage import longest_age

# To interpolate near the prior, `evaluate` asks a policy this far outside the region.
POLICY_MARGIN = 2.0
# Room for the rates that the outermost beliefs allow, and for the nodes that feel the axis end.
_ROOM = 1.8


@dataclass(frozen=True)
class Region:
    least_log_b: float
    least_z: float

    @classmethod
    def reached_from(cls, z: Floats, c: Floats, pad: float = 0.01) -> "Region":
        """b never falls, and c / b follows a rate that the first belief allows (but for 1e-12)."""
        most_rate = gammainccinv(c, 1e-12) / c
        return cls(float(np.min(z + np.log(c))) - pad, float(np.min(z - np.log(most_rate))) - pad)

    def floor(self, c: Floats, margin: float = 0.0) -> Floats:
        """The least z at each c."""
        return np.maximum(self.least_log_b - np.log(c), self.least_z) - margin

    @property
    def axis_start(self) -> float:
        return self.least_z - POLICY_MARGIN - _ROOM


def highest_z(scaled: ScaledProblem) -> float:
    """Above this the risk is c2 Γ(k + 1) exp(-z), to about eight digits."""
    k = scaled.shape
    second_order = math.lgamma(2 * k + 1) - math.lgamma(k + 1) + math.log1p(1 / scaled.prior_c)
    no_planning = (k - 1) * math.log(longest_age(k)) + math.log(k * scaled.failure_cost)
    return max(second_order + 18, no_planning, scaled.prior_z + 2)
