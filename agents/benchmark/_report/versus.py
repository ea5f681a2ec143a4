"""Does one row of a table beat another? The statistics are those of Agarwal et al. (2021).

With few seeds a bootstrap interval is too narrow, so a winner must pass a permutation test too.
A failed run has an infinite score in all of them, so it loses to every run that finished.
"""

import math
import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from age_env._shared import Floats
from agents._records.formats import Record
from agents._tracks import TRACKS
from agents.benchmark._report.display import LATENESS, crossing
from agents.benchmark._report.statistics import (
    RESAMPLES,
    attempts_of,
    has_failed,
    interquartile_mean,
    problems_won,
    regrets_of,
    steps_to,
)
from agents.benchmark._results import Results, Row, is_heuristic, points_of, poolable, rows_of

# Just above 1/16, the least p-value that the protocol's five seeds can give against a heuristic.
LEVEL = 0.07
LEAST_SEEDS = 3
# The steps of a run that never got below a threshold. It still beats a run that failed.
_NEVER = sys.float_info.max


@dataclass(frozen=True)
class Duel:
    """A against B on one scenario.

    Attributes:
        a_wins: With `b_wins`, the problems that each side wins, where the scenario has many.
    """

    scenario: str
    probability: float
    a_wins: int | None
    b_wins: int | None


@dataclass(frozen=True)
class Comparison:
    """A against B, on the scenarios that both ran.

    Attributes:
        probability: That a run of A has less regret than a run of B, as a mean over scenarios.
            With a threshold, that it gets below that in fewer steps.
        low: With `high`, its bootstrap interval. None where an agent has only one seed.
        iqm_difference: The interquartile mean of A's regrets, less that of B's. None with a
            threshold, on scenarios that are never pooled, and where over a quarter of one side's
            runs failed.
        iqm_low: With `iqm_high`, its bootstrap interval. An end that failed runs leave without a
            bound is None.
        seeds: The fewest runs that an agent has on a scenario, failed ones included.
        p_value: The chance of a probability this far from a half, were neither better.
        too_few_seeds: Whether no outcome of so few runs could name a winner.
        winner: The name of A or of B, or None where the runs do not tell.
        a_runs: With `b_runs`, each side's runs on these scenarios. A heuristic has none.
        a_failed: With `b_failed`, how many of those failed.
        not_pooled: The scenarios made with `--env` that both ran, where they also ran ours.
    """

    a: str
    b: str
    track: str
    scenarios: list[str]
    probability: float
    low: float | None
    high: float | None
    iqm_difference: float | None
    iqm_low: float | None
    iqm_high: float | None
    seeds: int
    p_value: float
    too_few_seeds: bool
    winner: str | None
    by_scenario: list[Duel]
    a_runs: int
    b_runs: int
    a_failed: int
    b_failed: int
    not_pooled: list[str]


def sides_in(results: Results) -> dict[str, Row]:
    """Every row that can be compared: the agents with their failed runs, and the heuristics."""
    return rows_of(results) | attempts_of(results)


def has_iqm(track: str, scenarios: Collection[str]) -> bool:
    """Scenarios that ask different questions are not pooled, and nor are those of `--env`."""
    ours = set(scenarios) <= set(TRACKS[track].scenarios)
    return TRACKS[track].pools_scenarios and (ours or len(scenarios) == 1)


def scored_by(metric: str, results: Results) -> Results:
    """The runs whose last value of a logged metric is finite, with that in place of the regret.

    Failed runs go too, since we cannot know which end of a user's metric is the bad one.
    """
    exact = {"error": 0.0, "method": "evaluate", "regrets": []}
    runs = [
        run | exact | {"regret": points[-1][1]}
        for run in results.runs
        if (points := points_of(run, metric)) and points[-1][1] is not None
    ]
    return replace(results, runs=runs, failed=[], baselines={})


