"""A stable-baselines3 model as an agent that can be scored."""

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from age_env._shared import Mask

Numbers = NDArray[np.number]
State = tuple[Numbers, ...] | None


class ModelAgent:
    """The model, behind the statistics of the `VecNormalize` through which it learned, if any.

    It tells scoring nothing about the model, so whoever makes it calls `check_fit`, once.
    """

    def __init__(self, model: BaseAlgorithm, statistics: VecNormalize | None) -> None:
        self._model, self._statistics = model, statistics

    def predict(
        self,
        observation: Numbers,
        state: State = None,
        episode_start: Mask | None = None,
        deterministic: bool = True,
    ) -> tuple[Numbers, State]:
        seen = self._statistics.normalize_obs(observation) if self._statistics else observation
        return self._model.predict(seen, state, episode_start, deterministic)
