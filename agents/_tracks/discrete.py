"""The `discrete` track: one problem, with a ladder of ever larger menus of actions."""

from dataclasses import replace

from age_env import SCENARIOS
from age_env._shared import ids
from agents._learners import PQN, Library
from agents._tracks import explore
from agents._tracks.scenario import Ladder, Scenario
from agents._tracks.track import Track

STEPS = 2_000_000
# A smaller menu makes no rung: with 8 actions, one constant action is nearly optimal.
RUNGS: dict[float, str] = {size: f"actions_{size}" for size in (32, 128, 512)}


class DiscreteTrack(Track):
    pools_scenarios = False


PLAIN_PQN = PQN(
    steps=STEPS,
    num_envs=256,
    learning_rate=5e-3,
    critic=(64, 64),
    rollout=16,
    epochs=2,
    minibatches=8,
    last_epsilon=0.1,
    exploring_share=0.3,
)
SMOOTH_PQN = replace(
    PLAIN_PQN,
    num_envs=1024,
    learning_rate=2e-3,
    rollout=4,
    last_epsilon=0.3,
    bumps=16,
    averaged_share=0.3,
)
PPO = replace(explore.PPO, steps=STEPS, env_id=ids.DISCRETE, noise=0.1, last_noise=0.1)
DQN = Library(
    algorithm="DQN",
    steps=STEPS,
    num_envs=2048,
    learning_rate=2e-3,
    actor=(),
    critic=(64, 64),
    activation="ReLU",
    env_id=ids.DISCRETE,
    reward_scale=3.0,  # so that a failure stays where the library's Huber loss is a square
    options={
        "batch_size": 256,
        "gradient_steps": 12,
        "learning_starts": 8192,
        "tau": 0.3,
        "exploration_fraction": 0.3,
        "exploration_final_eps": 0.1,
    },
)

TRACK = DiscreteTrack(
    name="discrete",
    tests="Choosing from a large menu of actions",
    env_id=ids.DISCRETE,
    columns=tuple(
        Scenario(name, SCENARIOS["vague"], options={"actions": size})
        for size, name in RUNGS.items()
    ),
    steps=STEPS,
    agents={"ppo": PPO, "pqn_smooth": SMOOTH_PQN, "pqn": PLAIN_PQN, "dqn": DQN},
    floor="myopic",
    own_ladders=(Ladder("actions", RUNGS),),
    notes=(
        "Regret is measured against the best policy on each menu. A heuristic takes the action "
        "that is nearest to its own, and `best_fixed_ratio` is the best constant action.",
    ),
    format_version=5,
)
