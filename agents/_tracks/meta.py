"""The `meta` track: the problems of `family` with the belief hidden, and a menu of 32 actions."""

from age_env import Problem
from age_env._shared import Menu, ids
from agents._learners import ShortPPO
from agents._tracks import family
from agents._tracks.track import VeiledTrack
from baselines._shared import Score, baseline_scores, score
from baselines.heuristics import HEURISTICS

FLOORS = ("myopic", "best_fixed_age")
EPISODES = 200  # on each problem


class MetaTrack(VeiledTrack, family.FamilyTrack):
    # An error of 3% on each of 48 problems would take far longer than the training.
    episodes = EPISODES

    def floors_on(self, problem: Problem, menu: Menu | None) -> list[Score]:
        """Rough scores: a heuristic jumps on a menu, so fine ones take several times longer."""
        policies = {name: HEURISTICS[name](problem, menu=menu) for name in FLOORS}
        rough = [score(name, problem, it, EPISODES, menu) for name, it in policies.items()]
        return baseline_scores(problem, (), menu) + rough


GRU = ShortPPO(
    steps=family.STEPS,
    num_envs=512,
    learning_rate=1e-2,
    actor=(32,),
    critic=(32,),
    env_id=ids.META_DISCRETE,
    noise=0.15,
    last_noise=0.1,
    epochs=1,
    gae_lambda=0.8,
    risk_power=0.7,
    recurrent=32,
)

TRACK = MetaTrack(
    name="meta",
    tests="Unseen problems, with the belief hidden",
    env_id=ids.META_DISCRETE,
    columns=family.TRACK.columns,
    steps=family.STEPS,
    agents={"ppo_gru": GRU},
    floor=family.TRACK.floor,
    notes=(
        *family.TRACK.notes,
        "Regret is measured against the best policy on the menu of 32 actions. `myopic` is told "
        "the belief. `best_fixed_age` is the best constant action for each problem, so an agent "
        "that beats it adapts to what it sees.",
    ),
    format_version=5,
)
