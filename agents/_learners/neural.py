"""The learners that need PyTorch: their settings, and the way to their code.

That code is imported when it is called, so that tracks and reports work without PyTorch.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

from age_env import Problem
from age_env._shared import core, finite_number, non_negative_number, positive_number, whole_number
from agents._learners.interface import Check, Learner, M, Training

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

    from agents._learners.network import Network

_MOST_WIDTH = 1024  # or a damaged file could ask for all the memory there is
_MOST_LAYERS = 8
_WIDTHS = set(range(_MOST_WIDTH + 1))


def _widths(name: str, value: object) -> tuple[int, ...]:
    widths = value if isinstance(value, list | tuple) else [value]
    whole_number(f"the number of layers of {name}", len(widths), least=0, most=_MOST_LAYERS)
    return tuple(whole_number(f"a width of {name}", each, most=_MOST_WIDTH) for each in widths)


def _share(name: str, value: object) -> float:
    if not 0 <= (share := finite_number(name, value)) <= 1:
        raise ValueError(f"{name} must be between 0 and 1, got {share:g}.")
    return share


def _one_of(choices: tuple[object, ...], name: str, value: object) -> object:
    if type(value) is not type(choices[0]) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(str, choices))}, got {value!r}.")
    return value


_count = partial(whole_number, most=65_536)


@dataclass(frozen=True, kw_only=True)
class NeuralLearner(Learner[M]):
    """An actor and a critic that learn in an environment.

    Attributes:
        num_envs: The size of the batched environment.
        learning_rate: Adam's first step size. It falls linearly to 0.
        actor: The widths of the policy's hidden layers.
        critic: The widths of the value function's.
        activation: A class in `torch.nn`.
        reward_scale: Rewards are divided by this many `risk_unit`s.
        noise: The standard deviation of PPO's first action noise, and of all of TD3's.
        last_noise: PPO's noise falls geometrically to this. With None, PPO learns its noise.
        expected_stop: Weigh the next state's value by info["discount"], the chance that the
            episode goes on, instead of by whether it did. The objective is the same.
        averaged_share: The final weights are the mean of those in this last share of the run.
            With None, they are the last ones.
    """

    num_envs: int
    learning_rate: float
    actor: tuple[int, ...]
    critic: tuple[int, ...]
    activation: str = "SiLU"
    reward_scale: float = 1.0
    noise: float | None = None
    last_noise: float | None = None
    expected_stop: bool = True
    averaged_share: float | None = 0.3

    checks: ClassVar[Mapping[str, Check]] = {
        "num_envs": _count,
        **dict.fromkeys(("actor", "critic"), _widths),
        **dict.fromkeys(("learning_rate", "noise", "last_noise"), positive_number),
        **dict.fromkeys(("gae_lambda", "averaged_share"), _share),
    }

    @property
    def needs(self) -> tuple[str, ...]:
        return ("stable_baselines3",)

    def noise_at(self, progress: float) -> float:
        assert self.noise is not None
        assert self.last_noise is not None
        return self.noise * (self.last_noise / self.noise) ** progress


@dataclass(frozen=True, kw_only=True)
class Library(NeuralLearner["BaseAlgorithm"]):
    """The class `algorithm` of stable-baselines3 or sb3-contrib, with `options` as arguments."""

    model_file = "model.zip"
    checks: ClassVar[Mapping[str, Check]] = {
        **NeuralLearner.checks,
        **dict.fromkeys(("n_epochs", "gradient_steps", "policy_delay"), _count),
        **dict.fromkeys(("n_steps", "batch_size"), partial(_count, least=2)),
        "activation": partial(_one_of, ("SiLU", "Tanh", "ReLU", "ELU", "GELU")),
        "expected_stop": partial(_one_of, (True, False)),
        "learning_starts": partial(whole_number, least=0, most=10**9),
        "reward_scale": positive_number,
        "target_entropy": finite_number,
        "target_policy_noise": non_negative_number,
        "tau": _share,
    }

    def train(self, training: Training) -> "BaseAlgorithm":
        from agents._learners import library

        return library.train(self, training)

    def save(self, model: "BaseAlgorithm") -> bytes:
        from agents._learners import library

        return library.save(model)

    def load(
        self, content: bytes, description: Mapping[str, Any], problem: Problem | None
    ) -> "BaseAlgorithm":
        from agents._learners import library

        return library.load(self.algorithm, content, description["seed"])

    def agent_of(self, model: "BaseAlgorithm") -> object:
        from agents._learners import library

        return library.agent_of(model)

    @property
    def title(self) -> str:
        return f"{self.needs[-1].replace('_', '-')}'s {self.algorithm}"

    @property
    def needs(self) -> tuple[str, ...]:
        if self.algorithm == "RecurrentPPO":
            return "stable_baselines3", "sb3_contrib"
        return ("stable_baselines3",)

    def tunable(self) -> dict[str, Any]:
        offered = super().tunable()
        if self.env_id != core.NORMALIZED:
            del offered["expected_stop"]
        return offered


@dataclass(frozen=True, kw_only=True)
class WideTD3(Library):
    """TD3 on a wide batch, where the library's loop to draw noise would take most of the run."""

    algorithm: str = "TD3"

    def train(self, training: Training) -> "BaseAlgorithm":
        from agents._learners import library

        assert self.noise is not None
        noise = library.BatchNoise(self.noise, self.num_envs)
        model = library.train(self, training, action_noise=noise)
        model.action_noise = None  # or saving would pickle a reference to our private class
        return model


