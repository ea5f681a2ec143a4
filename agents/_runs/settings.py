"""What each built-in agent trains with: one set of settings for every problem."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from types import MappingProxyType
from typing import Any

from age_env import Problem
from age_env._shared import whole_number

NORMALIZED_ID = "AgeReplacementNormalized-v0"
RAW_ID = "AgeReplacement-v0"


@dataclass(frozen=True)
class Settings:
    """Everything that decides a run, besides the problem and the seed. gamma is always 1.

    Attributes:
        algorithm: The stable-baselines3 class.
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


_PPO = AveragedSettings(
    "PPO",
    steps=2_000_000,
    num_envs=256,
    learning_rate=1.5e-2,
    actor=(8,),
    critic=(64, 64),
    noise=0.1,
    last_noise=0.07,
    options={"n_steps": 16, "batch_size": 2048, "n_epochs": 4, "gae_lambda": 0.3},
)
# The library's own networks and learned noise, on the report's MDP as it stands.
_PPO_RAW = Settings(
    "PPO",
    steps=2_000_000,
    num_envs=256,
    learning_rate=1e-3,
    actor=(64, 64),
    critic=(64, 64),
    activation="Tanh",
    env_id=RAW_ID,
    noise=0.22,
    expected_stop=False,
    options={"n_steps": 64, "batch_size": 2048, "n_epochs": 4, "gae_lambda": 0.8},
)
_SAC = Settings(
    "SAC",
    steps=300_000,
    num_envs=256,
    learning_rate=5e-3,
    actor=(32, 32),
    critic=(32, 32),
    reward_scale=0.5,
    options={
        "batch_size": 512,
        "gradient_steps": 5,
        "learning_starts": 5000,
        "tau": 0.3,
        "ent_coef": "auto_0.02",
        "target_entropy": -0.5,
    },
)
# With a smaller critic or learning rate, many runs stay at about 8% regret.
_TD3 = Settings(
    "TD3",
    steps=300_000,
    num_envs=256,
    learning_rate=1.5e-2,
    actor=(16,),
    critic=(64, 64),
    reward_scale=0.5,
    noise=0.2,
    options={
        "batch_size": 256,
        "gradient_steps": 7,
        "learning_starts": 5000,
        "tau": 0.4,
        "policy_delay": 3,
        "target_policy_noise": 0.02,
    },
)

ALGORITHMS: Mapping[str, Settings] = MappingProxyType(
    {
        "ppo": _PPO,
        "sac": _SAC,
        "td3": _TD3,
        "ppo_plain": replace(_PPO, expected_stop=False),
        "ppo_raw": _PPO_RAW,
    }
)


def settings_for(algo: str, steps: int | None = None) -> Settings:
    if algo not in ALGORITHMS:
        raise ValueError(f"unknown algorithm {algo!r}. Choose from {', '.join(ALGORITHMS)}.")
    if steps is None:
        return ALGORITHMS[algo]
    return replace(ALGORITHMS[algo], steps=checked_steps(steps))


def checked_steps(steps: int) -> int:
    return whole_number("steps", steps, most=10**9)


def checked_seed(seed: int) -> int:
    # NumPy's global generator, which stable-baselines3 seeds, takes no more.
    return whole_number("seed", seed, least=0, most=2**32 - 1)


def risk_unit(problem: Problem) -> float:
    """The order of magnitude of a return, from the problem's fields alone."""
    cost_ratio = problem.failure_cost / problem.planned_cost
    replacements = cost_ratio ** (1 / problem.shape) / problem.discount_rate / problem.typical_life
    return problem.planned_cost * max(replacements, 1.0)


def require_training() -> None:
    if find_spec("stable_baselines3") is None:
        raise ValueError(
            "this needs stable-baselines3, which is not installed. "
            "Install the train extra, from a clone: pip install '.[train]'."
        )
