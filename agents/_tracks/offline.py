"""The `offline` track: the agent gets logged steps, and no environment."""

from typing import Any

from numpy.typing import NDArray

from age_env import SCENARIOS
from age_env._shared import ids, whole_number
from agents._learners import FittedQLearner
from agents._tracks.scenario import Scenario
from agents._tracks.track import FixedTrack
from baselines._shared import Score, score
from baselines.offline import BEHAVIOURS, MAX_STEPS, dataset
from baselines.scoring import evaluate

STEPS = 100_000


class OfflineTrack(FixedTrack):
    fixed_because = "has its own datasets"

    def dataset(self, scenario: Scenario, seed: int, steps: int) -> dict[str, NDArray[Any]]:
        assert scenario.dataset is not None
        return dataset(scenario.dataset, steps, seed)

    def offered_id(self, env_id: str | None) -> str:
        raise ValueError("the offline track offers no environment. Learn from task.dataset.")

    def check_steps(self, steps: object) -> int:
        return whole_number("steps", steps, most=MAX_STEPS)

    def steps_used(self, counted: int, budget: int) -> int:
        return budget

    def own_floors(self, scenario: Scenario) -> list[Score]:
        assert scenario.dataset is not None
        (problem,), behaviour = scenario.problems, BEHAVIOURS[scenario.dataset]
        noisy = evaluate(problem, behaviour.median_age, noise=behaviour.noise)
        return [
            Score("behaviour", noisy.risk, noisy.regret, noisy.error, "evaluate"),
            score(self.floor, problem, behaviour.median_age),
        ]


FITTED_Q = FittedQLearner(
    steps=STEPS, options={"degree": 2, "reach": 2.0, "ridge": 1000.0, "rounds": 4}
)

TRACK = OfflineTrack(
    name="offline",
    tests="Learning from logged data",
    env_id=ids.NORMALIZED,
    columns=tuple(Scenario(name, SCENARIOS["default"], dataset=name) for name in BEHAVIOURS),
    steps=STEPS,
    agents={"fitted_q": FITTED_Q},
    floor="clone",
    notes=(
        "Each scenario is a dataset, and its rows count as steps. `behaviour` is the policy that "
        "made the dataset, and `clone` is that policy without its noise. The other heuristics use "
        "no data.",
    ),
    format_version=3,
)
