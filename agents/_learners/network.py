"""The actor and the critic of our PPO, and the memory from which both read."""

import io
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from age_env import Problem
from age_env._shared import ByValue, Mask
from agents._learners.interface import Description, Numbers
from agents._learners.views import view_of

_START = slice(2, 3)  # the memory id's flag on an episode's first observation


class Network(ByValue, nn.Module, kind="agents.sb3:Network"):
    """A memory is a row of numbers: the latest features, then older ones or the cell's state.

    `value(memory) * view.reward_unit` is the critic's expected return in the problem's units.
    """

    noise = 0.0  # that of the end of training

    def __init__(
        self,
        problem: Problem | None,
        env_id: str,
        actor: Sequence[int],
        critic: Sequence[int],
        stacked: int,
        recurrent: int,
    ) -> None:
        super().__init__()
        self.view = view_of(env_id, problem)
        self.width = stacked * self.view.width + recurrent
        self.cell = nn.GRUCell(self.view.width, recurrent) if recurrent else None
        self.actor = _layers(self.width, actor)
        self.critic = _layers(self.width, critic)
        self.num_timesteps = 0

    def remember(self, memory: Tensor, features: Tensor) -> Tensor:
        """The memory after one more observation. A new episode clears it first."""
        seen = self.view.width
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
        features, states = memories[..., : self.view.width], [before[:, self.view.width :]]
        for step, kept in zip(features, 1 - features[..., _START], strict=True):
            states.append(self.cell(step, states[-1] * kept))
        return torch.cat([features, torch.stack(states[1:])], dim=2)

    def output(self, memory: Tensor) -> Tensor:
        return self.actor(memory)[..., 0]

    def log_risk(self, memory: Tensor) -> Tensor:
        """The critic works in logarithms, since risks span orders of magnitude."""
        return self.critic(memory)[..., 0]

    def value(self, memory: Tensor) -> Tensor:
        return -self.log_risk(memory).exp()

    @torch.no_grad()
    def predict(
        self,
        observation: Numbers,
        state: Numbers | None = None,
        episode_start: Mask | None = None,
        deterministic: bool = True,
    ) -> tuple[Numbers, Numbers]:
        """As in stable-baselines3, but without noise unless asked. The state is the memory."""
        batch = np.atleast_2d(observation)
        memory = torch.zeros(len(batch), self.width) if state is None else torch.tensor(state)
        if episode_start is not None:
            memory[torch.tensor(episode_start, dtype=torch.bool).reshape(-1)] = 0
        memory = self.remember(memory, self.view.features(batch))
        outputs = self.output(memory)
        if not deterministic:
            outputs += self.noise * self.view.spread(memory) * torch.randn(len(batch))
        actions = self.view.actions(outputs, batch)
        return actions if np.ndim(observation) > 1 else actions[0], memory.numpy()

    def agent(self) -> "Network | _Reactive":
        """Without a memory it is a plain function, which can be scored exactly."""
        return self if self.width > self.view.width else _Reactive(self)


class _Reactive(ByValue, kind="agents.sb3:NetworkAgent"):
    def __init__(self, network: Network) -> None:
        self.network = network

    def __call__(self, observations: Numbers) -> Numbers:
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


def save(network: Network) -> bytes:
    torch.save(dict(network.state_dict()), buffer := io.BytesIO())
    return buffer.getvalue()


def load(content: bytes, description: Description, problem: Problem | None) -> Network:
    settings = description["settings"]
    sizes = (settings[key] for key in ("actor", "critic", "stacked", "recurrent"))
    with torch.random.fork_rng(devices=[]):  # new layers draw their first weights
        network = Network(problem, settings["env_id"], *sizes)
    network.load_state_dict(torch.load(io.BytesIO(content), weights_only=True))
    network.num_timesteps, network.noise = description["steps"], settings["last_noise"]
    return network


def _layers(inputs: int, widths: Sequence[int]) -> nn.Sequential:
    layers: list[nn.Module] = []
    for width in widths:
        layers += [nn.Linear(inputs, width), nn.SiLU()]
        inputs = width
    last = nn.Linear(inputs, 1)
    last.weight.data *= 0.1
    nn.init.zeros_(last.bias)
    return nn.Sequential(*layers, last)
