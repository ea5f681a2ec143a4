"""The `explore` track: problems on which it pays to risk a failure for what it teaches."""

from age_env._shared import ids
from agents._learners import Library, ShortPPO, WideTD3
from agents._tracks import control
from agents._tracks.scenario import named
from agents._tracks.track import Track

STEPS = 4_000_000

PPO = ShortPPO(
    steps=STEPS,
    num_envs=512,
    learning_rate=1e-2,
    actor=(16, 16),
    critic=(32, 32),
    noise=0.3,
    last_noise=0.12,
    risk_power=0.3,
)
SAC = Library(
    algorithm="SAC",
    steps=STEPS,
    num_envs=2048,
    learning_rate=1e-2,
    actor=(32, 32),
    critic=(32, 32),
    reward_scale=0.5,
    options=control.SAC.options
    | {"batch_size": 1024, "gradient_steps": 3, "learning_starts": 2048},
)
TD3 = WideTD3(
    steps=STEPS,
    num_envs=2048,
    learning_rate=5e-3,
    actor=(16, 16),
    critic=(32, 32),
    reward_scale=0.5,
    noise=0.15,
    options=control.TD3.options
    | {"batch_size": 1024, "gradient_steps": 5, "learning_starts": 8192},
)

TRACK = Track(
    name="explore",
    tests="Paying for information",
    env_id=ids.NORMALIZED,
    columns=named("explore", "bold"),
    steps=STEPS,
    agents={"ppo": PPO, "sac": SAC, "td3": TD3},
)
