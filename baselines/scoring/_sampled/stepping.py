"""Letting any agent act in a single environment, a Gymnasium batch or a stable-baselines3 one."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from age_env._shared import Mask

# From a batch of observations, and which of them start an episode, to a batch of actions.
Act = Callable[[Any, Mask], Any]


class Move(NamedTuple):
    """What one call of `step` returned. `live` is false for environments that it only reset."""

    observations: Any
    rewards: Any
    terminated: Any
    truncated: Any
    info: Any
    ended: bool  # in any environment
    live: Any = True


def moves(act: Act, env: Any, seed: int) -> Iterator[Move | None]:
    """Step for ever. None marks a call of `reset`."""
    if isinstance(env, gym.Env):
        return _single(act, env, seed)
    if isinstance(env, gym.vector.VectorEnv):
        return _gymnasium_batch(act, env, seed)
    return _baselines3_batch(act, env, seed)


def _single(act: Act, env: gym.Env, seed: int) -> Iterator[Move | None]:
    # A seed for each episode gives every agent the same parts.
    seeds = np.random.default_rng([seed, 1])
    while True:
        observations = _batch_of_one(env.reset(seed=seed)[0])
        seed, starts, over = int(seeds.integers(2**63)), True, False
        yield None
        while not over:
            action = act(observations, np.array([starts]))[0]
            observation, reward, terminated, truncated, _ = env.step(action)
            observations, starts, over = (
                _batch_of_one(observation),
                False,
                bool(terminated or truncated),
            )
            yield Move(observations, reward, terminated, truncated, {}, over)


def _batch_of_one(observation: Any) -> Any:
    if isinstance(observation, dict):
        return {key: _batch_of_one(part) for key, part in observation.items()}
    if isinstance(observation, tuple):
        return tuple(map(_batch_of_one, observation))
    return (observation if hasattr(observation, "shape") else np.asarray(observation))[None]


def _gymnasium_batch(act: Act, env: gym.vector.VectorEnv, seed: int) -> Iterator[Move | None]:
    stated = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
    mode = AutoresetMode(getattr(env.unwrapped, "autoreset_mode", stated))
    observations, _ = env.reset(seed=seed)
    starts, ended = np.ones(env.num_envs, bool), np.zeros(env.num_envs, bool)
    yield None
    while True:
        observations, rewards, terminated, truncated, info = env.step(act(observations, starts))
        before, ended = ended, np.asarray(terminated | truncated, bool)
        starts, live = (before, ~before) if mode is AutoresetMode.NEXT_STEP else (ended, True)
        yield Move(observations, rewards, terminated, truncated, info, bool(ended.any()), live)
        if mode is AutoresetMode.DISABLED and ended.any():
            observations, _ = env.reset(options={"reset_mask": ended.copy()})
            yield None


def _baselines3_batch(act: Act, env: Any, seed: int) -> Iterator[Move | None]:
    env.seed(seed)
    observations, starts = env.reset(), np.ones(env.num_envs, bool)
    yield None
    while True:
        observations, rewards, starts, infos = env.step(act(observations, starts))
        cut = np.zeros(env.num_envs, bool)
        for row in np.flatnonzero(starts):
            cut[row] = infos[row].get("TimeLimit.truncated", False)
        yield Move(observations, rewards, starts & ~cut, cut, infos, bool(starts.any()))