def compare(results: Results, a: str, b: str, threshold: float | None = None) -> Comparison:
    rows = sides_in(results)
    shared = _shared_scenarios(rows, a, b, threshold)
    scenarios = poolable(results, shared)
    runs = {name: [rows[name][each] for each in scenarios] for name in (a, b)}
    these, those = ([_scores(group, threshold) for group in runs[name]] for name in (a, b))
    agents = [name for name in (a, b) if not is_heuristic(rows[name])]
    seeds = min(len(group) for name in agents for group in runs[name])
    # Where one run fills several scenarios, those share one stream of draws.
    trainings = TRACKS[results.track].trainings(scenarios)
    stream_of = {name: index for index, group in enumerate(trainings) for name in group}
    streams = [stream_of[name] for name in scenarios]

    low = high = iqm_difference = iqm_low = iqm_high = winner = None
    if threshold is None and has_iqm(results.track, scenarios):
        iqm_difference = _finite(float(_iqm_difference(these, those)))
    p_value, least_p_value = _test(these, those, streams, against_heuristic=len(agents) == 1)
    too_few = seeds < LEAST_SEEDS or least_p_value > LEVEL
    if seeds > 1:
        drawn = _resampled(these, streams, side=0), _resampled(those, streams, side=1)
        low, high = _middle(_mean_probability(*drawn))
        if iqm_difference is not None:
            iqm_low, iqm_high = map(_finite, _middle(_iqm_difference(*drawn)))
        if not too_few and p_value <= LEVEL and not low <= 0.5 <= high:
            ahead, behind = (a, b) if low > 0.5 else (b, a)
            pairs = zip(runs[ahead], runs[behind], strict=True)
            if any(_clearly_ahead(*pair, threshold) for pair in pairs):
                winner = ahead

    def count(name: str, only_failed: bool) -> int:
        return len(
            {
                (stream, run["seed"])
                for stream, group in zip(streams, runs[name], strict=True)
                for run in group
                if name in agents and (has_failed(run) or not only_failed)
            }
        )

    return Comparison(
        a=a,
        b=b,
        track=results.track,
        scenarios=scenarios,
        probability=float(_mean_probability(these, those)),
        low=low,
        high=high,
        iqm_difference=iqm_difference,
        iqm_low=iqm_low,
        iqm_high=iqm_high,
        seeds=seeds,
        p_value=p_value,
        too_few_seeds=too_few,
        winner=winner,
        by_scenario=[
            _on_scenario(name, rows[a][name], rows[b][name], threshold) for name in scenarios
        ],
        a_runs=count(a, only_failed=False),
        b_runs=count(b, only_failed=False),
        a_failed=count(a, only_failed=True),
        b_failed=count(b, only_failed=True),
        not_pooled=[name for name in shared if name not in scenarios],
    )


def _shared_scenarios(rows: dict[str, Row], a: str, b: str, threshold: float | None) -> list[str]:
    heuristics = [name for name in (a, b) if is_heuristic(rows[name])]
    if len(heuristics) == 2:
        raise ValueError(f"{a} and {b} are both heuristics. Compare them with age-rl report.")
    if heuristics and threshold is not None:
        raise ValueError(
            f"{heuristics[0]} is a heuristic, so it has no learning curve. Leave --threshold out, "
            "or compare two agents."
        )
    if not (scenarios := [name for name in rows[a] if name in rows[b]]):
        raise ValueError(
            f"{a} and {b} share no scenario: one ran {', '.join(rows[a])}, and the other "
            f"{', '.join(rows[b])}. Run both on the same scenario."
        )
    return scenarios


def _scores(attempts: list[Record], threshold: float | None) -> Floats:
    """A number for each run. Lower is better."""
    if threshold is None:
        return regrets_of(attempts)
    failed = [has_failed(run) for run in attempts]
    return np.where(failed, np.inf, np.minimum(steps_to(threshold, attempts), _NEVER))


def _on_scenario(
    scenario: str, these: list[Record], those: list[Record], threshold: float | None
) -> Duel:
    probability = float(_probability(_scores(these, threshold), _scores(those, threshold)))
    if threshold is not None:
        return Duel(scenario, probability, None, None)
    return Duel(scenario, probability, problems_won(these, those), problems_won(those, these))


