"""From runs to the numbers of the table: medians, interquartile means and their intervals."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from age_env._shared import Floats
from agents._runs.records import Record
from agents._runs.tracks import TRACKS
from agents.benchmark._results import TUNING, Results, Row, is_rule, row_of, rows_of, scenarios_in

OVERALL = "IQM"
RESAMPLES = 9999

_METHODS = ("evaluate", "simulate", "play")  # from the most exact


@dataclass(frozen=True)
class Cell:
    """One row of a table on one scenario, or on all of them.

    Attributes:
        policy: The row's name.
        scenario: A scenario's name, or "IQM".
        runs: The runs behind the number; 0 for a simple rule.
        regret: The median over seeds, or the interquartile mean over scenarios and seeds.
        low: The lower end of the interval. None with fewer than two seeds.
        high: Its upper end.
        error: The largest scoring error among the runs.
        method: "play" or "simulate" if any of the runs was sampled so, and otherwise "evaluate".
        steps: The most steps that one of the runs took. None for a simple rule.
        failed: The runs that failed, and are missing from the number.
        departures: What the runs changed of the protocol, set apart by spaces.
        interval: What `low` and `high` are: "range", "order statistics" or "bootstrap".
        coverage: The chance that they hold the true median. None for a bootstrap's.
        tuning: Whether the runs are from tuning seeds.
        declared: Whether the agent declared its steps, which could not be counted.
        warned: The runs that had a warning.
        implementation: Whose PPO a row of `ppo` is.
        problem_median: On `family`, the median over problems, where `regret` has their mean.
        wins: On `family`, the problems on which this row has less regret than the floor.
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
    interval: str | None
    coverage: float | None
    tuning: bool
    declared: bool
    warned: int
    implementation: str | None
    problem_median: float | None
    wins: int | None


def summarize(results: Results) -> list[Cell]:
    """The table's cells, row by row. An IQM needs every scenario."""
    rows, cells = rows_of(results), []
    floor = rows.get(TRACKS[results.track].floor, {})
    for name, row in rows.items():
        cells += [_cell(results, name, each, {each: row[each]}, floor) for each in row]
        if [*row, OVERALL] == columns_of(results):
            cells.append(_cell(results, name, OVERALL, row, floor))
    return cells


def columns_of(results: Results) -> list[str]:
    """The family's two groups ask different questions, and are not pooled."""
    track = TRACKS[results.track]
    pooled = len(track.scenarios) > 1 and not track.draws_problems
    return scenarios_in(results) + [OVERALL] * pooled


def implementation_of(track: str, row: str) -> str | None:
    """`ppo` names one algorithm on control, and another elsewhere."""
    ours = TRACKS[track].agents
    if row.removesuffix(TUNING).partition("[")[0] != "ppo" or "ppo" not in ours:
        return None
    return ours["ppo"].title


def regrets_of(scores: list[Record]) -> Floats:
    return np.array([each["regret"] for each in scores], float)


def by_problem(scores: list[Record]) -> Floats | None:
    """Each problem's median regret over seeds, where a scenario has many problems."""
    if not scores or any(len(each.get("regrets", ())) < 2 for each in scores):
        return None
    return np.median([each["regrets"] for each in scores], axis=0)


def problems_won(scores: list[Record], others: list[Record]) -> int | None:
    these, those = by_problem(scores), by_problem(others)
    return None if these is None or those is None else int(np.sum(these < those))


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


def median_interval(values: Floats) -> tuple[float, float, str, float]:
    """The closest pair of values that holds the median 95% of the time, or else their range.

    Each value is below the median with a chance of a half, whatever the distribution.
    """
    count, ordered = len(values), np.sort(values)
    held = 1 - 2 * np.cumsum([math.comb(count, below) / 2**count for below in range(count)])
    cut = max(int(np.sum(held >= 0.95)) - 1, 0)
    kind = "order statistics" if cut else "range"
    return float(ordered[cut]), float(ordered[-1 - cut]), kind, float(held[cut])


def _iqm_interval(strata: list[Floats]) -> tuple[float, float, str, None]:
    # Imported here because it takes longer than most commands do.
    from scipy.stats import bootstrap

    # SciPy resamples each sample on its own, which stratifies by scenario.
    found = bootstrap(
        strata, interquartile_mean, n_resamples=RESAMPLES, method="percentile", random_state=0
    )
    low, high = map(float, found.confidence_interval)
    return low, high, "bootstrap", None


def _cell(results: Results, policy: str, column: str, row: Row, floor: Row) -> Cell:
    scores = [each for group in row.values() for each in group]
    runs = [] if is_rule(row) else scores
    strata = [regrets_of(group) for group in row.values()]
    overall = column == OVERALL
    low = high = interval = coverage = None
    if min(map(len, strata)) > 1:
        found = _iqm_interval(strata) if overall else median_interval(strata[0])
        low, high, interval, coverage = found
    problems = None if overall else by_problem(scores)
    is_floor = policy == TRACKS[results.track].floor
    return Cell(
        policy=policy,
        scenario=column,
        runs=len(runs),
        regret=float(interquartile_mean(*strata) if overall else np.median(strata[0])),
        low=low,
        high=high,
        error=max(each["error"] for each in scores),
        method=max(
            (s["method"] for s in scores), key=lambda m: m in _METHODS and _METHODS.index(m)
        ),
        track=results.track,
        steps=max((round(run["steps"]) for run in runs), default=None),
        failed=sum(row_of(run) == policy and run["scenario"] in row for run in results.failed),
        departures=" ".join(departures_of(runs)),
        interval=interval,
        coverage=coverage,
        tuning=policy.endswith(TUNING),
        declared=any(run.get("declared") for run in runs),
        warned=sum(bool(each.get("warnings")) for each in scores),
        implementation=implementation_of(results.track, policy),
        problem_median=None if problems is None else float(np.median(problems)),
        wins=None if is_floor else problems_won(scores, floor.get(column, [])),
    )


def departures_of(runs: list[Record]) -> list[str]:
    return sorted({name for run in runs for name in run.get("departures", ())})
