"""The settings of the learners that need PyTorch. `neural` joins each to its code."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from age_env import Problem
from age_env._shared import (
    finite_number,
    ids,
    non_negative_number,
    positive_number,
    whole_number,
)
from agents._learners.interface import Check, Learner, M, Setting

_MOST_WIDTH = 1024  # or a damaged file could ask for all the memory there is
_MOST_LAYERS = 8


def _widths(name: str, value: object) -> tuple[int, ...]:
    widths = value if isinstance(value, list | tuple) else [value]
    whole_number(f"the number of layers of {name}", len(widths), least=0, most=_MOST_LAYERS)
    return tuple(whole_number(f"a width of {name}", each, most=_MOST_WIDTH) for each in widths)


def _share(name: str, value: object) -> float:
    if not 0 <= (share := finite_number(name, value)) <= 1:
        raise ValueError(f"{name} must be between 0 and 1, got {share:g}.")
    return share


def _positive_share(name: str, value: object) -> float:
    return positive_number(name, _share(name, value))


def _one_of(choices: tuple[object, ...], name: str, value: object) -> object:
    if type(value) is not type(choices[0]) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(str, choices))}, got {value!r}.")
    return value


_count = partial(whole_number, most=65_536)


@dataclass(frozen=True, kw_only=True)
class NeuralSettings(Learner[M]):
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
class LibrarySettings(NeuralSettings[M]):
    """The class `algorithm` of stable-baselines3 or sb3-contrib, with `options` as arguments."""

    model_file = "model.zip"
    checks: ClassVar[Mapping[str, Check]] = {
        **NeuralSettings.checks,
        **dict.fromkeys(("n_epochs", "gradient_steps", "policy_delay"), _count),
        **dict.fromkeys(("n_steps", "batch_size"), partial(_count, least=2)),
        "activation": partial(_one_of, ("SiLU", "Tanh", "ReLU", "ELU", "GELU")),
        "expected_stop": partial(_one_of, (True, False)),
        "learning_starts": partial(whole_number, least=0, most=10**9),
        "reward_scale": positive_number,
        "target_entropy": finite_number,
        "target_policy_noise": non_negative_number,
        **dict.fromkeys(("tau", "exploration_final_eps"), _share),
        "exploration_fraction": _positive_share,
    }

    @property
    def title(self) -> str:
        return f"{self.needs[-1].replace('_', '-')}'s {self.algorithm}"

    @property
    def needs(self) -> tuple[str, ...]:
        if self.algorithm == "RecurrentPPO":
            return "stable_baselines3", "sb3_contrib"
        return ("stable_baselines3",)

    @property
    def takes_menu(self) -> bool:
        """On a menu the library's PPO learns its own spread, and `noise` is not used."""
        has_menu = ids.ROWS[self.env_id].view.has_odds
        return has_menu and self.algorithm in ("PPO", "RecurrentPPO", "DQN")

    def tunable(self) -> dict[str, Setting]:
        offered = super().tunable()
        if self.algorithm == "DQN":
            del offered["actor"]
        row = ids.ROWS[self.env_id]
        if row.dials or not (row.view.shows_belief and row.view.ends_at_random):
            del offered["expected_stop"]
        return offered


@dataclass(frozen=True, kw_only=True)
class ShortPPOSettings(NeuralSettings[M]):
    """Our own PPO. `noise` is that of the log age, and on a menu it sets the bonus for entropy.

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
        **NeuralSettings.checks,
        **dict.fromkeys(("rollout", "epochs", "minibatches"), _count),
        **dict.fromkeys(("risk_power", "critic_weight"), non_negative_number),
        "critic_lambda": _share,
        "stacked": partial(whole_number, most=_MOST_WIDTH),
        "recurrent": partial(whole_number, least=0, most=_MOST_WIDTH),
    }
    stored_layout = ("actor", "critic", "stacked", "recurrent", "last_noise")

    @property
    def title(self) -> str:
        return "age-env's short PPO"

    @property
    def takes_menu(self) -> bool:
        return True

    def tunable(self) -> dict[str, Setting]:
        # An agent has one kind of memory, or none.
        offered = super().tunable()
        if self.stacked == 1:
            del offered["stacked"]
        if self.recurrent == 0:
            del offered["recurrent"]
        return offered


@dataclass(frozen=True, kw_only=True)
class SharedPPOSettings(NeuralSettings[M]):
    """Our PPO for the plant, with one network for all machines.

    Attributes:
        rollout, epochs, minibatches: As in `ShortPPOSettings`.
        crowd_power: A step's weight is the number of running machines to minus this power.
    """

    algorithm: str = "SharedPPO"
    rollout: int
    epochs: int
    minibatches: int
    crowd_power: float

    model_file = "weights.pt"
    checks: ClassVar[Mapping[str, Check]] = {
        **NeuralSettings.checks,
        **dict.fromkeys(("rollout", "epochs", "minibatches"), _count),
        "crowd_power": _share,
    }
    stored_layout = ("actor", "critic", "last_noise")

    @property
    def title(self) -> str:
        return "age-env's PPO with one network for all machines"


@dataclass(frozen=True, kw_only=True)
class PQNSettings(Learner[M]):
    """Our PQN, which needs a menu of actions.

    Attributes:
        num_envs, learning_rate, critic, averaged_share: As in `NeuralSettings`.
        rollout, epochs: As in `ShortPPOSettings`.
        minibatches: The groups of steps into which an epoch is split.
        last_epsilon: The chance of a random action falls linearly from 1 to this.
        exploring_share: The share of the run over which it falls.
        bumps: The actions' advantages are a sum of this many Gaussian bumps, which is added to the
            state's value. With 0, each action has an output of its own.
    """

    algorithm: str = "PQN"
    env_id: str = ids.DISCRETE
    num_envs: int
    learning_rate: float
    critic: tuple[int, ...]
    rollout: int
    epochs: int
    minibatches: int
    last_epsilon: float
    exploring_share: float
    bumps: int = 0
    averaged_share: float = 0.0

    model_file = "weights.pt"
    checks: ClassVar[Mapping[str, Check]] = {
        **dict.fromkeys(("num_envs", "rollout", "epochs", "minibatches"), _count),
        **dict.fromkeys(("last_epsilon", "averaged_share"), _share),
        "learning_rate": positive_number,
        "critic": _widths,
        "exploring_share": _positive_share,
        "bumps": partial(whole_number, least=0, most=_MOST_WIDTH),
    }
    stored_layout = ("critic", "bumps")

    @property
    def title(self) -> str:
        return "age-env's PQN"

    @property
    def needs(self) -> tuple[str, ...]:
        return ("stable_baselines3",)

    @property
    def takes_menu(self) -> bool:
        return True


def risk_unit(problem: Problem) -> float:
    """The order of magnitude of a return, from the problem's fields alone."""
    cost_ratio = problem.failure_cost / problem.planned_cost
    replacements = cost_ratio ** (1 / problem.shape) / problem.discount_rate / problem.typical_life
    return problem.planned_cost * max(replacements, 1.0)
