"""The learners that need PyTorch. Each is its settings, and the way to its code.

That code is imported when it is called, so that tracks and reports work without PyTorch.
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import gymnasium as gym

from age_env import Problem
from age_env._shared import Codec
from agents._learners.interface import Description, Training, codec_of
from agents._learners.settings import (
    LibrarySettings,
    PQNSettings,
    SharedPPOSettings,
    ShortPPOSettings,
)

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

    from agents._learners.network import Network
    from agents._learners.pqn import QNetwork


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
        sizes = "actor", "critic", "stacked", "recurrent"
        return _load_network(content, description, problem, sizes)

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
        return _load_network(content, description, problem, ("actor", "critic"))

    def agent_of(self, model: "Network") -> object:
        from agents._learners import shared_ppo

        return shared_ppo.SharedAgent(model)


class PQN(PQNSettings["QNetwork"]):
    def train(self, training: Training) -> "QNetwork":
        from agents._learners import pqn

        return pqn.train(self, training)

    def save(self, model: "QNetwork") -> bytes:
        from agents._learners import network

        return network.save(model)

    def load(self, content: bytes, description: Description, problem: Problem | None) -> "QNetwork":
        from agents._learners import network, pqn

        sizes = (description["settings"][name] for name in ("critic", "bumps"))
        model = network.load(content, partial(pqn.QNetwork, _codec(description, problem), *sizes))
        model.num_timesteps = description["steps"]
        return model

    def agent_of(self, model: "QNetwork") -> object:
        from agents._learners import network

        return network.Reactive(model)


def _load_network(
    content: bytes, description: Description, problem: Problem | None, sizes: tuple[str, ...]
) -> "Network":
    from agents._learners import network

    settings = description["settings"]
    codec, given = _codec(description, problem), {name: settings[name] for name in sizes}
    model = network.load(content, partial(network.network_for, codec, problem, **given))
    model.num_timesteps, model.noise = description["steps"], settings["last_noise"]
    return model


def _codec(description: Description, problem: Problem | None) -> Codec:
    """That of the environment in which a saved agent was trained."""
    env_id, options = description["settings"]["env_id"], description.get("options", {})
    return codec_of(gym.make(env_id, problem=problem, **options))
