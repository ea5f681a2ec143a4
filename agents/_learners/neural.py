"""The learners that need PyTorch. Each is its settings, and the way to its code.

That code is imported when it is called, so that tracks and reports work without PyTorch.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from age_env import Problem
from age_env._shared import ids
from agents._learners.interface import Description, Training
from agents._learners.settings import LibrarySettings, SharedPPOSettings, ShortPPOSettings

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

    from agents._learners.network import Network


class Library(LibrarySettings["BaseAlgorithm"]):
    def train(self, training: Training) -> "BaseAlgorithm":
        from agents._learners import library

        return library.train(self, training)

    def save(self, model: "BaseAlgorithm") -> bytes:
        from agents._learners import library

        return library.save(model)

    def load(
        self, content: bytes, description: Description, problem: Problem | None
    ) -> "BaseAlgorithm":
        from agents._learners import library

        return library.load(self.algorithm, content, description["seed"])

    def agent_of(self, model: "BaseAlgorithm") -> object:
        from agents._learners import library

        return library.agent_of(model)


@dataclass(frozen=True, kw_only=True)
class WideTD3(Library):
    """TD3 on a wide batch, where the library's loop to draw noise would take most of the run."""

    algorithm: str = "TD3"

    def train(self, training: Training) -> "BaseAlgorithm":
        from agents._learners import library

        assert self.noise is not None
        noise = library.BatchNoise(self.noise, self.num_envs)
        model = library.train(self, training, action_noise=noise)
        model.action_noise = None  # or saving would pickle a reference to our private class
        return model


class ShortPPO(ShortPPOSettings["Network"]):
    def train(self, training: Training) -> "Network":
        from agents._learners import ppo

        return ppo.train(self, training)

    def save(self, model: "Network") -> bytes:
        from agents._learners import network

        return network.save(model)

    def load(self, content: bytes, description: Description, problem: Problem | None) -> "Network":
        from agents._learners import network

        return network.load(content, description, problem)

    def agent_of(self, model: "Network") -> object:
        return model.agent()


class SharedPPO(SharedPPOSettings["Network"]):
    def train(self, training: Training) -> "Network":
        from agents._learners import shared_ppo

        return shared_ppo.train(self, training)

    def save(self, model: "Network") -> bytes:
        from agents._learners import network

        return network.save(model)

    def load(self, content: bytes, description: Description, problem: Problem | None) -> "Network":
        from agents._learners import network

        one_machine = {"env_id": ids.NORMALIZED, "stacked": 1, "recurrent": 0}
        settings = description["settings"] | one_machine
        return network.load(content, {**description, "settings": settings}, problem)

    def agent_of(self, model: "Network") -> object:
        from agents._learners import shared_ppo

        return shared_ppo.SharedAgent(model)
