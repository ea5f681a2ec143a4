"""What each built-in agent trains with: one set of settings for every problem."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec
from types import MappingProxyType

from age_env import Problem
from age_env._shared import whole_number
from agents._runs import track_settings
from agents._runs.setting_types import (
    FAMILY_ID,
    MEMORY_ID,
    NORMALIZED_ID,
    RAW_ID,
    AveragedSettings,
    Settings,
)

__all__ = ["FAMILY_ID", "MEMORY_ID", "NORMALIZED_ID", "RAW_ID", "AveragedSettings", "Settings"]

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
# Each track's best agent comes first.
TRACK_AGENTS: Mapping[str, Mapping[str, Settings]] = MappingProxyType(
    {
        "control": ALGORITHMS,
        "explore": MappingProxyType(track_settings.EXPLORE),
        "memory": MappingProxyType(track_settings.MEMORY),
        "family": MappingProxyType(track_settings.FAMILY),
        "raw": MappingProxyType(track_settings.RAW),
    }
)


def settings_for(algo: str, steps: int | None = None, track: str = "control") -> Settings:
    if track not in TRACK_AGENTS:
        raise ValueError(f"unknown track {track!r}. Choose from {', '.join(TRACK_AGENTS)}.")
    agents = TRACK_AGENTS[track]
    if algo not in agents:
        homes = " or ".join(name for name, others in TRACK_AGENTS.items() if algo in others)
        choices = f"Choose from {', '.join(agents)}"
        raise ValueError(
            f"{algo} cannot run on the {track} track. {choices}, or pass the track {homes}."
            if homes
            else f"unknown algorithm {algo!r}. {choices}."
        )
    return agents[algo] if steps is None else replace(agents[algo], steps=checked_steps(steps))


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


def require_training(algorithm: str = "PPO") -> None:
    needed = ["stable_baselines3", *(["sb3_contrib"] if algorithm == "RecurrentPPO" else [])]
    for module in needed:
        if find_spec(module) is None:
            raise ValueError(
                f"this needs {module.replace('_', '-')}, which is not installed. "
                "Install the train extra, from a clone: pip install '.[train]'."
            )