def _signs(these: Floats, those: Floats) -> Floats:
    """1 where the first is lower, and -1 where it is higher. Two failed runs tie."""
    return (these < those).astype(float) - (these > those)


def _probability(these: Floats, those: Floats) -> Floats:
    """The share of pairs in which the first is lower, along the last axis. A tie counts half."""
    signs = sum(_signs(these[..., [run]], those).sum(axis=-1) for run in range(these.shape[-1]))
    return np.asarray((1 + signs / (these.shape[-1] * those.shape[-1])) / 2)


def _mean_probability(these: Sequence[Floats], those: Sequence[Floats]) -> Floats:
    each = [_probability(*pair) for pair in zip(these, those, strict=True)]
    return np.asarray(np.mean(each, axis=0))


def _iqm_difference(these: Sequence[Floats], those: Sequence[Floats]) -> Floats:
    """NaN where both sides are infinite."""
    with np.errstate(invalid="ignore"):
        return interquartile_mean(*these) - interquartile_mean(*those)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _resampled(strata: Sequence[Floats], streams: Sequence[int], side: int) -> list[Floats]:
    """Draws of n runs from n understate the variance by (n - 1) / n, so these take one fewer."""
    return [
        np.random.default_rng([side, stream]).choice(stratum, (RESAMPLES, max(len(stratum) - 1, 1)))
        for stratum, stream in zip(strata, streams, strict=True)
    ]


def _middle(values: Floats) -> tuple[float, float]:
    """The middle 95%. A draw that is NaN could be anywhere, so it counts against both ends."""
    unknown = np.isnan(values)
    low = np.quantile(np.where(unknown, -np.inf, values), 0.025, method="nearest")
    high = np.quantile(np.where(unknown, np.inf, values), 0.975, method="nearest")
    return float(low), float(high)


def _test(
    these: Sequence[Floats],
    those: Sequence[Floats],
    streams: Sequence[int],
    against_heuristic: bool,
) -> tuple[float, float]:
    """The two-sided p-value, and the least that these numbers of runs could give.

    Were neither better, the runs of two agents could swap sides within a scenario, and each run
    could as well have fallen on the other side of a heuristic.
    """
    by_chance, outcomes = [], {}
    for first, second, stream in zip(these, those, streams, strict=True):
        random = np.random.default_rng([2, stream])
        if against_heuristic:
            gaps = _signs(first, second)
            flipped = gaps * random.choice([-1, 1], (RESAMPLES, len(gaps)))
            by_chance.append(_probability(np.zeros((RESAMPLES, 1)), flipped))
            outcomes[stream] = 2 ** len(gaps)
        else:
            both = random.permuted(np.tile(np.append(first, second), (RESAMPLES, 1)), axis=1)
            by_chance.append(_probability(both[:, : len(first)], both[:, len(first) :]))
            outcomes[stream] = math.comb(len(first) + len(second), len(first))
    found = abs(_mean_probability(these, those) - 0.5)
    as_far = np.sum(abs(np.mean(by_chance, axis=0) - 0.5) >= found - 1e-12)
    return float((1 + as_far) / (1 + RESAMPLES)), 2 / math.prod(outcomes.values())


def _clearly_ahead(these: list[Record], those: list[Record], threshold: float | None) -> bool:
    """Whether the first side leads on a scenario by more than the scores can resolve.

    More seeds do not shrink an error that all runs share, or the gap between two points of a curve.
    """
    sides = these, those
    first_failing, second_failing = (np.mean([has_failed(run) for run in side]) for side in sides)
    if first_failing < second_failing:
        return True
    if threshold is not None:
        # The second side was still above the threshold when the first was below it for good.
        still_above = [
            math.inf if has_failed(run) else crossing(run, threshold).after for run in those
        ]
        there, not_yet = np.median(steps_to(threshold, these)), np.median(still_above)
        return bool(there < math.inf and there <= (1 + LATENESS) * not_yet)
    first, second = (np.median(regrets_of(side)) for side in sides)
    error = math.hypot(*(np.median([run["error"] or 0 for run in side]) for side in sides))
    return bool(first + 2 * error < second)
