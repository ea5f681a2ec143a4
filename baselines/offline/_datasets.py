"""Logged episodes, made from a seed.

The order of the draws and the size of a batch are part of each dataset, and a stored sample pins
them. A change needs a new name.
"""

from collections.abc import Mapping
from types import MappingProxyType

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from age_env._shared import whole_number
from baselines.offline._policy import PROBLEM, NoisyPolicy

Rows = dict[str, np.ndarray]

BEHAVIOURS: Mapping[str, NoisyPolicy] = MappingProxyType(
    {
        "medium": NoisyPolicy(-0.6, noise=0.3),
        "reckless": NoisyPolicy(-0.3, noise=0.3),
        "timid": NoisyPolicy(-1.2, noise=0.3),
        "narrow": NoisyPolicy(-0.6, noise=0.05),
    }
)
MAX_STEPS = 10_000_000

_BATCH = 1024


def dataset(name: str, steps: int = 100_000, seed: int = 0) -> Rows:
    """Episodes of AgeReplacementNormalized-v0 on `default`, as a dict of arrays with a row a step.

    Args:
        name: The behaviour: "medium", "reckless", "timid" or "narrow".
        steps: The number of rows, up to 10,000,000. A smaller dataset is the start of a larger one.
        seed: Fixes the rates, the parts and the behaviour's noise.

    Returns:
        `episode`, `step`, `observation`, `action`, `reward`, `next_observation`, `terminated`,
        `truncated`, `discount` and `log_prob`, episode after episode. `discount` is the chance
        that the episode goes on after the step, and `log_prob` the behaviour's log density of the
        action. If `steps` cuts the last episode off, its last row is `truncated`.
    """
    if not isinstance(name, str) or name not in BEHAVIOURS:
        raise ValueError(f"unknown dataset {name!r:.60}. Choose from {', '.join(BEHAVIOURS)}.")
    steps = whole_number("steps", steps, most=MAX_STEPS)
    random = np.random.default_rng(whole_number("seed", seed, least=0, most=2**64 - 1))
    env = gym.make_vec("AgeReplacementNormalized-v0", _BATCH, problem=PROBLEM)
    rows: Rows = {}
    filled = episodes = 0
    while filled < steps:
        batch = _first_episodes(BEHAVIOURS[name], env, random)
        batch["episode"] += episodes
        kept = min(len(batch["step"]), steps - filled)
        for key, column in batch.items():
            if key not in rows:
                rows[key] = np.empty((steps, *column.shape[1:]), column.dtype)
            rows[key][filled : filled + kept] = column[:kept]
        filled, episodes = filled + kept, episodes + _BATCH
    rows["truncated"][-1] = not rows["terminated"][-1]
    return rows


def _first_episodes(behaviour: NoisyPolicy, env: VectorEnv, random: np.random.Generator) -> Rows:
    """One episode from each environment. Taking those that end first would favour short ones."""
    observations, _ = env.reset(seed=int(random.integers(2**63)))
    running = np.arange(env.num_envs)
    steps: list[Rows] = []
    while running.size:
        actions = behaviour.sample(observations, random)
        reached, rewards, terminated, truncated, info = env.step(actions)
        step = {
            "episode": np.arange(env.num_envs),
            "step": np.full(env.num_envs, len(steps)),
            "observation": observations,
            "action": actions,
            "reward": rewards,
            "next_observation": reached,
            "terminated": terminated,
            "truncated": truncated,
            "discount": info["discount"],
        }
        steps.append({key: column[running] for key, column in step.items()})
        observations, running = reached, running[~terminated[running]]
    order = np.argsort(np.concatenate([step["episode"] for step in steps]), kind="stable")
    rows = {key: np.concatenate([step[key] for step in steps])[order] for key in steps[0]}
    return rows | {"log_prob": behaviour.log_prob(rows["observation"], rows["action"])}
