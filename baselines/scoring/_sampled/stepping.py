"""Letting any agent act in a single environment, a Gymnasium batch or a stable-baselines3 one."""

import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from age_env._shared import Mask

# From a batch of observations, and which of them start an episode, to a batch of actions.
Act = Callable[[Any, Mask], Any]


def steps(agent: Any, env: Any, seed: int, native: bool) -> Iterator[bool]:
    """Step for ever. Each item says whether the step ended an episode."""
    if isinstance(env, gym.Env):
        return _single(Actor(agent, env.action_space), env, seed)
    # Separate environments take seed, seed + 1, ..., which the next seed's run must not share.
    seed *= 1 if native else env.num_envs
    if isinstance(env, gym.vector.VectorEnv):
        return _gymnasium_batch(Actor(agent, env.single_action_space), env, seed)
    return _baselines3_batch(Actor(agent, env.action_space), env, seed)


class Actor:
    """Calls an agent, carries its recurrent state, and checks its actions."""

    def __init__(self, agent: Any, space: gym.Space) -> None:
        require_agent(agent)
        self._agent, self._shape, self._state = agent, space.shape, None

    def __call__(self, observations: Any, starts: Mask) -> Any:
        if hasattr(self._agent, "predict"):
            state = None if starts.all() else self._state
            answer, self._state = predict(self._agent, observations, state, starts)
        else:
            answer = self._agent(observations)
        return answer if self._shape is None else self._checked(answer, observations, len(starts))

    def _checked(self, answer: Any, observations: Any, rows: int) -> Any:
        if isinstance(answer, tuple):
            raise ValueError(
                "the agent returned a tuple. Return the actions alone, or pass the model itself "
                "in place of its predict."
            )
        actions, shape = np.asarray(answer), (rows, *(self._shape or ()))
        if actions.dtype.kind not in "fiub":
            raise ValueError(f"the agent returned {answer!r:.60}. Return an array of actions.")
        if actions.size != math.prod(shape) or (rows > 1 and len(actions) != rows):
            raise ValueError(
                f"the agent returned shape {actions.shape} for a batch of {rows}. It always gets "
                f"a batch of observations: return an action for each row, in the shape {shape}."
            )
        # Raised inside a worker, the environment's own error would end that worker.
        if np.count_nonzero(actions != actions):
            raise ValueError("the agent returned NaN. Check whether it has diverged.")
        # An environment that gives tensors takes tensors.
        return (answer if type(answer) is type(observations) else actions).reshape(shape)


def predict(agent: Any, observations: Any, state: Any, starts: Mask) -> tuple[Any, Any]:
    answer = agent.predict(observations, state=state, episode_start=starts, deterministic=True)
    if not (isinstance(answer, tuple) and len(answer) == 2):
        raise ValueError(
            f"the agent's predict returned {answer!r:.60}. Return the pair (actions, state)."
        )
    return answer


def require_agent(agent: Any) -> None:
    try:
        if not hasattr(agent, "predict"):
            inspect.signature(agent).bind("observations")
    except ValueError:
        pass  # a compiled function may have no signature
    except TypeError:
        raise ValueError(
            "agent must be a function of a batch of observations, or have stable-baselines3's "
            f"predict, got {agent!r:.60}. For a policy(b, c, t), use evaluate or simulate."
        ) from None


def _single(act: Act, env: gym.Env, seed: int) -> Iterator[bool]:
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


def _gymnasium_batch(act: Act, env: gym.vector.VectorEnv, seed: int) -> Iterator[bool]:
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


def _baselines3_batch(act: Act, env: Any, seed: int) -> Iterator[bool]:
    env.seed(seed)
    observations, starts = env.reset(), np.ones(env.num_envs, bool)
    while True:
        observations, _, starts, _ = env.step(act(observations, starts))
        yield bool(starts.any())
