"""PPO, with or without a memory, from top to bottom. gamma is 1, and the oracle takes no part.

At these sizes stable-baselines3 spends most of its time on bookkeeping for each environment.
The network's policy is Gaussian in the log of the age, or categorical on a menu of actions.
"""

from typing import NamedTuple

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from torch import Tensor
from torch.nn.utils import clip_grad_norm_

from agents._learners.interface import Numbers, Training, codec_of
from agents._learners.network import Network, WeightAverage, network_for
from agents._learners.settings import ShortPPOSettings

CLIP_RANGE = 0.2
MAX_GRAD_NORM = 1.0


class Rollout(NamedTuple):
    """Each field is indexed by step, then by environment."""

    memories: Tensor  # what the actor and the critic read: the observation, and any memory
    choices: Tensor
    before: Tensor  # the policy that made them: its mean, or on a menu their log probability
    next_features: Tensor  # after the step, before any reset
    rewards: Tensor
    discounts: Tensor  # the chance that the episode goes on
    not_done: Tensor  # whether it did
    weights: Tensor  # of a step in the losses. They are 1 but on the raw id, where late steps fade


def train(settings: ShortPPOSettings, training: Training) -> Network:
    # The networks are too small to gain from threads, whose number would change the rounding.
    torch.set_num_threads(1)
    torch.manual_seed(training.seed)
    sizes = settings.actor, settings.critic, settings.stacked, settings.recurrent
    envs = training.make_env(settings.num_envs)
    network = network_for(codec_of(envs), training.problem, *sizes)
    optimizer = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99), fused=True)
    average = WeightAverage(network)
    assert settings.last_noise is not None
    network.noise = settings.last_noise

    observations, _ = envs.reset(seed=training.seed)
    memory = torch.zeros(settings.num_envs, network.width)

    while (progress := network.num_timesteps / settings.steps) < 1:
        training.offer(network.num_timesteps, network.agent())
        noise = settings.noise_at(progress)
        optimizer.param_groups[0]["lr"] = settings.learning_rate * (1 - progress)

        rollout, observations = collect(
            network, envs, observations, memory, noise, settings.rollout
        )
        losses = update(network, optimizer, rollout, memory, noise, settings)

        memory = rollout.memories[-1]
        network.num_timesteps += settings.rollout * settings.num_envs
        training.log(network.num_timesteps, **losses)
        if progress >= 1 - (settings.averaged_share or 0):
            average.add()

    average.apply()
    return network


@torch.no_grad()
def collect(
    network: Network,
    envs: VectorEnv,
    observations: Numbers,
    memory: Tensor,
    noise: float,
    steps: int,
) -> tuple[Rollout, Numbers]:
    """Take `steps` steps in every environment. Return them, and the observations that follow."""
    shaping, tensors, arrays = network.shaping, [], []
    for drawn in network.draw(steps, envs.num_envs):
        memory = network.remember(memory, shaping.features(observations))
        choices, before = network.sample(memory, noise, drawn)
        faded = shaping.discount_so_far(observations)
        observations, rewards, done, _, info = envs.step(network.actions(choices, observations))
        reached = shaping.features(info.get("final_obs", observations))
        tensors.append((memory, choices, before, reached))
        arrays.append((rewards / faded / shaping.reward_unit, info["discount"], ~done, faded**0.5))
    stacked = [torch.stack(column) for column in zip(*tensors, strict=True)]
    return Rollout(*stacked, *torch.tensor(np.array(arrays, np.float32)).unbind(1)), observations


@torch.no_grad()
def gae(network: Network, rollout: Rollout, gae_lambda: float) -> tuple[Tensor, Tensor]:
    """The advantages and the values. A next value counts by the chance that the episode goes on."""
    values = network.value(rollout.memories)
    after = network.remember(rollout.memories.flatten(0, 1), rollout.next_features.flatten(0, 1))
    next_values = network.value(after).view_as(values)
    advantages = rollout.rewards + rollout.discounts * next_values - values
    for step in reversed(range(len(values) - 1)):
        advantages[step] += gae_lambda * rollout.not_done[step] * advantages[step + 1]
    return advantages, values


def update(
    network: Network,
    optimizer: torch.optim.Optimizer,
    rollout: Rollout,
    first_memory: Tensor,
    noise: float,
    settings: ShortPPOSettings,
) -> dict[str, float]:
    """Learn from one rollout. Return the losses of its last minibatch."""
    advantages, values = gae(network, rollout, settings.gae_lambda)
    returns = values + advantages
    if settings.critic_lambda is not None:
        returns = values + gae(network, rollout, settings.critic_lambda)[0]
    advantages = advantages * rollout.weights / (-values) ** settings.risk_power
    advantages /= advantages.std() + 1e-12

    for _ in range(settings.epochs):
        # A minibatch holds whole environments, so that a memory can be made again step by step.
        for envs in torch.randperm(settings.num_envs).chunk(settings.minibatches):
            memories = network.recall(first_memory[envs], rollout.memories[:, envs])
            choices, before = rollout.choices[:, envs], rollout.before[:, envs]
            ratio, bonus = network.judge(memories, noise, choices, before)
            policy_loss = clipped_loss(ratio, advantages[:, envs])

            # This is least at the mean return, as a square is, but counts relative errors.
            log_risk = network.log_risk(memories)
            value_loss = (log_risk.exp() + returns[:, envs] * log_risk) / -values[:, envs]
            value_weight = settings.critic_weight * rollout.weights[:, envs]

            optimizer.zero_grad()
            (policy_loss - bonus + value_loss * value_weight).mean().backward()
            clip_grad_norm_(network.parameters(), MAX_GRAD_NORM, foreach=True)
            optimizer.step()

    relative_errors = (log_risk.exp() + returns[:, envs]) / values[:, envs]
    return losses_of(policy_loss, relative_errors**2, ratio)


def clipped_loss(ratio: Tensor, advantages: Tensor) -> Tensor:
    return -torch.min(ratio * advantages, ratio.clamp(1 - CLIP_RANGE, 1 + CLIP_RANGE) * advantages)


@torch.no_grad()
def losses_of(policy_loss: Tensor, value_loss: Tensor, ratio: Tensor) -> dict[str, float]:
    return {
        "policy_loss": policy_loss.mean().item(),
        "value_loss": value_loss.mean().item(),
        "approx_kl": (ratio - 1 - ratio.log()).mean().item(),
        "clip_fraction": ((ratio - 1).abs() > CLIP_RANGE).float().mean().item(),
    }