@dataclass(frozen=True, kw_only=True)
class ShortPPO(NeuralLearner["Network"]):
    """Our own PPO. The actor's output, and so its noise, is a log age.

    Attributes:
        rollout: The steps that each environment takes between updates.
        epochs: How often a rollout is gone through.
        minibatches: The groups of environments into which an epoch is split.
        risk_power: Advantages are divided by this power of the state's risk, so that states with
            a large risk do not drown the others.
        critic_weight: The weight of the critic's loss beside the actor's.
        stacked: The number of latest observations that the networks see.
        recurrent: The width of a gated recurrent cell, whose state they see too. 0 means none.
        critic_lambda: The GAE λ of the critic's targets, if it is not `gae_lambda`. In a long
            episode, short targets hold the critic's level only weakly. A level that is too high
            makes replacing seem dear, and so the ages too long.
    """

    algorithm: str = "ShortPPO"
    rollout: int = 16
    epochs: int = 2
    minibatches: int = 4
    gae_lambda: float = 0.0
    risk_power: float = 0.0
    critic_weight: float = 1.0
    stacked: int = 1
    recurrent: int = 0
    critic_lambda: float | None = None

    model_file = "weights.pt"
    checks: ClassVar[Mapping[str, Check]] = {
        **NeuralLearner.checks,
        **dict.fromkeys(("rollout", "epochs", "minibatches"), _count),
        **dict.fromkeys(("risk_power", "critic_weight"), non_negative_number),
        "critic_lambda": _share,
        "stacked": partial(whole_number, most=_MOST_WIDTH),
        "recurrent": partial(whole_number, least=0, most=_MOST_WIDTH),
    }
    stored_layout: ClassVar[Mapping[str, object]] = {
        "actor": [_WIDTHS],
        "critic": [_WIDTHS],
        "stacked": _WIDTHS,
        "recurrent": _WIDTHS,
        "last_noise": float,
    }

    def train(self, training: Training) -> "Network":
        from agents._learners import ppo

        return ppo.train(self, training)

    def save(self, model: "Network") -> bytes:
        from agents._learners import network

        return network.save(model)

    def load(
        self, content: bytes, description: Mapping[str, Any], problem: Problem | None
    ) -> "Network":
        from agents._learners import network

        return network.load(content, description, problem)

    def agent_of(self, model: "Network") -> object:
        return model.agent()

    @property
    def title(self) -> str:
        return "age-env's short PPO"

    def tunable(self) -> dict[str, Any]:
        # An agent has one kind of memory, or none.
        offered = super().tunable()
        if self.stacked == 1:
            del offered["stacked"]
        if self.recurrent == 0:
            del offered["recurrent"]
        return offered


@dataclass(frozen=True, kw_only=True)
class SharedPPO(NeuralLearner["Network"]):
    """Our PPO for the plant, with one network for all machines.

    Attributes:
        rollout, epochs, minibatches: As in `ShortPPO`.
        crowd_power: A step's weight is the number of running machines to minus this power.
    """

    algorithm: str = "SharedPPO"
    rollout: int
    epochs: int
    minibatches: int
    crowd_power: float

    model_file = "weights.pt"
    checks: ClassVar[Mapping[str, Check]] = {
        **NeuralLearner.checks,
        **dict.fromkeys(("rollout", "epochs", "minibatches"), _count),
        "crowd_power": _share,
    }
    stored_layout: ClassVar[Mapping[str, object]] = {"actor": [_WIDTHS], "critic": [_WIDTHS]}

    def train(self, training: Training) -> "Network":
        from agents._learners import shared_ppo

        return shared_ppo.train(self, training)

    def save(self, model: "Network") -> bytes:
        from agents._learners import network

        return network.save(model)

    def load(
        self, content: bytes, description: Mapping[str, Any], problem: Problem | None
    ) -> "Network":
        from agents._learners import network

        one_machine = {"env_id": core.NORMALIZED, "stacked": 1, "recurrent": 0}
        settings = description["settings"] | one_machine
        return network.load(content, {**description, "settings": settings}, problem)

    def agent_of(self, model: "Network") -> object:
        from agents._learners import shared_ppo

        return shared_ppo.SharedAgent(model)

    @property
    def title(self) -> str:
        return "age-env's PPO with one network for all machines"


def risk_unit(problem: Problem) -> float:
    """The order of magnitude of a return, from the problem's fields alone."""
    cost_ratio = problem.failure_cost / problem.planned_cost
    replacements = cost_ratio ** (1 / problem.shape) / problem.discount_rate / problem.typical_life
    return problem.planned_cost * max(replacements, 1.0)
