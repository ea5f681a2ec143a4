"""The `scale` track: one problem in the plant, with a ladder for each of its three dials."""

from age_env import SCENARIOS
from age_env._shared import ids
from agents._learners import Library, SharedPPO
from agents._tracks.scenario import Ladder, Scenario
from agents._tracks.track import VeiledTrack

STEPS = 4_000_000
BASE = Scenario(
    "base", SCENARIOS["vague"], options={"machines": 1, "distractors": 0, "pay_every": 1}
)


def _rung(dial: str, value: int) -> Scenario:
    return Scenario(f"{dial}_{value}", BASE.problem, options={**BASE.options, dial: value})


class ScaleTrack(VeiledTrack):
    pools_scenarios = False

    @property
    def why_no_policy(self) -> str | None:
        return "tests finding the belief in the plant's observation"


PPO = Library(
    algorithm="PPO",
    steps=STEPS,
    num_envs=256,
    learning_rate=6e-3,
    actor=(32, 32),
    critic=(32, 32),
    activation="Tanh",
    env_id=ids.PLANT,
    noise=0.15,
    last_noise=0.1,
    expected_stop=False,
    options={"n_steps": 64, "batch_size": 2048, "n_epochs": 2, "gae_lambda": 0.95},
)
SHARED = SharedPPO(
    steps=STEPS,
    num_envs=256,
    learning_rate=1e-2,
    actor=(16, 16),
    critic=(16, 16),
    env_id=ids.PLANT,
    noise=0.3,
    last_noise=0.15,
    expected_stop=False,
    rollout=32,
    epochs=1,
    minibatches=4,
    crowd_power=0.5,
)

TRACK = ScaleTrack(
    name="scale",
    tests="Many machines, distractors and late rewards",
    env_id=ids.PLANT,
    columns=(BASE, *(_rung(dial, value) for dial, values in ids.RUNGS.items() for value in values)),
    steps=STEPS,
    agents={"ppo": PPO, "ppo_shared": SHARED},
    variants={"ppo_shared": ("base", *(f"machines_{n}" for n in ids.RUNGS["machines"]))},
    floor="myopic",
    own_ladders=tuple(
        Ladder(dial, {BASE.options[dial]: BASE.name} | {n: f"{dial}_{n}" for n in values})
        for dial, values in ids.RUNGS.items()
    ),
    notes=(
        "A heuristic is told each machine's belief and does not learn, so the dials do not change "
        "its regret.",
    ),
    format_version=4,
)
