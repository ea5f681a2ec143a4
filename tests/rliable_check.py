"""Hold `age-rl versus` and `Results.scores` against the real rliable. `make clients` runs it."""

from itertools import permutations

import numpy as np
from numpy.testing import assert_allclose
from rliable import library, metrics

from agents.benchmark import Results, read_results
from agents.benchmark._report.statistics import interquartile_mean
from agents.benchmark._report.versus import compare


def check_probability(results, a, b):
    found = compare(results, a, b)
    # rliable takes higher to be better.
    these, those = (-results.scores(name, found.scenarios) for name in (a, b))
    assert_allclose(found.probability, metrics.probability_of_improvement(these, those), atol=1e-12)


def check_interval(results, a, b):
    pair = {"pair": (-results.scores(a), -results.scores(b))}
    _, ends = library.get_interval_estimates(pair, metrics.probability_of_improvement, reps=2000)
    found = compare(results, a, b)
    # We draw four of the five runs, and rliable five. The ends move in steps of about 0.01.
    widened = found.probability + (ends["pair"].ravel() - found.probability) * np.sqrt(5 / 4)
    assert_allclose([found.low, found.high], widened, atol=0.02)


def with_ties():
    random = np.random.default_rng(0)
    score = {"error": 0.0, "steps": 1, "method": "evaluate"}
    runs = [
        {**score, "agent": agent, "scenario": name, "seed": seed, "regret": random.integers(4) / 10}
        for agent, seeds in (("a", 4), ("b", 7))
        for name in ("default", "vague")
        for seed in range(seeds)
    ]
    return Results(1, False, runs, {})


if __name__ == "__main__":
    control, memory = (read_results("published", track) for track in ("control", "memory"))
    for a, b in permutations(("ppo", "sac", "td3", "ppo_plain", "myopic"), 2):
        check_probability(control, a, b)
    check_probability(memory, "ppo_gru", "ppo_stack")
    check_probability(with_ties(), "a", "b")
    check_interval(control, "ppo", "td3")
    # Where a quarter of the runs is a whole number, the two ways of trimming agree.
    scores = control.scores("td3")[:4]
    assert_allclose(interquartile_mean(*scores.T), metrics.aggregate_iqm(scores))
    scores = memory.scores("ppo_stack")
    ours, theirs = interquartile_mean(*scores.T), metrics.aggregate_iqm(scores)
    print(f"rliable agrees. The IQM of ppo_stack is {ours:.2%} here, and {theirs:.2%} there.")
