"""PQN (Gallici et al., 2025) from top to bottom. gamma is 1, and the oracle takes no part.

It is Q-learning on a wide batch. LayerNorm keeps it stable without a replay or a target network.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from torch import Tensor, nn
from torch.nn.functional import mse_loss

from age_env._shared import ByValue, Codec, Indices, Mask
from agents._learners.interface import Numbers, Training, codec_of
from agents._learners.network import Reactive, WeightAverage, start_level
from agents._learners.settings import PQNSettings, risk_unit


class QNetwork(ByValue, nn.Module, kind="agents.sb3:QNetwork"):
    """From observations to the value of every action, in units of `reward_unit`."""

    def __init__(self, codec: Codec, widths: Sequence[int], bumps: int) -> None:
        super().__init__()
        assert codec.menu is not None
        (inputs,), actions = codec.spaces()[0].shape, codec.menu.size
        layers: list[nn.Module] = []
        for width in widths:
            layers += [nn.Linear(inputs, width), nn.LayerNorm(width), nn.ReLU()]
            inputs = width
        self.body = nn.Sequential(*layers)
        self.head = nn.Linear(inputs, 1 + bumps if bumps else actions)
        start_level(self.head)
        self.curves = _curves(bumps, actions) if bumps else None
        self.reward_unit = risk_unit(codec.problem)
        self.num_timesteps = 0

    def forward(self, observations: Tensor) -> Tensor:
        outputs = self.head(self.body(observations))
        return outputs if self.curves is None else outputs @ self.curves

    def taken(self, observations: Tensor, actions: Tensor) -> Tensor:
        """The value of one action each. On a large menu, working out all would take far longer."""
        hidden = self.body(observations)
        if self.curves is not None:
            return (self.head(hidden) * self.curves.T[actions]).sum(dim=1)
        weights, biases = (each.index_select(0, actions) for each in self.head.parameters())
        return (hidden * weights).sum(dim=1) + biases

    @torch.no_grad()
    def q_values(self, observations: Numbers) -> Numbers:
        """In the environment's own rewards, as `optimal_q` gives them."""
        return self(torch.tensor(observations, dtype=torch.float32)).mul_(self.reward_unit).numpy()

    def predict(
        self,
        observation: Numbers,
        state: None = None,
        episode_start: Mask | None = None,
        deterministic: bool = True,
    ) -> tuple[Indices, None]:
        """As in stable-baselines3, but always greedy."""
        return self.q_values(observation).argmax(axis=-1), None


def _curves(bumps: int, actions: int) -> Tensor:
    """Rows over the actions: a constant for the state's value, then bumps with a mean of 0.

    Neighbouring actions share their bumps, so one action's reward teaches the others too.
    """
    places = torch.arange(1, actions + 1) / actions * (bumps - 1)
    rows = (-((places - torch.arange(bumps)[:, None]) ** 2) / 2).exp()
    return torch.cat([torch.ones(1, actions), rows - rows.mean(dim=1, keepdim=True)])


class Rollout(NamedTuple):
    """One entry for each step of each environment."""

    observations: Tensor
    actions: Tensor
    targets: Tensor


def train(settings: PQNSettings, training: Training) -> QNetwork:
    # The network is too small to gain from threads, whose number would change the rounding.
    torch.set_num_threads(1)
    torch.manual_seed(training.seed)
    envs = training.make_env(settings.num_envs)
    network = QNetwork(codec_of(envs), settings.critic, settings.bumps)
    optimizer = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99), fused=True)
    average = WeightAverage(network)
    observations, _ = envs.reset(seed=training.seed)

    while (progress := network.num_timesteps / settings.steps) < 1:
        training.offer(network.num_timesteps, Reactive(network))
        training.offer_values(network.num_timesteps, network.q_values)
        optimizer.param_groups[0]["lr"] = settings.learning_rate * (1 - progress)
        epsilon = np.interp(progress, (0, settings.exploring_share), (1, settings.last_epsilon))

        rollout, observations = collect(network, envs, observations, epsilon, settings.rollout)
        loss = update(network, optimizer, rollout, settings)

        network.num_timesteps += settings.rollout * settings.num_envs
        training.log(network.num_timesteps, value_loss=loss)
        if progress >= 1 - settings.averaged_share:
            average.add()

    average.apply()
    training.offer_values(network.num_timesteps, network.q_values)
    return network


def collect(
    network: QNetwork, envs: VectorEnv, observations: Numbers, epsilon: float, steps: int
) -> tuple[Rollout, Numbers]:
    """Take ε-greedy steps. Return them with one-step targets, and the observations that follow."""
    values, rows = network.q_values(observations), []
    explores = (torch.rand(steps, envs.num_envs) < epsilon).numpy()
    others = torch.randint(values.shape[1], explores.shape).numpy()
    for step in range(steps):
        actions = np.where(explores[step], others[step], values.argmax(axis=1))
        following, rewards, done, _, info = envs.step(actions)
        # One pass serves the next actions, and the targets of the episodes that have just ended.
        last = info.get("final_obs", following)[done]
        values, last_values = np.split(network.q_values(np.r_[following, last]), [len(done)])
        next_values = values.max(axis=1)
        next_values[done] = last_values.max(axis=1)
        # A next value counts by the chance that the episode goes on.
        targets = (rewards + info["discount"] * next_values) / network.reward_unit
        rows.append((observations, actions, targets.astype(np.float32)))
        observations = following
    columns = (torch.tensor(np.concatenate(column)) for column in zip(*rows, strict=True))
    return Rollout(*columns), observations


def update(
    network: QNetwork, optimizer: torch.optim.Optimizer, rollout: Rollout, settings: PQNSettings
) -> float:
    """Learn from one rollout. Return the squared error of its last minibatch."""
    for _ in range(settings.epochs):
        for batch in torch.randperm(len(rollout.targets)).chunk(settings.minibatches):
            values = network.taken(rollout.observations[batch], rollout.actions[batch])
            loss = mse_loss(values, rollout.targets[batch])
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
    return loss.item()
