"""The `control` track: the belief is given, and the agent learns which age suits it."""

from dataclasses import replace

from age_env._shared import ids
from agents._learners import Library
from agents._tracks.scenario import named
from agents._tracks.track import Track

PPO = Library(
    algorithm="PPO",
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
PPO_RAW = Library(
    algorithm="PPO",
    steps=2_000_000,
    num_envs=256,
    learning_rate=1e-3,
    actor=(64, 64),
    critic=(64, 64),
    activation="Tanh",
    env_id=ids.RAW,
    noise=0.22,
    expected_stop=False,
    averaged_share=None,
    options={"n_steps": 64, "batch_size": 2048, "n_epochs": 4, "gae_lambda": 0.8},
)
SAC = Library(
    algorithm="SAC",
    steps=300_000,
    num_envs=256,
    learning_rate=5e-3,
    actor=(32, 32),
    critic=(32, 32),
    reward_scale=0.5,
    averaged_share=None,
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
TD3 = Library(
    algorithm="TD3",
    steps=300_000,
    num_envs=256,
    learning_rate=1.5e-2,
    actor=(16,),
    critic=(64, 64),
    reward_scale=0.5,
    noise=0.2,
    averaged_share=None,
    options={
        "batch_size": 256,
        "gradient_steps": 7,
        "learning_starts": 5000,
        "tau": 0.4,
        "policy_delay": 3,
        "target_policy_noise": 0.02,
    },
)

TRACK = Track(
    name="control",
    tests="Acting on a given belief",
    env_id=ids.NORMALIZED,
    columns=named("default", "informed", "vague", "cheap_failure", "costly_failure", "patient"),
    steps=2_000_000,
    agents={
        "ppo": PPO,
        "sac": SAC,
        "td3": TD3,
        "ppo_plain": replace(PPO, expected_stop=False),
        "ppo_raw": PPO_RAW,
    },
    variants={"ppo_plain": ("default",), "ppo_raw": ("default",)},
    format_version=1,
)
