"""Letting any agent act in a single environment, a Gymnasium batch or a stable-baselines3 one."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from baselines.scoring._agents import Actor


def actor_in(env: Any, agent: Any, deterministic: bool) -> Actor:
    batched = isinstance(env, gym.vector.VectorEnv)
    return Actor(agent, env.single_action_space if batched else env.action_space, deterministic)


def steps(act: Actor, env: Any, seed: int, native: bool) -> Iterator[bool]:
    """Step for ever. Each item says whether the step ended an episode."""
    if isinstance(env, gym.Env):
        return _single(act, env, seed)
    # Separate environments take seed, seed + 1, ..., which the next seed's run must not share.
    seed *= 1 if native else env.num_envs
    if isinstance(env, gym.vector.VectorEnv):
        return _gymnasium_batch(act, env, seed)
    return _baselines3_batch(act, env, seed)


def _single(act: Actor, env: gym.Env, seed: int) -> Iterator[bool]:
    # A seed for each episode gives every agent the same items.
    seeds = np.random.default_rng([seed, 1])
    while True:
        observation, _ = env.reset(seed=seed)
        seed, starts, over = int(seeds.integers(2**63)), True, False
        while not over:
            action = act(_batch_of_one(observation), np.array([starts]))[0]
            observation, _, terminated, truncated, _ = env.step(action)
            starts, over = False, bool(terminated or truncated)
            yield over


def _batch_of_one(observation: Any) -> Any:
    if isinstance(observation, dict):
        return {key: _batch_of_one(part) for key, part in observation.items()}
    if isinstance(observation, tuple):
        return tuple(map(_batch_of_one, observation))
    return (observation if hasattr(observation, "shape") else np.asarray(observation))[None]


def _gymnasium_batch(act: Actor, env: gym.vector.VectorEnv, seed: int) -> Iterator[bool]:
    stated = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
    mode = AutoresetMode(getattr(env.unwrapped, "autoreset_mode", stated))
    observations, _ = env.reset(seed=seed)
    starts, ended = np.ones(env.num_envs, bool), np.zeros(env.num_envs, bool)
    while True:
        observations, _, terminated, truncated, _ = env.step(act(observations, starts))
        before, ended = ended, np.asarray(terminated | truncated, bool)
        starts = before if mode is AutoresetMode.NEXT_STEP else ended
        if mode is AutoresetMode.DISABLED and ended.any():
            observations, _ = env.reset(options={"reset_mask": ended.copy()})
        yield bool(ended.any())


def _baselines3_batch(act: Actor, env: Any, seed: int) -> Iterator[bool]:
    env.seed(seed)
    observations, starts = env.reset(), np.ones(env.num_envs, bool)
    while True:
        observations, _, starts, _ = env.step(act(observations, starts))
        yield bool(starts.any())
