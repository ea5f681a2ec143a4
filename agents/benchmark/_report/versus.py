"""Does one row of a table beat another? The statistics are those of Agarwal et al. (2021).

With few seeds a bootstrap interval is too narrow, so a winner must pass a permutation test too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from age_env._shared import Floats
from agents._runs.records import Record
from agents._runs.tracks import TRACKS
from agents.benchmark._report.statistics import (
    RESAMPLES,
    interquartile_mean,
    problems_won,
    regrets_of,
)
from agents.benchmark._results import Results, is_rule, rows_of

# Just above 1/16, the least p-value that the protocol's five seeds can give against a rule.
LEVEL = 0.07
LEAST_SEEDS = 3

Groups = Sequence[list[Record]]  # one side's scores on each scenario


@dataclass(frozen=True)
class Comparison:
    """A against B, on the scenarios that both ran.

    Attributes:
        probability: That a run of A has less regret than a run of B, as a mean over scenarios.
        low: With `high`, its bootstrap interval. None where an agent has only one seed.
        iqm_difference: The interquartile mean of A's regrets, less that of B's.
        iqm_low: With `iqm_high`, its bootstrap interval.
        seeds: The fewest runs that an agent has on a scenario.
        p_value: The chance of a probability this far from a half, were neither better.
        too_few_seeds: Whether no outcome of so few runs could name a winner.
        winner: The name of A or of B, or None where the runs do not tell.
        by_scenario: Each scenario's probability, and on `family` the problems that each wins.
    """

    a: str
    b: str
    track: str
    scenarios: list[str]
    probability: float
    low: float | None
    high: float | None
    iqm_difference: float
    iqm_low: float | None
    iqm_high: float | None
    seeds: int
    p_value: float
    too_few_seeds: bool
    winner: str | None
    by_scenario: list[Record]


def compare(results: Results, a: str, b: str) -> Comparison:
    rows = rows_of(results)
    if is_rule(rows[a]) and is_rule(rows[b]):
        raise ValueError(f"{a} and {b} are both simple rules. Compare them with age-rl report.")
    if not (scenarios := [name for name in rows[a] if name in rows[b]]):
        raise ValueError(
            f"{a} and {b} share no scenario: one ran {', '.join(rows[a])}, and the other "
            f"{', '.join(rows[b])}. Run them on the same."
        )
    groups = [[rows[name][each] for each in scenarios] for name in (a, b)]
    these, those = ([regrets_of(group) for group in side] for side in groups)
    agents = [side for name, side in ((a, these), (b, those)) if not is_rule(rows[name])]
    seeds = min(len(stratum) for side in agents for stratum in side)
    # On `family` one run fills every scenario, so they all share one stream of draws.
    streams = [0 if TRACKS[results.track].draws_problems else i for i in range(len(scenarios))]

    probability = float(_mean_probability(these, those))
    low = high = iqm_low = iqm_high = None
    if seeds > 1:
        drawn = _resampled(these, streams, side=0), _resampled(those, streams, side=1)
        low, high = _middle(_mean_probability(*drawn))
        iqm_low, iqm_high = _middle(_iqm_difference(*drawn))
    p_value, least_p_value = _test(these, those, streams, against_rule=len(agents) == 1)
    too_few = seeds < LEAST_SEEDS or least_p_value > LEVEL
    winner = None
    if not too_few and p_value <= LEVEL and not _within_scoring_error(*groups):
        winner = a if low > 0.5 else b if high < 0.5 else None  # type: ignore[operator]
    return Comparison(
        a=a,
        b=b,
        track=results.track,
        scenarios=scenarios,
        probability=probability,
        low=low,
        high=high,
        iqm_difference=float(_iqm_difference(these, those)),
        iqm_low=iqm_low,
        iqm_high=iqm_high,
        seeds=seeds,
        p_value=p_value,
        too_few_seeds=too_few,
        winner=winner,
        by_scenario=[_on_scenario(*each) for each in zip(scenarios, *groups, strict=True)],
    )


def _on_scenario(scenario: str, these: list[Record], those: list[Record]) -> Record:
    return {
        "scenario": scenario,
        "probability": float(_probability(regrets_of(these), regrets_of(those))),
        "a_wins": problems_won(these, those),
        "b_wins": problems_won(those, these),
    }


def _probability(these: Floats, those: Floats) -> Any:
    """The share of pairs in which the first is lower, along the last axis. A tie counts half."""
    signs = sum(np.sign(those - these[..., [run]]).sum(axis=-1) for run in range(these.shape[-1]))
    return (1 + signs / (these.shape[-1] * those.shape[-1])) / 2


def _mean_probability(these: Sequence[Floats], those: Sequence[Floats]) -> Any:
    return np.mean([_probability(*pair) for pair in zip(these, those, strict=True)], axis=0)


def _iqm_difference(these: Sequence[Floats], those: Sequence[Floats]) -> Any:
    return interquartile_mean(*these) - interquartile_mean(*those)


def _resampled(strata: Sequence[Floats], streams: Sequence[int], side: int) -> list[Floats]:
    """Draws of n runs from n understate the variance by (n - 1) / n, so these take one fewer."""
    return [
        np.random.default_rng([side, stream]).choice(stratum, (RESAMPLES, max(len(stratum) - 1, 1)))
        for stratum, stream in zip(strata, streams, strict=True)
    ]


def _middle(values: Floats) -> tuple[float, float]:
    low, high = np.quantile(values, [0.025, 0.975])
    return float(low), float(high)


def _test(
    these: Sequence[Floats], those: Sequence[Floats], streams: Sequence[int], against_rule: bool
) -> tuple[float, float]:
    """The two-sided p-value, and the least that these numbers of runs could give.

    Were neither better, the runs of two agents could swap sides within a scenario, and each run
    could as well have fallen on the other side of a rule.
    """
    by_chance, outcomes = [], {}
    for first, second, stream in zip(these, those, streams, strict=True):
        random = np.random.default_rng([2, stream])
        if against_rule:
            gaps = second - first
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


def _within_scoring_error(these: Groups, those: Groups) -> bool:
    """More seeds do not shrink the error of a rule's one score, or one that all runs share."""
    return all(
        abs(np.median(regrets_of(first)) - np.median(regrets_of(second)))
        < 2 * math.hypot(*(np.median([s["error"] for s in side]) for side in (first, second)))
        for first, second in zip(these, those, strict=True)
    )
