"""What the settings of a built-in agent mean. Their values are in `settings` and beside it."""

from dataclasses import dataclass, field
from typing import Any

NORMALIZED_ID = "AgeReplacementNormalized-v0"
RAW_ID = "AgeReplacement-v0"
MEMORY_ID = "AgeReplacementMemory-v0"
FAMILY_ID = "AgeReplacementFamily-v0"
SHORT_PPO = "ShortPPO"


@dataclass(frozen=True)
class Settings:
    """Everything that decides a run, besides the problem and the seed. gamma is always 1.

    Attributes:
        algorithm: The stable-baselines3 or sb3-contrib class, or `SHORT_PPO`.
        steps: The budget of environment steps. Training ends with the rollout that reaches it.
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
        options: Further arguments of the stable-baselines3 class.
    """

    algorithm: str
    steps: int
    num_envs: int
    learning_rate: float
    actor: tuple[int, ...]
    critic: tuple[int, ...]
    activation: str = "SiLU"
    env_id: str = NORMALIZED_ID
    reward_scale: float = 1.0
    noise: float | None = None
    last_noise: float | None = None
    expected_stop: bool = True
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class AveragedSettings(Settings):
    """The final weights are the mean of those in the last `averaged_share` of the run."""

    averaged_share: float = 0.3


@dataclass(frozen=True)
class ReplaySettings(AveragedSettings):
    """SAC or TD3 on a wide batch, for which TD3's noise is drawn at once."""


@dataclass(frozen=True)
class ShortSettings(AveragedSettings):
    """The settings of our own PPO. The actor's output, and so its noise, is a log age.

    Attributes:
        rollout: The steps that each environment takes between updates.
        epochs: How often a rollout is gone through.
        minibatches: The groups of environments into which an epoch is split.
        risk_power: Advantages are divided by this power of the state's risk, so that states with
            a large risk do not drown the others.
        critic_weight: The weight of the critic's loss beside the actor's.
        stacked: The number of latest observations that the networks see.
        recurrent: The width of a gated recurrent cell, whose state they see too. 0 means none.
    """

    rollout: int = 16
    epochs: int = 2
    minibatches: int = 4
    gae_lambda: float = 0.0
    risk_power: float = 0.0
    critic_weight: float = 1.0
    stacked: int = 1
    recurrent: int = 0
