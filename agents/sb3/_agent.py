"""A stable-baselines3 model as an agent that can be scored."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

State = tuple[NDArray[Any], ...] | None


class ModelAgent:
    """The model, behind the statistics of the `VecNormalize` through which it learned, if any."""

    def __init__(self, model: BaseAlgorithm, statistics: VecNormalize | None) -> None:
        self._model, self._statistics = model, statistics

    def predict(
        self,
        observation: NDArray[Any],
        state: State = None,
        episode_start: NDArray[np.bool_] | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], State]:
        seen = self._statistics.normalize_obs(observation) if self._statistics else observation
        return self._model.predict(seen, state, episode_start, deterministic)
