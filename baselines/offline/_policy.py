"""The one form of policy that both the behaviours and the targets have."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from age_env import SCENARIOS
from age_env._shared import ByValue, Floats, finite_number, non_negative_number
from baselines.scoring import Evaluation, evaluate

PROBLEM = SCENARIOS["default"]

_NEARLY_ONE = np.nextafter(np.float32(1), np.float32(0))


@dataclass(frozen=True)
class NoisyPolicy(ByValue, kind="baselines.offline:NoisyPolicy"):
    """A policy in the normalized id on `default`, whose action is tanh(y / 2) for a normal y.

    y is log((age - min_age) / typical life).

    Attributes:
        mean: The mean of y at c = 1.
        slope: The mean of y is `mean + slope * tanh(log(c) / 2)`.
        noise: The standard deviation of y, which is drawn anew at each step.
    """

    mean: float
    slope: float = 0.0
    noise: float = 0.0

    def __post_init__(self) -> None:
        finite_number("mean", self.mean)
        finite_number("slope", self.slope)
        non_negative_number("noise", self.noise)

    def sample(self, observations: ArrayLike, rng: np.random.Generator) -> NDArray[np.float32]:
        """Draw an action for each observation: (n, 1) for (n, 2), and (1,) for (2,)."""
        if not hasattr(rng, "standard_normal"):
            raise ValueError(f"rng must be a generator, got {rng!r:.60}. Pass default_rng(seed).")
        centres = self._centres(_half_log_c(observations))
        y = centres + self.noise * rng.standard_normal(np.shape(centres))
        # Rounding must not reach an end of the box, where the density is 0.
        return np.tanh(y / 2).clip(-_NEARLY_ONE, _NEARLY_ONE).astype(np.float32)[..., None]

    def log_prob(self, observations: ArrayLike, actions: ArrayLike) -> Floats:
        """The log density of each action, with the Jacobian of tanh: (n,) for n observations."""
        if not self.noise:
            raise ValueError("a policy without noise has no density. Give it a noise above 0.")
        centres, taken = self._centres(_half_log_c(observations)), np.asarray(actions, np.float64)
        if taken.shape not in (np.shape(centres), (*np.shape(centres), 1)):
            raise ValueError(
                f"actions has the shape {taken.shape}, and observations {np.shape(observations)}. "
                "Pass one action for each observation."
            )
        if np.isnan(taken).any():
            raise ValueError("actions holds NaN. Pass numbers between -1 and 1.")
        inside = np.abs(taken := taken.reshape(np.shape(centres))) < 1
        taken = np.where(inside, taken, 0.0)
        z = (2 * np.arctanh(taken) - centres) / self.noise
        log_density = -(z**2) / 2 - math.log(self.noise * math.sqrt(2 * math.pi))
        return np.where(inside, log_density + math.log(2) - np.log1p(-(taken**2)), -np.inf)[()]

    def median_age(self, b: ArrayLike, c: ArrayLike, t: ArrayLike = 0.0) -> Floats:
        """The age without the noise: a policy for `evaluate` and `policy_values`."""
        typical_life = np.divide(b, c) ** (1 / PROBLEM.shape)
        return PROBLEM.effective_min_age + typical_life * np.exp(self._centres(np.log(c) / 2))

    @property
    def risk(self) -> float:
        """The exact expected loss of an episode, noise included: minus the expected return."""
        return _evaluation(self).risk

    @property
    def regret(self) -> float:
        """risk / optimal risk - 1."""
        return _evaluation(self).regret

    def _centres(self, half_log_c: Floats) -> Floats:
        return self.mean + self.slope * np.tanh(half_log_c)


@lru_cache(maxsize=256)
def _evaluation(policy: NoisyPolicy) -> Evaluation:
    return evaluate(PROBLEM, policy.median_age, noise=policy.noise)


def _half_log_c(observations: ArrayLike) -> Floats:
    seen = np.asarray(observations, np.float64)
    if seen.shape[-1:] != (2,):
        raise ValueError(
            f"observations has the shape {seen.shape}. Pass those of AgeReplacementNormalized-v0, "
            "which have two numbers each."
        )
    if not np.isfinite(seen).all():
        raise ValueError("observations holds NaN or infinity. Pass those of a dataset.")
    return seen[..., 1]
