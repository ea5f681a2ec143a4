"""From each episode's regret to their mean, with an error bar or a warning."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from age_env._shared import ByValue, Floats, Indices
from baselines._output.text import percent
from baselines.oracle import AccuracyWarning
from baselines.scoring._sampled.rare import LEAST_EPISODES

MOST_EPISODES = 10_000_000
# Of the mean. It is about 1 / sqrt(n) if n episodes hold the variance.
_MOST_SKEWNESS = 0.2
_ORACLE_ERROR = 1e-6


class RoughSample(AccuracyWarning):
    """A sampled regret's error bar cannot be trusted."""


@dataclass(frozen=True, eq=False)
class Simulation(ByValue, kind="baselines.scoring:Simulation"):
    """What `play` or `simulate` found.

    Attributes:
        losses: Each episode's raw discounted loss. The oracle plays no part in these, and the
            extra episodes at rare rates are not among them.
        regret: The low-variance estimate of risk / optimal risk - 1.
        stderr: The standard error of `regret`, widened for the sample's skewness and for the
            steps that `tail` cuts off; `inf` for a single episode.
    """

    losses: Floats
    regret: float
    stderr: float


class Tally:
    """The regrets of the plain episodes, and then of the extra ones."""

    def __init__(self, episodes: int, extra: int) -> None:
        self.episodes, self.regrets, self._cut_off = episodes, np.zeros(episodes + extra), 0.0

    def add(
        self, episodes: Indices, regrets: Floats, weights: Floats, tail: Floats | float
    ) -> None:
        """Enter steps with their discount weights. Episodes end when that falls to `tail`."""
        np.add.at(self.regrets, episodes, regrets)
        # What follows the end, if regret went on at its pace in an episode's second half.
        half = np.sqrt(tail)
        self._cut_off += float(regrets @ ((weights < half) * half / (1 - half)))

    def result(self, losses: Floats, stacklevel: int) -> Simulation:
        regret, error, skewness = estimate(self.regrets, self.episodes)
        # Doubled, since that pace is a guess.
        stderr = math.hypot(error, 2 * self._cut_off / self.episodes)
        few = self.episodes < LEAST_EPISODES
        if few or (skewness > _MOST_SKEWNESS and error > max(_ORACLE_ERROR, stderr / 2)):
            cause = (
                f"fewer than {LEAST_EPISODES} episodes can easily miss a rare large loss"
                if few
                else "a few episodes hold most of the variance, as when an agent fails rarely"
            )
            warnings.warn(
                f"the error bar of this regret, {percent(regret)} ± {percent(stderr)}, may be too "
                f"narrow: {cause}. Pass more episodes, or use evaluate if it takes the policy.",
                RoughSample,
                stacklevel=stacklevel + 1,
            )
        return Simulation(losses, regret, stderr)


def estimate(regrets: Floats, episodes: int) -> tuple[float, float, float]:
    """The mean, its standard error and its skewness. Past `episodes` come the extra ones."""
    mean = float(regrets.sum()) / episodes
    if episodes == 1:
        return mean, math.inf, 0.0
    parts = [part for part in np.split(regrets, [episodes]) if len(part)]
    variance = float(sum(len(part) * part.var(ddof=1) for part in parts))
    third = abs(float(sum(((part - part.mean()) ** 3).sum() for part in parts)))
    skewness = third / variance**1.5 if variance > 1e-100 else 0.0
    # A skewed sample is mostly too low. This moves the 95% limit as Cornish-Fisher does.
    return mean, (1 + 0.74 * skewness) * math.sqrt(variance) / episodes, skewness
