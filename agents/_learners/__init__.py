"""Training and loading a built-in agent. PyTorch is imported only for one that needs it.

To read our own PPO: `ppo` is the run, `network` the actor and the critic, and `views` says how they
see each id. `library` runs stable-baselines3, through `vec_env` and with `callbacks`. `fitted_q`
is the offline agent.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym

from age_env import Problem
from agents._learners import fitted_q
from agents._runs.records import damaged
from agents._runs.saved import DESCRIPTION, FIX, PackedAgent, SavedAgent, model_file, read_agent
from agents._runs.settings import (
    FAMILY_ID,
    FITTED_Q,
    MEMORY_ID,
    SHORT_PPO,
    NetworkSettings,
    Settings,
    ShortSettings,
    require_training,
)
from baselines.scoring import as_policy


def train(
    problem: Problem | None,
    settings: Settings,
    seed: int,
    watch: Callable[[int, Any], object] = lambda steps, agent: None,
    dataset: Mapping[str, Any] | None = None,
) -> Any:
    """Train one model. `watch` gets the steps so far and the agent, before every rollout.

    The problem is None in the family id, which draws its own. An offline agent reads only
    `dataset`. The oracle takes no part.
    """
    if not isinstance(settings, NetworkSettings):
        assert dataset is not None
        return fitted_q.fit(dataset, **settings.options)
    import torch

    # The networks are too small to gain from threads, whose number would change the rounding.
    torch.set_num_threads(1)
    if isinstance(settings, ShortSettings):
        from agents._learners import ppo

        return ppo.train(problem, settings, seed, watch)
    from agents._learners import library

    assert problem is not None
    return library.train(problem, settings, seed, watch)


def agent_of(model: Any) -> Any:
    """The deterministic agent in the bare id: a function, or with a memory an object."""
    if isinstance(model, fitted_q.FittedQ):
        return model
    if hasattr(model, "agent"):
        return model.agent()
    from agents._learners import library

    return library.agent_of(model)


def load_agent(folder: str | Path) -> SavedAgent:
    """Load a folder that `age-rl train` wrote. This unpickles: load only agents that you trust."""
    packed, problem = read_agent(folder)
    description, model = packed.description, _model(packed, problem, folder)
    agent, policy, env_id = agent_of(model), None, description["settings"]["env_id"]
    if env_id not in (MEMORY_ID, FAMILY_ID):
        policy = as_policy(agent, gym.make(env_id, problem=problem))
    track = description.get("track", "control")
    return SavedAgent(problem, policy, model, description, agent, track)


def _model(packed: PackedAgent, problem: Problem | None, folder: str | Path) -> Any:
    algorithm = packed.description["settings"]["algorithm"]
    require_training(algorithm)
    if algorithm == FITTED_Q:
        return fitted_q.load(packed.model)
    if algorithm != SHORT_PPO:
        from agents._learners import library

        return library.load(algorithm, packed.model, packed.description["seed"])
    from agents._learners import network

    try:
        return network.load(problem, packed)
    except (RuntimeError, TypeError):
        cause = f"it does not fit {model_file(packed.description)}"
        raise damaged(Path(folder, DESCRIPTION), cause, FIX) from None
