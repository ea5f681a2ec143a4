"""What each built-in agent trains with: one set of settings for every problem of its track."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import Any

from age_env import Problem
from age_env._shared import core, whole_number

NORMALIZED_ID, RAW_ID, MEMORY_ID, FAMILY_ID = core.NORMALIZED, core.RAW, core.MEMORY, core.FAMILY
SHORT_PPO = "ShortPPO"
FITTED_Q = "FittedQ"
MOST_WIDTH = 1024  # or a damaged file could ask for all the memory there is


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything that decides a run, besides the problem and the seed. gamma is always 1.

    Attributes:
        algorithm: The stable-baselines3 or sb3-contrib class, `SHORT_PPO` or `FITTED_Q`.
        steps: The budget of environment steps. Training ends with the rollout that reaches it.
        options: Further arguments of the stable-baselines3 class, or those of `fitted_q.fit`.
    """

    algorithm: str = field(kw_only=False)
    steps: int
    env_id: str = NORMALIZED_ID
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class NetworkSettings(Settings):
    """The settings of an actor and a critic that learn in an environment.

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


@dataclass(frozen=True)
class AveragedSettings(NetworkSettings):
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


@dataclass(frozen=True)
class LongSettings(ShortSettings):
    """The critic's targets have a GAE λ of their own.

    In a long episode, short targets hold the critic's level only weakly. A level that is too high
    makes replacing seem dear, and so the ages too long.
    """

    critic_lambda: float = 1.0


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
_PPO_RAW = NetworkSettings(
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
_SAC = NetworkSettings(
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
_TD3 = NetworkSettings(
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
_WIDE_SAC = ReplaySettings(
    "SAC",
    steps=4_000_000,
    num_envs=2048,
    learning_rate=1e-2,
    actor=(32, 32),
    critic=(32, 32),
    reward_scale=0.5,
    options=_SAC.options | {"batch_size": 1024, "gradient_steps": 3, "learning_starts": 2048},
)
_WIDE_TD3 = replace(
    _WIDE_SAC,
    algorithm="TD3",
    learning_rate=5e-3,
    actor=(16, 16),
    noise=0.15,
    options=_TD3.options | {"batch_size": 1024, "gradient_steps": 5, "learning_starts": 8192},
)
_RECURRENT_PPO = NetworkSettings(
    "RecurrentPPO",
    steps=4_000_000,
    num_envs=256,
    learning_rate=2e-3,
    actor=(32,),
    critic=(32,),
    activation="Tanh",
    env_id=MEMORY_ID,
    noise=0.05,
    expected_stop=False,
    options={
        "n_steps": 16,
        "batch_size": 1024,
        "n_epochs": 1,
        "gae_lambda": 0.9,
        "policy_kwargs": {"lstm_hidden_size": 16},
    },
)
_SHORT = ShortSettings(
    SHORT_PPO,
    steps=4_000_000,
    num_envs=512,
    learning_rate=1e-2,
    actor=(16, 16),
    critic=(32, 32),
    noise=0.3,
    last_noise=0.12,
    risk_power=0.3,
)
_GRU = ShortSettings(
    SHORT_PPO,
    steps=4_000_000,
    num_envs=256,
    learning_rate=2e-2,
    actor=(32,),
    critic=(32,),
    env_id=MEMORY_ID,
    noise=0.25,
    last_noise=0.13,
    minibatches=2,
    gae_lambda=0.8,
    recurrent=32,
)
_STACK = replace(
    _SHORT,
    num_envs=256,
    actor=(32, 32),
    env_id=MEMORY_ID,
    noise=0.4,
    last_noise=0.22,
    rollout=32,
    # Eight observations tell the critic too little to bootstrap from.
    gae_lambda=0.98,
    risk_power=0.0,
    stacked=8,
)
_FAMILY = replace(
    _SHORT,
    steps=10_000_000,
    actor=(32, 32),
    critic=(48, 48),
    env_id=FAMILY_ID,
    last_noise=0.14,
    risk_power=0.7,
)
# With a small critic_weight, the actor's noisy gradient decides what the cell remembers.
_LONG_GRU = LongSettings(
    SHORT_PPO,
    steps=20_000_000,
    num_envs=512,
    learning_rate=6e-3,
    actor=(32,),
    critic=(32,),
    env_id=MEMORY_ID,
    noise=0.3,
    last_noise=0.22,
    averaged_share=0.4,
    rollout=64,
    minibatches=2,
    gae_lambda=0.75,
    critic_weight=300.0,
    recurrent=32,
)
_LONG_STACK = replace(
    _STACK,
    steps=20_000_000,
    num_envs=512,
    learning_rate=3e-3,
    noise=0.3,
    rollout=128,
    minibatches=8,
)
_FITTED_Q = Settings(
    FITTED_Q, steps=100_000, options={"degree": 2, "reach": 2.0, "ridge": 1000.0, "rounds": 4}
)

# Each track's best agent comes first.
TRACK_AGENTS: Mapping[str, Mapping[str, Settings]] = {
    "control": {
        "ppo": _PPO,
        "sac": _SAC,
        "td3": _TD3,
        "ppo_plain": replace(_PPO, expected_stop=False),
        "ppo_raw": _PPO_RAW,
    },
    "explore": {"ppo": _SHORT, "sac": _WIDE_SAC, "td3": _WIDE_TD3},
    "memory": {"ppo_gru": _GRU, "ppo_stack": _STACK, "recurrent_ppo": _RECURRENT_PPO},
    "family": {"ppo": _FAMILY},
    "raw": {"ppo": replace(_SHORT, env_id=RAW_ID)},
    "long": {"ppo_gru": _LONG_GRU, "ppo_stack": _LONG_STACK},
    "offline": {"fitted_q": _FITTED_Q},
}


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


def learner_of(algorithm: str) -> str:
    """Whose code an algorithm is, in words. The name `ppo` alone stands for two."""
    library = "sb3-contrib" if algorithm == "RecurrentPPO" else "stable-baselines3"
    ours = {SHORT_PPO: "age-env's short PPO", FITTED_Q: "age-env's fitted Q iteration"}
    return ours.get(algorithm, f"{library}'s {algorithm}")


def require_training(algorithm: str = "PPO") -> None:
    if algorithm == FITTED_Q:
        return
    needed = ["stable_baselines3", *(["sb3_contrib"] if algorithm == "RecurrentPPO" else [])]
    for module in needed:
        if find_spec(module) is None:
            raise ValueError(
                f"this needs {module.replace('_', '-')}, which is not installed. "
                "Install the train extra, from a clone: pip install '.[train]'."
            )
