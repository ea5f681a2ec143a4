"""From runs to the numbers of the table: medians, interquartile means and their intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from age_env._shared import Floats
from agents._runs.records import Record
from agents._runs.settings import ALGORITHMS
from agents.benchmark._protocol import SCENARIO_NAMES
from agents.benchmark._store import Results

OVERALL = "IQM"

_RESAMPLES = 9999


@dataclass(frozen=True)
class Cell:
    """One policy on one scenario, or on all of them.

    Attributes:
        scenario: A scenario's name, or "IQM".
        runs: The runs behind the number; 0 for a heuristic.
        regret: The median over seeds, or the interquartile mean over scenarios and seeds.
        low: The lower end of the 95% bootstrap interval. None with fewer than two seeds.
        high: Its upper end.
        error: The largest scoring error among the runs.
        method: "simulate" if any of the runs was simulated, and otherwise "evaluate".
    """

    policy: str
    scenario: str
    runs: int
    regret: float
    low: float | None
    high: float | None
    error: float
    method: str


def scenarios_in(results: Results) -> list[str]:
    found = {run["scenario"] for run in results.runs} | set(results.baselines)
    return [name for name in SCENARIO_NAMES if name in found]


def agents_in(results: Results) -> list[str]:
    found = {run["agent"] for run in results.runs}
    return [name for name in ALGORITHMS if name in found] + sorted(found - set(ALGORITHMS))


def runs_of(results: Results, agent: str, scenario: str) -> list[Record]:
    runs = [run for run in results.runs if (run["agent"], run["scenario"]) == (agent, scenario)]
    return sorted(runs, key=lambda run: run["seed"])


def heuristics_on(results: Results, scenario: str) -> list[Record]:
    scores = results.baselines[scenario]["scores"] if scenario in results.baselines else []
    return [score for score in scores if score["method"] in ("evaluate", "simulate")]


def summarize(results: Results) -> list[Cell]:
    """The table's cells: the agents, then the heuristics. An IQM needs every scenario."""
    scenarios = scenarios_in(results)
    scores: dict[str, dict[str, list[Record]]] = {
        agent: {name: runs for name in scenarios if (runs := runs_of(results, agent, name))}
        for agent in agents_in(results)
    }
    for scenario in scenarios:
        for score in heuristics_on(results, scenario):
            scores.setdefault(score["name"], {})[scenario] = [score]
    cells = []
    for policy, groups in scores.items():
        cells += [_cell(policy, name, [group], _median) for name, group in groups.items()]
        if len(groups) == len(scenarios):
            cells.append(_cell(policy, OVERALL, list(groups.values()), interquartile_mean))
    return cells


def interquartile_mean(*strata: Floats, axis: int = -1) -> Any:
    """The mean of the middle half, where every stratum weighs the same.

    A value that straddles a quartile counts in part. Trimming whole values would cut a sixth from
    each end of a heuristic's six scores and nearly a quarter from an agent's thirty.
    """
    strata = tuple(np.moveaxis(stratum, axis, -1) for stratum in strata)
    values = np.concatenate(strata, axis=-1)
    sizes = [stratum.shape[-1] for stratum in strata]
    weights = np.repeat(1 / np.array(sizes), sizes) / len(strata)
    order = np.argsort(values, axis=-1)
    reached = np.clip(np.cumsum(weights[order], axis=-1), 0.25, 0.75)
    shares = np.diff(reached, axis=-1, prepend=0.25)
    return 2 * (shares * np.take_along_axis(values, order, axis=-1)).sum(axis=-1)


def _median(values: Floats, axis: int = -1) -> Any:
    return np.median(values, axis=axis)


def _cell(
    policy: str, scenario: str, groups: Sequence[list[Record]], statistic: Callable[..., Any]
) -> Cell:
    # Imported here because it takes longer than most commands do.
    from scipy.stats import bootstrap

    strata = [np.array([score["regret"] for score in group], float) for group in groups]
    low = high = None
    if min(map(len, strata)) > 1:
        # SciPy resamples each sample on its own, which stratifies by scenario.
        found = bootstrap(
            strata, statistic, n_resamples=_RESAMPLES, method="percentile", random_state=0
        )
        low, high = map(float, found.confidence_interval)
    scores = [score for group in groups for score in group]
    simulated = any(score["method"] == "simulate" for score in scores)
    return Cell(
        policy,
        scenario,
        sum("seed" in score for score in scores),
        float(statistic(*strata)),
        low,
        high,
        max(score["error"] for score in scores),
        "simulate" if simulated else "evaluate",
    )
