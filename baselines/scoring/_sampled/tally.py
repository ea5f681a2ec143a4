"""Each episode's raw loss and regret, and their summary."""

import math
from dataclasses import dataclass

import numpy as np

from age_env._shared import ByValue, Floats, Indices

MOST_EPISODES = 10_000_000


@dataclass(frozen=True, eq=False)
class Simulation(ByValue, kind="baselines.scoring:Simulation"):
    """What `play` or `simulate` found.

    Attributes:
        losses: Each episode's raw discounted loss. The oracle plays no part in these.
        regret: The low-variance estimate of risk / optimal risk - 1.
        stderr: The standard error of `regret`, widened for the steps that `tail` cuts off;
            `inf` for a single episode.
    """

    losses: Floats
    regret: float
    stderr: float


class Tally:
    def __init__(self, episodes: int) -> None:
        self.losses, self.regrets = np.zeros(episodes), np.zeros(episodes)
        self._cut_off = 0.0

    def add(
        self, episodes: Indices, regrets: Floats, weights: Floats, tail: Floats | float
    ) -> None:
        """Enter steps with their discount weights. Episodes end when that falls to `tail`."""
        np.add.at(self.regrets, episodes, regrets)
        # What follows the end, if regret went on at its pace in an episode's second half.
        half = np.sqrt(tail)
        self._cut_off += float(regrets @ ((weights < half) * half / (1 - half)))

    def result(self) -> Simulation:
        # Doubled, since that pace is a guess.
        stderr = math.hypot(standard_error(self.regrets), 2 * self._cut_off / len(self.regrets))
        return Simulation(self.losses, float(self.regrets.mean()), stderr)


def standard_error(samples: Floats) -> float:
    count = len(samples)
    return float(samples.std(ddof=1)) / math.sqrt(count) if count > 1 else math.inf
