"""PPO for the plant, with one actor and one critic that every machine shares.

It knows that the machines are alike and independent, and it sees only the plant's reward. The
plant's value is then a sum over its machines, and so is the critic's estimate of it. The advantage
of a step is the plant's, so each machine is also credited with the luck of all the others.
"""

from typing import NamedTuple

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.utils import clip_grad_norm_

from age_env._shared import ByValue
from agents._learners.interface import Numbers, Training, codec_of
from agents._learners.network import Network, WeightAverage, network_for
from agents._learners.ppo import MAX_GRAD_NORM, clipped_loss, losses_of
from agents._learners.settings import SharedPPOSettings


class SharedAgent(ByValue, kind="agents.sb3:SharedAgent"):
    """The deterministic agent, for a plant of any number of machines and no distractors."""

    def __init__(self, network: Network) -> None:
        self.network = network

    def __call__(self, observations: Numbers) -> Numbers:
        features, running = _machines_of(np.asarray(observations))
        actions = np.zeros(running.shape, np.float32)
        actions[running] = self.network.predict(features[running])[0][:, 0]
        return actions


class Rollout(NamedTuple):
    """One entry for each step of a machine that was running."""

    features: Tensor
    action_means: Tensor
    actions: Tensor
    values: Tensor
    advantages: Tensor  # the plant's
    crowds: Tensor  # the number of machines that ran in that step of the plant


def train(settings: SharedPPOSettings, training: Training) -> Network:
    torch.set_num_threads(1)
    torch.manual_seed(training.seed)
    envs = training.make_env(settings.num_envs)
    codec = codec_of(envs)
    if codec.choices.dials and codec.choices.dials.distractors:
        raise ValueError(
            "ppo_shared reads each machine's own numbers, and distractors mix those up. "
            "Choose a scenario without distractors."
        )
    network = network_for(codec, training.problem, settings.actor, settings.critic)
    optimizer = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99), fused=True)
    average = WeightAverage(network)
    observations, _ = envs.reset(seed=training.seed)

    while (progress := network.num_timesteps / settings.steps) < 1:
        training.offer(network.num_timesteps, SharedAgent(network))
        noise = settings.noise_at(progress)
        optimizer.param_groups[0]["lr"] = settings.learning_rate * (1 - progress)

        rollout, observations = collect(network, envs, observations, noise, settings.rollout)
        losses = update(network, optimizer, rollout, noise, settings)

        network.num_timesteps += settings.rollout * settings.num_envs
        training.log(network.num_timesteps, **losses)
        if progress >= 1 - (settings.averaged_share or 0):
            average.add()

    average.apply()
    return network


@torch.no_grad()
def collect(
    network: Network, envs: VectorEnv, observations: Numbers, noise: float, steps: int
) -> tuple[Rollout, Numbers]:
    shaping, taken = network.shaping, []
    now = _Running.of(network, observations)
    for _ in range(steps):
        means = network.output(now.features)
        actions = means + noise * shaping.spread(now.features) * torch.randn_like(means)
        applied = np.zeros(now.mask.shape, np.float32)
        applied[now.mask] = shaping.actions(actions, now.features.numpy())[:, 0]
        observations, rewards, done, _, _ = envs.step(applied)
        after = _Running.of(network, observations)
        # The reward is a mean over the machines, and the values are sums.
        total_rewards = rewards * now.mask.shape[1] / shaping.reward_unit
        advantages = total_rewards + ~done * after.total_values - now.total_values
        shared = torch.tensor(np.array([advantages, now.mask.sum(axis=1)], np.float32))
        taken.append((now.features, means, actions, now.values, *shared[:, now.plants]))
        now = after
    return Rollout(*map(torch.cat, zip(*taken, strict=True))), observations


def update(
    network: Network,
    optimizer: torch.optim.Optimizer,
    rollout: Rollout,
    noise: float,
    settings: SharedPPOSettings,
) -> dict[str, float]:
    # The variance of an advantage grows with the number of machines that add their luck to it.
    weights = rollout.crowds**-settings.crowd_power
    weights /= weights.mean()
    advantages = rollout.advantages * weights
    advantages /= advantages.std() + 1e-12
    returns = rollout.values + rollout.advantages

    for _ in range(settings.epochs):
        for batch in torch.randperm(len(returns)).chunk(settings.minibatches):
            features, actions = rollout.features[batch], rollout.actions[batch]
            ratio, _ = network.judge(features, noise, actions, rollout.action_means[batch])
            policy_loss = clipped_loss(ratio, advantages[batch])
            value_loss = (network.value(features) - returns[batch]) ** 2

            optimizer.zero_grad()
            (policy_loss + value_loss * weights[batch]).mean().backward()
            clip_grad_norm_(network.parameters(), MAX_GRAD_NORM, foreach=True)
            optimizer.step()
    return losses_of(policy_loss, value_loss, ratio)


class _Running(NamedTuple):
    """The machines that have not ended. With many machines, most of them have."""

    mask: NDArray[np.bool_]  # by plant and machine
    plants: NDArray[np.intp]  # to which each belongs
    features: Tensor
    values: Tensor
    total_values: Numbers  # by plant

    @classmethod
    def of(cls, network: Network, observations: Numbers) -> "_Running":
        every, mask = _machines_of(observations)
        plants, features = mask.nonzero()[0], network.shaping.features(every[mask])
        values = network.value(features)
        totals = np.bincount(plants, values.numpy(), len(mask)).astype(float)
        return cls(mask, plants, features, values, totals)


def _machines_of(
    observations: Numbers,
) -> tuple[Numbers, NDArray[np.bool_]]:
    """Each machine's two features, and whether it is running."""
    triples = observations.reshape(*observations.shape[:-1], -1, 3)
    return triples[..., :2], triples[..., 2] == 1
