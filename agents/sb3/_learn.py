"""One training run of stable-baselines3, from top to bottom. The oracle takes no part in it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import stable_baselines3
import torch
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from age_env import Problem
from agents._runs.settings import AveragedSettings, Settings, risk_unit
from agents.sb3._vec_env import VecEnvAdapter
from baselines.scoring import Policy, as_policy

_MOST_REPLAY = 1_000_000


def train(
    problem: Problem,
    settings: Settings,
    seed: int,
    watch: Callable[[int, Policy], None] = lambda steps, policy: None,
) -> BaseAlgorithm:
    """Train one agent. `watch` gets the steps so far and the policy, before every rollout."""
    # The networks are too small to gain from threads, whose number would change the rounding.
    torch.set_num_threads(1)
    batch = gym.make_vec(
        settings.env_id, settings.num_envs, problem=problem, autoreset_mode=AutoresetMode.SAME_STEP
    )
    env = VecEnvAdapter(batch, settings.reward_scale * risk_unit(problem))
    model = getattr(stable_baselines3, settings.algorithm)(
        "MlpPolicy",
        env,
        gamma=1.0,
        learning_rate=partial(_falling, settings.learning_rate),
        seed=seed,
        device="cpu",
        **_arguments(settings),
    )
    # The default logger leaves an empty folder behind for each run.
    model.set_logger(Logger(None, []))
    policy = policy_of(model, problem, settings.env_id)
    callbacks: list[BaseCallback] = [_BeforeRollout(lambda: watch(model.num_timesteps, policy))]
    if settings.last_noise is not None:
        callbacks.append(_BeforeRollout(partial(_set_ppo_noise, model, settings)))
    if settings.expected_stop:
        callbacks.append(_ExpectedStop(env))
    if isinstance(settings, AveragedSettings):
        callbacks.append(_AverageWeights(since=(1 - settings.averaged_share) * settings.steps))
    model.learn(settings.steps, callbacks, log_interval=None)
    return model


def policy_of(model: BaseAlgorithm, problem: Problem, env_id: str) -> Policy:
    """The deterministic policy of the model's current weights."""
    env = gym.make(env_id, problem=problem)
    return as_policy(lambda observations: model.predict(observations, deterministic=True)[0], env)


def _arguments(settings: Settings) -> dict[str, Any]:
    on_policy = settings.algorithm == "PPO"
    networks: dict[str, Any] = {
        "net_arch": {
            "pi": list(settings.actor),
            "vf" if on_policy else "qf": list(settings.critic),
        },
        "activation_fn": getattr(torch.nn, settings.activation),
        "optimizer_kwargs": {"fused": True, "eps": 1e-5 if on_policy else 1e-8},
    }
    arguments = {**settings.options, "policy_kwargs": networks}
    if not on_policy:
        arguments["buffer_size"] = min(settings.steps + settings.num_envs, _MOST_REPLAY)
    if settings.noise is not None and on_policy:
        networks["log_std_init"] = math.log(settings.noise)
    elif settings.noise is not None:
        arguments["action_noise"] = NormalActionNoise(np.zeros(1), np.full(1, settings.noise))
    return arguments


def _falling(first: float, share_left: float) -> float:
    # The last rollout passes the budget, which would make the rate negative.
    return first * max(share_left, 0.0)


def _set_ppo_noise(model: Any, settings: Settings) -> None:
    """Left to learn its own noise, PPO shrinks it until the gradient drowns in the failures."""
    first, last = settings.noise, settings.last_noise
    assert first is not None
    assert last is not None
    log_std = math.log(first) + math.log(last / first) * model.num_timesteps / settings.steps
    model.policy.log_std.requires_grad_(False).fill_(log_std)


class _BeforeRollout(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self._call = call

    def _on_rollout_start(self) -> None:
        self._call()

    def _on_step(self) -> bool:
        return True


class _AverageWeights(BaseCallback):
    """End on the mean of the late weights. The last ones alone follow the last few failures."""

    def __init__(self, since: float) -> None:
        super().__init__()
        self._since = since
        self._total = torch.zeros((), dtype=torch.float64)
        self._count = 0

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps >= self._since:
            weights = parameters_to_vector(self.model.policy.parameters())
            self._total = self._total + weights.detach().double()
            self._count += 1

    def _on_training_end(self) -> None:
        if self._count:
            mean = (self._total / self._count).float()
            vector_to_parameters(mean, self.model.policy.parameters())

    def _on_step(self) -> bool:
        return True


class _ExpectedStop(BaseCallback):
    """Make the one-step target r + discount * V(next), where it was r + (not stopped) * V(next).

    The normalized id goes on with probability `discount`, so the two have the same mean.
    """

    model: Any

    def __init__(self, env: VecEnvAdapter) -> None:
        super().__init__()
        self._env = env

    def _on_step(self) -> bool:
        if isinstance(self.model, stable_baselines3.PPO):
            info = self._env.last_info
            reached = torch.as_tensor(info.get("final_obs", self.locals["new_obs"]))
            with torch.no_grad():
                values = self.model.policy.predict_values(reached).numpy().ravel()
            # In place, before PPO stores them, as it does itself at a time limit.
            self.locals["rewards"] += (info["discount"] - ~self.locals["dones"]) * values
        return True

    def _on_rollout_end(self) -> None:
        if not isinstance(self.model, stable_baselines3.PPO):
            # A rollout of SAC or TD3 is one step of the batch.
            replay = self.model.replay_buffer
            replay.dones[replay.pos - 1] = 1 - self._env.last_info["discount"]
