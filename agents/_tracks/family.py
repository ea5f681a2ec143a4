"""The `family` track: one agent trains on drawn problems, and is scored on ones it never saw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from age_env import FAMILY_PROBLEMS, Problem
from age_env._shared import Menu, ids
from agents._learners import ShortPPO
from agents._tracks.scenario import Scenario
from agents._tracks.track import FixedTrack, Track, mean_score
from baselines._shared import Score, baseline_scores

STEPS = 10_000_000
# The others would take minutes on this many problems.
HEURISTICS = ("myopic", "certainty_equivalent", "best_fixed_ratio")


@dataclass(frozen=True)
class GroupScore(Score):
    """A mean over problems, with the regret on each."""

    regrets: list[float]


class FamilyTrack(FixedTrack):
    fixed_because = "draws its own problems"
    pools_scenarios = False

    @property
    def why_no_policy(self) -> str | None:
        return "has many problems"

    def sweep(self, origin: str, changes: Mapping[str, float | str]) -> Scenario:
        """A menu leaves the problems as they are."""
        rules = Track if changes.keys() == {"actions"} else FixedTrack
        return rules.sweep(self, origin, changes)

    def trainings(self, names: Sequence[str]) -> list[tuple[str, ...]]:
        by_menu: dict[float | None, list[str]] = {}
        for name in names:
            by_menu.setdefault(self.scenario(name).options.get("actions"), []).append(name)
        return [tuple(group) for group in by_menu.values()]

    def floors_on(self, problem: Problem, menu: Menu | None) -> list[Score]:
        return baseline_scores(problem, HEURISTICS, menu)

    def floors(self, scenario: Scenario) -> list[Score]:
        by_name: dict[str, list[Score]] = {}
        menu = self.menu(scenario)
        for problem in scenario.problems:
            for each in self.floors_on(problem, menu):
                by_name.setdefault(each.name, []).append(each)
        bound, oracle, *others = (
            GroupScore(**vars(mean_score(scores)), regrets=[each.regret for each in scores])
            for scores in by_name.values()
        )
        return [bound, oracle, *sorted(others, key=lambda each: each.regret)]


PPO = ShortPPO(
    steps=STEPS,
    num_envs=512,
    learning_rate=1e-2,
    actor=(32, 32),
    critic=(48, 48),
    env_id=ids.FAMILY,
    noise=0.3,
    last_noise=0.14,
    risk_power=0.7,
)

TRACK = FamilyTrack(
    name="family",
    tests="Unseen problems",
    env_id=ids.FAMILY,
    columns=tuple(Scenario(name, None, group) for name, group in FAMILY_PROBLEMS.items()),
    steps=STEPS,
    agents={"ppo": PPO},
    floor="myopic",
    notes=(
        "Each scenario is a group of problems, and a run's score is its mean regret over them.",
        "The columns `median` and `wins` look at the problems one by one, and take the agent's "
        "median over seeds on each. `median` is its regret on a typical problem: half of the "
        "problems have less. `wins` counts the problems on which it beats `myopic`.",
    ),
)
