"""How our PPO meets an id: the networks' input, the meaning of their output, and the reward."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from age_env import Problem
from age_env._shared import FAMILY_RANGES, ByValue, Codec
from agents._learners.interface import Numbers
from agents._learners.settings import risk_unit

_FAMILY_UNIT = 20.0  # about the risk of a problem in the middle of the family


class Shaping(ByValue, kind="agents.sb3:View"):
    """For an id that suits networks as it is. An output is the log of an age, in the id's unit."""

    def __init__(self, codec: Codec, problem: Problem | None) -> None:
        (self.width,) = codec.spaces()[0].shape
        self._hides_belief = not codec.view.shows_belief
        self.reward_unit = _FAMILY_UNIT if problem is None else risk_unit(problem)

    def features(self, observations: Numbers) -> Tensor:
        return torch.tensor(observations, dtype=torch.float32)

    def actions(self, outputs: Tensor, observations: Numbers) -> Numbers:
        power = 2 if self._hides_belief else 1  # of (1 + u) / (1 - u) in the id's age
        return np.tanh(outputs.numpy() / (2 * power))[:, None]

    def spread(self, features: Tensor) -> Tensor:
        """The factor on the noise: 1/sqrt(c) while c < 1, where the id shows c.

        A long age pays only if what it teaches is used well. So the noise has to be wide while the
        belief is vague, and narrow afterwards.
        """
        if self._hides_belief:
            return torch.ones(features.shape[:-1])
        return (-features[..., 1]).exp().clamp(min=1)

    def discount_so_far(self, observations: Numbers) -> Numbers:
        """The factor on a step's reward for the time before it. A random end leaves none."""
        return np.ones(len(observations))


class RawShaping(Shaping, kind="agents.sb3:RawView"):
    """Logarithms in, an age in typical lives out, and no clock: the best age ignores t."""

    def __init__(self, codec: Codec, problem: Problem | None) -> None:
        super().__init__(codec, problem)
        self.width = 2
        self._shape, self._discount_rate = codec.problem.shape, codec.problem.discount_rate

    def features(self, observations: Numbers) -> Tensor:
        pace = self._discount_rate * self._typical_life(observations)
        return super().features(np.log([pace, observations[:, 1]]).T / 2 + [1, 0])

    def actions(self, outputs: Tensor, observations: Numbers) -> Numbers:
        return (self._typical_life(observations) * outputs.double().exp().numpy())[:, None]

    def discount_so_far(self, observations: Numbers) -> Numbers:
        return np.exp(-self._discount_rate * observations[:, 2])

    def _typical_life(self, observations: Numbers) -> Numbers:
        return (observations[:, 0] / observations[:, 1]) ** (1 / self._shape)


class FamilyShaping(Shaping, kind="agents.sb3:FamilyView"):
    def spread(self, features: Tensor) -> Tensor:
        """Less wide, and in proportion to 1/shape: the hazard grows as age**shape."""
        least, most = FAMILY_RANGES["shape"]
        return super().spread(features).sqrt() * (least / most) ** (features[..., 2] / 2)


def shaping_of(codec: Codec, problem: Problem | None) -> Shaping:
    """`problem` is None where each episode draws its own. In a plant, this serves one machine."""
    codec = Codec(codec.problem, codec.tail, replace(codec.choices, dials=None))
    if not codec.view.has_odds:
        return RawShaping(codec, problem)
    shows_both = codec.choices.family and codec.view.shows_belief
    return (FamilyShaping if shows_both else Shaping)(codec, problem)
