"""The agents of the tracks other than control. Within a track they have one budget."""

from dataclasses import replace

from agents._runs.setting_types import (
    FAMILY_ID,
    MEMORY_ID,
    RAW_ID,
    SHORT_PPO,
    ReplaySettings,
    Settings,
    ShortSettings,
)

_PPO = ShortSettings(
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
_SAC = ReplaySettings(
    "SAC",
    steps=4_000_000,
    num_envs=2048,
    learning_rate=1e-2,
    actor=(32, 32),
    critic=(32, 32),
    reward_scale=0.5,
    options={
        "batch_size": 1024,
        "gradient_steps": 3,
        "learning_starts": 2048,
        "tau": 0.3,
        "ent_coef": "auto_0.02",
        "target_entropy": -0.5,
    },
)
_TD3 = ReplaySettings(
    "TD3",
    steps=4_000_000,
    num_envs=2048,
    learning_rate=5e-3,
    actor=(16, 16),
    critic=(32, 32),
    reward_scale=0.5,
    noise=0.15,
    options={
        "batch_size": 1024,
        "gradient_steps": 5,
        "learning_starts": 8192,
        "tau": 0.4,
        "policy_delay": 3,
        "target_policy_noise": 0.02,
    },
)
EXPLORE: dict[str, Settings] = {"ppo": _PPO, "sac": _SAC, "td3": _TD3}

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
    _PPO,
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
_STOCK = Settings(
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
MEMORY: dict[str, Settings] = {"ppo_gru": _GRU, "ppo_stack": _STACK, "recurrent_ppo": _STOCK}

_FAMILY_PPO = replace(
    _PPO,
    steps=10_000_000,
    actor=(32, 32),
    critic=(48, 48),
    env_id=FAMILY_ID,
    last_noise=0.14,
    risk_power=0.7,
)
FAMILY: dict[str, Settings] = {"ppo": _FAMILY_PPO}

RAW: dict[str, Settings] = {"ppo": replace(_PPO, env_id=RAW_ID)}
