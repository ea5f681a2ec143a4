"""Training a built-in agent, with stable-baselines3 or with our own PPO. This imports PyTorch.

To read our own: `ppo` is the run, `network` the actor and the critic, and `views` says how they
see each id.
"""

from collections.abc import Callable
from typing import Any

import torch

from age_env import Problem
from agents._learners import ppo
from agents._learners.network import Network
from agents._runs.settings import Settings, ShortSettings
from agents.sb3 import _learn as library


def train(
    problem: Problem | None,
    settings: Settings,
    seed: int,
    watch: Callable[[int, Any], None] = lambda steps, agent: None,
) -> Any:
    """Train one model. `watch` gets the steps so far and the agent, before every rollout.

    The problem is None in the family id, which draws its own. The oracle takes no part.
    """
    # The networks are too small to gain from threads, whose number would change the rounding.
    torch.set_num_threads(1)
    if isinstance(settings, ShortSettings):
        return ppo.train(problem, settings, seed, watch)
    assert problem is not None
    return library.train(problem, settings, seed, watch)


def agent_of(model: Any) -> Any:
    """The deterministic agent in the bare id: a function, or with a memory an object."""
    return model.agent() if isinstance(model, Network) else library.agent_of(model)
