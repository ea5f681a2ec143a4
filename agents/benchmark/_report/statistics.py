"""From runs to the numbers of the table: medians, interquartile means and their intervals."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

import numpy as np

from age_env import SCENARIOS
from age_env._shared import Floats
from agents._runs.records import Record
from agents._runs.tracks import CONTROL, TRACKS
from agents.benchmark._results import Results
from baselines._shared import score
from baselines.heuristics import HEURISTICS

OVERALL = "IQM"

_RESAMPLES = 9999
_METHODS = ("evaluate", "simulate", "play")  # from the most exact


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
        method: "play" or "simulate" if any of the runs was sampled so, and otherwise "evaluate".
        steps: The most steps that one of the runs took. None for a heuristic.
        failed: The runs that failed, and are missing from the number.
        departures: What the runs changed of the protocol, set apart by spaces.
    """

    policy: str
    scenario: str
    runs: int
    regret: float
    low: float | None
    high: float | None
    error: float
    method: str
    track: str
    steps: int | None
    failed: int
    departures: str


def scenarios_in(results: Results) -> list[str]:
    found = {run["scenario"] for run in results.runs + results.failed} | set(results.baselines)
    return [name for name in TRACKS[results.track].scenarios if name in found]


def agents_in(results: Results) -> list[str]:
    found, ours = {run["agent"] for run in results.runs}, TRACKS[results.track].agents
    return [name for name in ours if name in found] + sorted(found - set(ours))


def runs_of(results: Results, agent: str, scenario: str) -> list[Record]:
    runs = [run for run in results.runs if (run["agent"], run["scenario"]) == (agent, scenario)]
    return sorted(runs, key=lambda run: run["seed"])


def heuristics_on(results: Results, scenario: str) -> list[Record]:
    """From the best to the worst."""
    if scenario not in results.baselines:
        return []
    scores = [s for s in results.baselines[scenario]["scores"] if s["method"] in _METHODS]
    # The first release did not have this floor, so its folders lack it.
    if results.track == CONTROL.name and all(s["name"] != CONTROL.floor for s in scores):
        scores.append(_control_floor(scenario))
    return sorted(scores, key=lambda each: each["regret"])


@cache
def _control_floor(scenario: str) -> Record:
    problem = SCENARIOS[scenario]
    return asdict(score(CONTROL.floor, problem, HEURISTICS[CONTROL.floor](problem)))


def summarize(results: Results) -> list[Cell]:
    """The table's cells: the agents, then the heuristics. An IQM needs every scenario."""
    scenarios = scenarios_in(results)
    scores: dict[str, dict[str, list[Record]]] = {
        agent: {name: runs for name in scenarios if (runs := runs_of(results, agent, name))}
        for agent in agents_in(results)
    }
    for scenario in scenarios:
        for rule in heuristics_on(results, scenario):
            scores.setdefault(rule["name"], {})[scenario] = [rule]
    cells = []
    for policy, groups in scores.items():
        cells += [_cell(results, policy, name, [group]) for name, group in groups.items()]
        if len(groups) == len(scenarios) and OVERALL in columns_of(results):
            cells.append(_cell(results, policy, OVERALL, list(groups.values())))
    return cells


def columns_of(results: Results) -> list[str]:
    """The family's two groups ask different questions, and are not pooled."""
    return scenarios_in(results) + [OVERALL] * (not TRACKS[results.track].draws_problems)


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


def _cell(results: Results, policy: str, scenario: str, groups: Sequence[list[Record]]) -> Cell:
    # Imported here because it takes longer than most commands do.
    from scipy.stats import bootstrap

    statistic: Callable[..., Any] = interquartile_mean if scenario == OVERALL else _median
    strata = [np.array([each["regret"] for each in group], float) for group in groups]
    low = high = None
    if min(map(len, strata)) > 1:
        # SciPy resamples each sample on its own, which stratifies by scenario.
        found = bootstrap(
            strata, statistic, n_resamples=_RESAMPLES, method="percentile", random_state=0
        )
        low, high = map(float, found.confidence_interval)
    scores = [each for group in groups for each in group]
    failed = [run["scenario"] for run in results.failed if run["agent"] == policy]
    return Cell(
        policy,
        scenario,
        sum("seed" in each for each in scores),
        float(statistic(*strata)),
        low,
        high,
        max(each["error"] for each in scores),
        max((each["method"] for each in scores), key=lambda m: m in _METHODS and _METHODS.index(m)),
        results.track,
        max((round(each["steps"]) for each in scores if "seed" in each), default=None),
        len(failed) if scenario == OVERALL else failed.count(scenario),
        " ".join(sorted({name for each in scores for name in each.get("departures", ())})),
    )
