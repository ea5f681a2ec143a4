"""From runs to the numbers of the table: medians, interquartile means and their intervals."""

import math
from dataclasses import dataclass, replace

import numpy as np

from age_env._shared import Floats
from agents._records.formats import Record
from agents._tracks import TRACKS
from agents.benchmark._report.display import PLAIN, Display, crossing, implementation_of
from agents.benchmark._results import (
    TUNING,
    Results,
    Row,
    agent_rows,
    floor_on,
    is_heuristic,
    rows_of,
    scenarios_in,
)

OVERALL = "IQM"
RESAMPLES = 9999

_METHODS = ("evaluate", "simulate", "play")  # from the most exact


@dataclass(frozen=True)
class Cell:
    """One row of a table on one scenario, or on all of them.

    Attributes:
        policy: The row's name.
        scenario: A scenario's name, or "IQM".
        runs: The runs behind the number; 0 for a heuristic.
        regret: The median over seeds, or the interquartile mean over scenarios and seeds.
        low: The lower end of the interval. None with fewer than two seeds.
        high: Its upper end.
        error: The largest scoring error among the runs. None if a curve stored none.
        method: "play" or "simulate" if any of the runs was sampled so, and otherwise "evaluate".
        steps: The most steps that one of the runs took. None for a heuristic.
        failed: The runs that failed, and are missing from the number.
        departures: What the runs changed of the protocol, set apart by spaces.
        interval: What `low` and `high` are: "range", "order statistics" or "bootstrap".
        coverage: The chance that they hold the true median. None for a bootstrap's.
        tuning: Whether the runs are from tuning seeds.
        declared: Whether the agent declared its steps, which could not be counted.
        warned: The runs that had a warning.
        implementation: Whose code a built-in agent is, where its name means other code elsewhere.
        problem_median: On `family`, the median over problems, where `regret` has their mean.
        wins: On `family`, the problems on which this row has less regret than the floor.
        label: The row's name, or the text that was given for it.
        measuring: Whether a run used `task.measuring()`.
        passes: Whether an agent's median is below the floor, with failed runs counted as above.
        steps_to_threshold: With a threshold, the median of the steps after which a run stays
            below it. That is infinite for a run that failed or that ended above.
        steps_low: With `steps_high`, the least and the most of those steps.
        never: The finished runs that ended at or above the threshold.
    """

    policy: str
    scenario: str
    runs: int
    regret: float
    low: float | None
    high: float | None
    error: float | None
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
    label: str
    measuring: bool
    passes: bool | None
    steps_to_threshold: float | None = None
    steps_low: float | None = None
    steps_high: float | None = None
    never: int | None = None


def summarize(results: Results, display: Display = PLAIN) -> list[Cell]:
    """The table's cells, row by row. An IQM needs every one of the protocol's scenarios shown."""
    results, cells = display.cut(results), []
    pooled, attempts = pooled_scenarios(results), attempts_of(results)
    for name, row in rows_of(results).items():
        tried = attempts.get(name, {})
        cells += [_cell(results, display, name, each, {each: row[each]}, tried) for each in row]
        if pooled and set(pooled) <= set(row) and display.threshold is None:
            cells.append(_cell(results, display, name, OVERALL, {s: row[s] for s in pooled}, tried))
    return cells


def pooled_scenarios(results: Results) -> list[str]:
    track = TRACKS[results.track]
    if len(track.scenarios) == 1 or not track.pools_scenarios:
        return []
    return [name for name in scenarios_in(results) if name in track.scenarios]


def attempts_of(results: Results) -> dict[str, Row]:
    """The agents' rows with their failed runs too, each of which has an infinite regret."""
    failed = [run | {"regret": math.inf, "error": 0.0} for run in results.failed]
    return agent_rows(results, results.runs + failed)


def has_failed(attempt: Record) -> bool:
    return bool(attempt["regret"] == math.inf)


def passes(results: Results, scenario: str, attempts: list[Record]) -> bool | None:
    """Whether the median is below the floor. None if runs or a floor are lacking to tell."""
    if not attempts:
        return None
    median = float(np.median(regrets_of(attempts)))
    if (floor := floor_on(results, scenario)) is None:
        return False if median == math.inf else None
    return bool(median < floor["regret"])


def regrets_of(scores: list[Record]) -> Floats:
    return np.array([each["regret"] for each in scores], float)


def steps_to(threshold: float, attempts: list[Record]) -> Floats:
    found = [math.inf if has_failed(run) else crossing(run, threshold).by for run in attempts]
    return np.array(found, float)


def by_problem(scores: list[Record]) -> Floats | None:
    """Each problem's median regret over seeds, where a scenario has many problems."""
    lengths = {len(each.get("regrets", ())) for each in scores if not has_failed(each)}
    if not lengths or min(lengths) < 2:
        return None
    lost = np.full(max(lengths), np.inf)
    return np.asarray(np.median([each.get("regrets", lost) for each in scores], axis=0))


def problems_won(scores: list[Record], others: list[Record]) -> int | None:
    these, those = by_problem(scores), by_problem(others)
    return None if these is None or those is None else int(np.sum(these < those))


def interquartile_mean(*strata: Floats, axis: int = -1) -> Floats:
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
    # An infinite value that is trimmed away must not count, even by a rounding error.
    middle = np.where(shares > 1e-12, np.take_along_axis(values, order, axis=-1), 0)
    return np.asarray(2 * (shares * middle).sum(axis=-1))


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


def _cell(
    results: Results, display: Display, policy: str, column: str, row: Row, tried: Row
) -> Cell:
    scores = [each for group in row.values() for each in group]
    runs = [] if is_heuristic(row) else scores
    attempts = [run for scenario in row for run in tried.get(scenario, ())]
    errors = [each["error"] for each in scores]
    strata = [regrets_of(group) for group in row.values()]
    overall = column == OVERALL
    low = high = interval = coverage = None
    if min(map(len, strata)) > 1:
        found = _iqm_interval(strata) if overall else median_interval(strata[0])
        low, high, interval, coverage = found
    problems = None if overall else by_problem(scores)
    floor = None if overall else floor_on(results, column)
    cell = Cell(
        policy=policy,
        scenario=column,
        runs=len(runs),
        regret=float(interquartile_mean(*strata) if overall else np.median(strata[0])),
        low=low,
        high=high,
        error=None if None in errors else max(errors),
        method=max((each["method"] for each in scores), key=_METHODS.index),
        track=results.track,
        steps=max((round(run["steps"]) for run in runs), default=None),
        failed=sum(map(has_failed, attempts)),
        departures=" ".join(departures_of(runs)),
        interval=interval,
        coverage=coverage,
        tuning=policy.endswith(TUNING),
        declared=any(run.get("declared") for run in runs),
        warned=sum(bool(each.get("warnings")) for each in scores),
        implementation=implementation_of(results.track, policy),
        problem_median=None if problems is None else float(np.median(problems)),
        wins=None if floor is None or floor in scores else problems_won(scores, [floor]),
        label=display.label(policy),
        measuring=any(run.get("measuring") for run in runs),
        passes=None if overall else passes(results, column, attempts),
    )
    if display.threshold is None or not runs:
        return cell
    steps = steps_to(display.threshold, attempts)
    return replace(
        cell,
        steps_to_threshold=float(np.median(steps)),
        steps_low=float(steps.min()),
        steps_high=float(steps.max()),
        never=int(np.isinf(steps).sum()) - cell.failed,
    )


def departures_of(runs: list[Record]) -> list[str]:
    return sorted({name for run in runs for name in run.get("departures", ())})
