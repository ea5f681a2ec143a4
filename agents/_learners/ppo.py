"""PPO, with or without a memory, from top to bottom. gamma is 1, and the oracle takes no part.

At these sizes stable-baselines3 spends most of its time on bookkeeping for each environment.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import AutoresetMode, VectorEnv
from torch import Tensor
from torch.nn.utils import clip_grad_norm_, parameters_to_vector, vector_to_parameters

from age_env import Problem
from agents._learners.network import Network
from agents._runs.settings import LongSettings, ShortSettings

_CLIP = 0.2


class Rollout(NamedTuple):
    """Each field is indexed by step, then by environment."""

    memories: Tensor
    means: Tensor
    outputs: Tensor  # with noise
    reached: Tensor  # the features after the step, before any reset
    rewards: Tensor
    discounts: Tensor
    going_on: Tensor
    weights: Tensor


def train(
    problem: Problem | None, settings: ShortSettings, seed: int, watch: Callable[[int, Any], object]
) -> Network:
    assert settings.noise is not None
    assert settings.last_noise is not None
    torch.manual_seed(seed)
    sizes = settings.actor, settings.critic, settings.stacked, settings.recurrent
    network = Network(problem, settings.env_id, *sizes)
    network.noise = settings.last_noise
    weights = list(network.parameters())
    optimizer = torch.optim.Adam(weights, betas=(0.9, 0.99), fused=True)
    env = gym.make_vec(
        settings.env_id, settings.num_envs, problem=problem, autoreset_mode=AutoresetMode.SAME_STEP
    )
    observations, _ = env.reset(seed=seed)
    memory = torch.zeros(settings.num_envs, network.width)
    late_total, late_count = torch.zeros_like(parameters_to_vector(weights)).double(), 0

    while (progress := network.num_timesteps / settings.steps) < 1:
        watch(network.num_timesteps, network.agent())
        noise = settings.noise * (settings.last_noise / settings.noise) ** progress
        optimizer.param_groups[0]["lr"] = settings.learning_rate * (1 - progress)
        rollout, observations = _play(network, env, observations, memory, noise, settings.rollout)
        advantages, values = _advantages(network, rollout, settings.gae_lambda)
        risks = -(values + advantages)
        if isinstance(settings, LongSettings):
            risks = -(values + _advantages(network, rollout, settings.critic_lambda)[0])
        variances = (noise * network.view.spread(rollout.memories)) ** 2
        gains = advantages * rollout.weights / (-values) ** settings.risk_power
        gains /= gains.std() + 1e-12
        for _ in range(settings.epochs):
            for rows in torch.randperm(settings.num_envs).chunk(settings.minibatches):
                memories = network.recall(memory[rows], rollout.memories[:, rows])
                taken, gain = rollout.outputs[:, rows], gains[:, rows]
                old, new = taken - rollout.means[:, rows], taken - network.output(memories)
                ratio = ((old**2 - new**2) / (2 * variances[:, rows])).exp()
                actor_loss = -torch.min(ratio * gain, ratio.clamp(1 - _CLIP, 1 + _CLIP) * gain)
                # This is least at the mean risk, as a square is, but counts relative errors.
                log_risk = network.log_risk(memories)
                critic_loss = (log_risk.exp() - risks[:, rows] * log_risk) / -values[:, rows]
                optimizer.zero_grad()
                critic_loss *= settings.critic_weight * rollout.weights[:, rows]
                (actor_loss + critic_loss).mean().backward()
                clip_grad_norm_(weights, 1.0, foreach=True)
                optimizer.step()
        memory = rollout.memories[-1]
        network.num_timesteps += settings.rollout * settings.num_envs
        if progress >= 1 - settings.averaged_share:
            late_total += parameters_to_vector(weights).detach()
            late_count += 1

    if late_count:
        # The last weights alone follow the last few failures.
        vector_to_parameters((late_total / late_count).float(), weights)
    return network


@torch.no_grad()
def _play(
    network: Network, env: VectorEnv, observations: Any, memory: Tensor, noise: float, steps: int
) -> tuple[Rollout, Any]:
    view, tensors, arrays = network.view, [], []
    for shifts in noise * torch.randn(steps, env.num_envs):
        memory = network.remember(memory, view.features(observations))
        means, so_far = network.output(memory), view.discount_so_far(observations)
        outputs = means + shifts * view.spread(memory)
        observations, rewards, ended, _, info = env.step(view.actions(outputs, observations))
        tensors.append((memory, means, outputs, view.features(info.get("final_obs", observations))))
        arrays.append((rewards / so_far / view.reward_unit, info["discount"], ~ended, so_far**0.5))
    stacked = [torch.stack(column) for column in zip(*tensors, strict=True)]
    return Rollout(*stacked, *torch.tensor(np.array(arrays, np.float32)).unbind(1)), observations


@torch.no_grad()
def _advantages(network: Network, rollout: Rollout, gae_lambda: float) -> tuple[Tensor, Tensor]:
    """GAE with the expected stop: the next value counts by the chance that the episode goes on."""
    values = network.value(rollout.memories)
    after = network.remember(rollout.memories.flatten(0, 1), rollout.reached.flatten(0, 1))
    advantages = rollout.rewards + rollout.discounts * network.value(after).view_as(values) - values
    for step in reversed(range(len(values) - 1)):
        advantages[step] += gae_lambda * rollout.going_on[step] * advantages[step + 1]
    return advantages, values
