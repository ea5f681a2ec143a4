"""The actor and the critic of our PPO, and the memory from which both read."""

import io
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from age_env import Problem
from age_env._shared import ByValue, Codec, Mask
from agents._learners.interface import Actions, Description, Numbers
from agents._learners.shaping import shaping_of

_START = slice(2, 3)  # the flag on an episode's first observation, where the belief is hidden

Module = TypeVar("Module", bound=nn.Module)


class Network(ByValue, nn.Module, kind="agents.sb3:Network"):
    """A memory is a row of numbers: the latest features, then older ones or the cell's state.

    The policy is Gaussian in the log age. `value(memory) * shaping.reward_unit` is the critic's
    expected return in the problem's units.
    """

    _FORMAT = 3
    noise = 0.0  # that of the end of training

    def __init__(
        self,
        codec: Codec,
        problem: Problem | None,
        actor: Sequence[int],
        critic: Sequence[int],
        stacked: int,
        recurrent: int,
    ) -> None:
        super().__init__()
        self.shaping = shaping_of(codec, problem)
        self.width = stacked * self.shaping.width + recurrent
        self.cell = nn.GRUCell(self.shaping.width, recurrent) if recurrent else None
        self.actor = _layers(self.width, actor, codec.choices.actions or 1)
        self.critic = _layers(self.width, critic, 1)
        self.num_timesteps = 0

    def _load(self, data: Description, version: int) -> None:
        vars(self).update({"shaping" if name == "view" else name: it for name, it in data.items()})

    # The memory

    def remember(self, memory: Tensor, features: Tensor) -> Tensor:
        """The memory after one more observation. A new episode clears it first."""
        seen = self.shaping.width
        if self.width == seen:
            return features
        kept = 1 - features[:, _START]
        if self.cell is None:
            return torch.cat([features, memory[:, :-seen] * kept], dim=1)
        return torch.cat([features, self.cell(features, memory[:, seen:] * kept)], dim=1)

    def recall(self, before: Tensor, memories: Tensor) -> Tensor:
        """A rollout's memories as the present weights make them, from the one `before` it."""
        if self.cell is None:
            return memories
        seen = self.shaping.width
        features, states = memories[..., :seen], [before[:, seen:]]
        for step, kept in zip(features, 1 - features[..., _START], strict=True):
            states.append(self.cell(step, states[-1] * kept))
        return torch.cat([features, torch.stack(states[1:])], dim=2)

    # The critic

    def log_risk(self, memory: Tensor) -> Tensor:
        """The critic works in logarithms, since risks span orders of magnitude."""
        return self.critic(memory)[..., 0]

    def value(self, memory: Tensor) -> Tensor:
        return -self.log_risk(memory).exp()

    # The policy. Its choice is a log age, which `actions` turns into the environment's action

    def output(self, memory: Tensor) -> Tensor:
        """The likeliest choice."""
        return self.actor(memory)[..., 0]

    def draw(self, *shape: int) -> Tensor:
        """The random numbers for `sample`."""
        return torch.randn(shape)

    def sample(self, memory: Tensor, noise: float, drawn: Tensor) -> tuple[Tensor, Tensor]:
        """Random choices, and what `judge` needs to know of the policy that made them."""
        means = self.output(memory)
        return means + noise * drawn * self.shaping.spread(memory), means

    def judge(
        self, memory: Tensor, noise: float, choices: Tensor, before: Tensor
    ) -> tuple[Tensor, Tensor | float]:
        """Each choice's probability over what it was `before`, and any bonus for exploring."""
        variances = (noise * self.shaping.spread(memory)) ** 2
        gain = (choices - before) ** 2 - (choices - self.output(memory)) ** 2
        return (gain / (2 * variances)).exp(), 0.0

    def actions(self, choices: Tensor, observations: Numbers) -> Actions:
        return self.shaping.actions(choices, observations)

    @torch.no_grad()
    def predict(
        self,
        observation: Numbers,
        state: Numbers | None = None,
        episode_start: Mask | None = None,
        deterministic: bool = True,
    ) -> tuple[Actions, Numbers]:
        """As in stable-baselines3, but without noise unless asked. The state is the memory."""
        batch = np.atleast_2d(observation)
        memory = torch.zeros(len(batch), self.width) if state is None else torch.tensor(state)
        if episode_start is not None:
            memory[torch.tensor(episode_start, dtype=torch.bool).reshape(-1)] = 0
        memory = self.remember(memory, self.shaping.features(batch))
        if deterministic:
            choices = self.output(memory)
        else:
            choices, _ = self.sample(memory, self.noise, self.draw(len(batch)))
        actions = self.actions(choices, batch)
        return actions if np.ndim(observation) > 1 else actions[0], memory.numpy()

    def agent(self) -> "Network | Reactive":
        """Without a memory it is a plain function, which can be scored exactly."""
        return self if self.width > self.shaping.width else Reactive(self)


