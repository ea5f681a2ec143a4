"""Where an agent's regret is lost: each step's share, summed by direction and by failures seen."""

from dataclasses import dataclass, field
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from age_env import Problem
from age_env._shared import Codec, Floats, whole_number
from baselines._output.figures import save_figure
from baselines._output.text import percent
from baselines._policies import Policy, shared_oracle
from baselines.scoring._sampled.meter import Steps
from baselines.scoring._sampled.play import run_episodes
from baselines.scoring._sampled.tally import Simulation, estimate
from baselines.scoring._tabulated import Tabulated

_MOST_EPISODES = 1_000_000
_STEPS_WORTH_A_TABLE = 100_000
_COUNTS = 11  # of failures: 0 to 9, and the rest
_LIFE_EDGES = np.geomspace(10**-3.05, 10**4.05, 72)
_MOST_VISITS = 20_000
_FIELDS = ["b", "c", "age", "best_age", "life", "relative_life", "failures", "priority"]


@dataclass(frozen=True, eq=False)
class Diagnosis(Simulation, kind="baselines.scoring:Diagnosis"):
    """What `play` finds, and two splits of `regret` that each add up to it.

    Attributes:
        too_early: The regret of the steps whose age was below the best one.
        too_late: The regret of the other steps.
        by_failures: Entry n is the regret of the steps taken after exactly n failures. The last
            entry holds all steps after 10 or more.
        too_early_stderr, too_late_stderr, by_failures_stderr: Their standard errors.
    """

    too_early: float
    too_late: float
    by_failures: Floats
    too_early_stderr: float
    too_late_stderr: float
    by_failures_stderr: Floats
    _survey: tuple[Floats, Any] = field(repr=False)  # regret by failures and life; visits

    def _load(self, data: dict[str, Any], version: int) -> None:
        if version == 1:
            data["_survey"] = data["_survey"].regret, data["_survey"].visits
        super()._load(data, version)

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """Draw where the regret is lost, beside the agent's and the best ages.

        Returns the Matplotlib figure, and saves it if a path is given.
        """
        from baselines.scoring._diagnosis.plot import draw  # Matplotlib is slow to import

        title = (
            f"Regret {percent(self.regret)} ± {percent(self.stderr)}: "
            f"{percent(self.too_early)} from replacing too early, "
            f"{percent(self.too_late)} from replacing too late"
        )
        regret, visits = self._survey
        figure = draw(title, regret / len(self.losses), _LIFE_EDGES, visits, self.by_failures)
        if path is not None:
            save_figure(figure, Path(path))
        return figure


def diagnose(
    agent: object, env: object, episodes: int = 4000, seed: int = 0, deterministic: bool = True
) -> Diagnosis:
    """Play the episodes that `play` would, with the same arguments, and split their regret."""
    episodes = whole_number("episodes", episodes, most=_MOST_EPISODES)
    # Each episode's regret too early, too late and by failures, with room for the extra episodes.
    parts = np.zeros((2 + _COUNTS, 2 * episodes))
    cells, random = np.zeros((_COUNTS, len(_LIFE_EDGES) - 1)), np.random.default_rng(0)
    visits: Any = np.recarray(0, [(name, float) for name in _FIELDS])

    def observe(steps: Steps) -> None:
        nonlocal visits
        problem = steps.problem
        oracle = steps.advantages.oracle
        many = len(steps.b) > _STEPS_WORTH_A_TABLE and oracle.menu is None
        best = (_tabulated(problem) if many else oracle)(steps.b, steps.c, 0 * steps.b)
        failures = np.minimum(steps.c - problem.prior_c, _COUNTS - 1).round().astype(np.intp)
        np.add.at(parts, ((steps.age >= best).astype(np.intp), steps.label), steps.regret)
        np.add.at(parts, (2 + failures, steps.label), steps.regret)
        life = (steps.b / steps.c) ** (1 / problem.shape)
        relative = life / problem.typical_life
        np.add.at(cells, (failures, _LIFE_EDGES[1:-1].searchsorted(relative)), steps.regret)
        priority = random.random(len(life)) / steps.weight
        fresh = np.array([steps.b, steps.c, steps.age, best, life, relative, failures, priority])
        both = np.r_[visits, np.rec.fromarrays(fresh[:, priority < 1], visits.dtype)]
        visits = both[np.argsort(both["priority"], kind="stable")[:_MOST_VISITS]].view(np.recarray)

    run, played = run_episodes(agent, env, episodes, seed, deterministic, observe)
    means, errors, _ = np.array([estimate(part[:played], episodes) for part in parts]).T
    return Diagnosis(
        **vars(run),
        too_early=float(means[0]),
        too_late=float(means[1]),
        by_failures=means[2:],
        too_early_stderr=float(errors[0]),
        too_late_stderr=float(errors[1]),
        by_failures_stderr=errors[2:],
        _survey=(cells, visits),
    )


@lru_cache(maxsize=1)
def _tabulated(problem: Problem) -> Policy:
    """It can mistake the side only of an age so near the best that the step has no regret."""
    return Tabulated(shared_oracle(problem), Codec(problem))


def visits_of(diagnosis: Diagnosis) -> Any:
    """A record array of steps, each kept with a chance in proportion to its discounted chance.

    `life` is the belief's typical life, and `relative_life` is that over the prior's.
    """
    return diagnosis._survey[1]