class MenuNetwork(Network, kind="agents.sb3:MenuNetwork"):
    """The policy is categorical, with a logit for each action on the menu.

    It learns its own spread, and the bonus for its entropy has the weight `noise` squared. Near
    the best age, a policy's variance is in proportion to that weight.
    """

    def output(self, memory: Tensor) -> Tensor:
        return self.actor(memory).argmax(dim=-1)

    def draw(self, *shape: int) -> Tensor:
        return torch.rand(shape)

    def sample(self, memory: Tensor, noise: float, drawn: Tensor) -> tuple[Tensor, Tensor]:
        chances = self.actor(memory).softmax(dim=-1)
        # Scaled by the rounded total, so that an action without any chance is never drawn.
        totals = chances.cumsum(dim=-1)
        choices = torch.searchsorted(totals, (1 - drawn[:, None]) * totals[:, -1:])
        return choices[:, 0], chances.gather(-1, choices)[:, 0].log()

    def judge(
        self, memory: Tensor, noise: float, choices: Tensor, before: Tensor
    ) -> tuple[Tensor, Tensor | float]:
        logs = self.actor(memory).log_softmax(dim=-1)
        entropy = -(logs.exp() * logs).sum(dim=-1)
        ratio = (logs.gather(-1, choices[..., None])[..., 0] - before).exp()
        return ratio, noise**2 * entropy

    def actions(self, choices: Tensor, observations: Numbers) -> Actions:
        return choices.numpy()


def network_for(
    codec: Codec,
    problem: Problem | None,
    actor: Sequence[int],
    critic: Sequence[int],
    stacked: int = 1,
    recurrent: int = 0,
) -> Network:
    kind = Network if codec.menu is None else MenuNetwork
    return kind(codec, problem, actor, critic, stacked, recurrent)


class Predicts(Protocol):
    def predict(self, observation: Numbers) -> tuple[Actions, Numbers | None]: ...


class Reactive(ByValue, kind="agents.sb3:NetworkAgent"):
    """A network without a memory, as a function of its observations."""

    def __init__(self, network: Predicts) -> None:
        self.network = network

    def __call__(self, observations: Numbers) -> Actions:
        return self.network.predict(observations)[0]


class WeightAverage:
    """The mean of a network's late weights. The last ones alone follow the last few failures."""

    def __init__(self, network: nn.Module) -> None:
        self._network = network
        self._total = torch.zeros((), dtype=torch.float64)
        self._count = 0

    def add(self) -> None:
        weights = parameters_to_vector(self._network.parameters())
        self._total = self._total + weights.detach().double()
        self._count += 1

    def apply(self) -> None:
        if self._count:
            vector_to_parameters((self._total / self._count).float(), self._network.parameters())


def save(network: nn.Module) -> bytes:
    torch.save(dict(network.state_dict()), buffer := io.BytesIO())
    return buffer.getvalue()


def load(content: bytes, make: Callable[[], Module]) -> Module:
    with torch.random.fork_rng(devices=[]):  # new layers draw their first weights
        network = make()
    network.load_state_dict(torch.load(io.BytesIO(content), weights_only=True))
    return network


def _layers(inputs: int, widths: Sequence[int], outputs: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for width in widths:
        layers += [nn.Linear(inputs, width), nn.SiLU()]
        inputs = width
    start_level(last := nn.Linear(inputs, outputs))
    return nn.Sequential(*layers, last)


def start_level(last: nn.Linear) -> None:
    """Let all outputs start near 0. A Q-learner would chase the greatest of many random ones."""
    last.weight.data *= 0.1
    nn.init.zeros_(last.bias)
