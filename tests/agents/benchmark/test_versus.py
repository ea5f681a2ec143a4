"""`age-rl versus` and `Results.scores`. tests/rliable_check.py holds them against rliable."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest, mannwhitneyu, norm

from agents.benchmark import read_results
from agents.benchmark._report import versus
from agents.benchmark._report.statistics import interquartile_mean
from agents.benchmark._report.versus import compare
from agents.benchmark._results import PUBLISHED
from tests.agents.benchmark.folders import fail, in_memory, runs_of, with_curves, write
from tests.agents.support import age_rl, edit, refusal, strict_json

SCENARIOS = ("default", "informed", "vague", "cheap_failure", "costly_failure", "patient")
LOW, HIGH = np.arange(1, 6) / 1000, np.arange(1, 6) / 10


@pytest.fixture
def few_resamples(monkeypatch):
    monkeypatch.setattr(versus, "RESAMPLES", 499)


def between(these, those):
    a, b = (dict(zip(SCENARIOS, side, strict=False)) for side in (these, those))
    return compare(in_memory(runs_of("a", **a), runs_of("b", **b)), "a", "b")


def last_line(capsys, *argv):
    assert age_rl("versus", *argv) == 0
    return capsys.readouterr().out.splitlines()[-1]


_TIED = st.lists(st.integers(0, 4), min_size=1, max_size=6)


@settings(max_examples=15, deadline=None)
@given(st.lists(st.tuples(_TIED, _TIED), min_size=1, max_size=3))
def test_the_probability_is_the_mean_of_mann_and_whitneys_statistics(pairs):
    these, those = zip(*pairs, strict=True)
    shares = [mannwhitneyu(b, a, method="exact").statistic / (len(a) * len(b)) for a, b in pairs]
    found, reverse = between(these, those), between(those, these)
    assert found.probability == pytest.approx(np.mean(shares))
    assert reverse.probability == pytest.approx(1 - found.probability)
    assert reverse.iqm_difference == pytest.approx(-found.iqm_difference)


def test_the_p_value_is_that_of_the_exact_tests():
    a, b = [1, 2, 3, 5, 8], [4, 6, 7, 9, 10, 11]
    exact = mannwhitneyu(a, b, method="exact").pvalue
    assert between([a], [b]).p_value == pytest.approx(exact, abs=0.008)
    results = in_memory(runs_of("a", default=[*LOW, *LOW[:2], *HIGH[:2]]), heuristics=True)
    for pair in (("a", "myopic"), ("myopic", "a")):
        assert compare(results, *pair).p_value == pytest.approx(binomtest(7, 9).pvalue, abs=0.015)


def test_the_bootstrap_resamples_seeds_and_never_scenarios():
    found = between([[1] * 5, [4] * 5], [[2] * 5, [3] * 5])
    assert (found.low, found.probability, found.high, found.winner) == (0.5, 0.5, 0.5, None)
    assert (found.iqm_low, found.iqm_high) == pytest.approx((0, 0))


def test_one_run_of_the_family_is_one_draw_though_it_fills_two_scenarios():
    regrets = {"a": [1, 2, 3, 5, 8], "b": [4, 6, 7, 9, 10]}
    one, two = (
        compare(
            in_memory(
                *(runs_of(name, **dict.fromkeys(groups, regrets[name])) for name in regrets),
                track="family",
            ),
            *regrets,
        )
        for groups in (["test"], ["test", "beyond"])
    )
    assert (two.low, two.high, two.p_value) == (one.low, one.high, one.p_value)


def drawn(random, shape, shift=0.0, failing=0.0):
    """Log-normal regrets, a scenario a row. A run that fails has 30 times as much."""
    logs = shift + (np.arange(shape[0])[:, None] + random.standard_normal(shape)) / 2
    return np.exp(logs) * np.where(random.random(shape) < failing, 30, 1)


@pytest.mark.slow
@pytest.mark.parametrize("failing", [0, 0.1])
def test_at_the_protocols_size_the_intervals_nearly_always_hold_the_truth(failing, few_resamples):
    random = np.random.default_rng(0)
    shift, many = 0.5, (6, 100_000)
    chance = sum(
        share * norm.cdf((shift - more) * 2**0.5)
        for share, more in ((1 - failing, 0), (failing, np.log(30)))
    )
    gap = interquartile_mean(*drawn(random, many, 0, failing))
    gap -= interquartile_mean(*drawn(random, many, shift))
    trials = [
        between(drawn(random, (6, 5), 0, failing), drawn(random, (6, 5), shift)) for _ in range(200)
    ]
    assert 0.87 < np.mean([each.low <= chance <= each.high for each in trials]) < 0.99
    assert 0.87 < np.mean([each.iqm_low <= gap <= each.iqm_high for each in trials]) < 0.99
    # Mann and Whitney's variance, 11/300 a scenario, gives the test's power.
    power = norm.cdf((chance - 0.5) / np.sqrt(11 / 300 / 6) - 1.96)
    assert np.mean([each.winner == "a" for each in trials]) == pytest.approx(power, abs=0.12)


@pytest.mark.parametrize("shape", [(2, 3), (1, 5)], ids=str)
def test_equal_agents_seldom_get_a_winner(shape, few_resamples):
    random = np.random.default_rng(0)
    trials = [
        between(drawn(random, shape, 0, 0.1), drawn(random, shape, 0, 0.1)) for _ in range(150)
    ]
    assert np.mean([each.winner is not None for each in trials]) < 0.1


@pytest.mark.parametrize(
    ("seeds", "scenarios", "b", "enough"),
    [
        (1, 6, "b", False),
        (2, 6, "b", False),
        (3, 1, "b", False),
        (3, 2, "b", True),
        (4, 1, "b", True),
        (4, 1, "best_fixed_age", False),
        (5, 1, "best_fixed_age", True),
    ],
)
def test_it_says_when_there_are_too_few_seeds(seeds, scenarios, b, enough, tmp_path, capsys):
    for name, regrets in (("a", LOW), ("b", HIGH)):
        write(tmp_path, runs_of(name, **dict.fromkeys(SCENARIOS[:scenarios], regrets[:seeds])))
    sentence = last_line(capsys, b, "a", tmp_path)
    assert ("too few seeds" in sentence, f"a beats {b}" in sentence) == (not enough, enough)
    printed = strict_json(capsys, "versus", "a", b, tmp_path)
    assert (printed["probability"], printed["low"] is None) == (1, seeds == 1)


def test_a_gap_within_the_heuristics_sampling_error_has_no_winner():
    rule = read_results("published").scores("thompson")[0, 0]
    for gap, winner in ((1e-4, None), (1e-2, "a")):
        results = in_memory(runs_of("a", default=rule - gap - LOW / 100), heuristics=True)
        assert compare(results, "a", "thompson").winner == winner


def test_a_failed_run_loses_its_pairs(tmp_path, capsys):
    write(tmp_path, runs_of("a", default=LOW[:3]), runs_of("b", default=[*HIGH, *HIGH / 2]))
    fail(tmp_path, "a", "default", range(3, 10))
    printed = strict_json(capsys, "versus", "a", "b", tmp_path)
    assert (printed["probability"], printed["winner"]) == (pytest.approx(0.3), None)
    assert printed["low"] < 0.3 < 0.5 < printed["high"]
    assert printed["iqm_difference"] is printed["iqm_low"] is None
    assert "A failed run loses its pairs, and a failed on 7 of 10 runs." in printed["sentence"]
    assert "loses its pairs" in last_line(capsys, "a", "myopic", tmp_path)


@settings(max_examples=10, deadline=None)
@given(
    st.lists(
        st.tuples(*[st.lists(st.integers(0, 4), min_size=2, max_size=6)] * 2),
        min_size=1,
        max_size=2,
    )
)
def test_failing_is_the_same_as_the_worst_of_all_regrets(pairs):
    """Here a 4 is a failed run, and all runs of a side on a scenario may be."""
    runs = [
        run
        for scenario, pair in zip(SCENARIOS, pairs, strict=False)
        for name, regrets in zip("ab", pair, strict=True)
        for run in runs_of(name, **{scenario: regrets})
    ]
    failed = [
        {k: run[k] for k in ("agent", "scenario", "seed")} for run in runs if run["regret"] == 4
    ]
    found = compare(in_memory([run for run in runs if run["regret"] < 4], failed=failed), "a", "b")
    truth = compare(in_memory(runs), "a", "b")
    for key in ("probability", "low", "high", "p_value", "seeds", "by_scenario"):
        assert getattr(found, key) == getattr(truth, key)


def test_an_agent_whose_runs_all_failed_is_beaten(tmp_path, capsys):
    write(tmp_path, runs_of("b", default=HIGH))
    fail(tmp_path, "a", "default", range(5))
    assert "b beats a, with less regret in 100%" in last_line(capsys, "a", "b", tmp_path)


def test_a_few_failures_are_trimmed_from_the_iqm(tmp_path, capsys):
    write(tmp_path, runs_of("a", default=np.arange(1, 8)), runs_of("b", default=[1] * 8))
    fail(tmp_path, "a", "default", [7])
    printed = strict_json(capsys, "versus", "a", "b", tmp_path)
    assert printed["iqm_difference"] == pytest.approx(np.mean([3, 4, 5, 6]) - 1)
    assert printed["iqm_low"] < printed["iqm_difference"]
    assert printed["iqm_high"] is None


def test_on_the_family_a_failed_run_counts_once_and_loses_every_problem():
    results = read_results("published", "family")
    failed = [
        {"agent": "ppo", "scenario": s, "seed": n} for s in ("test", "beyond") for n in range(5, 11)
    ]
    found = compare(replace(results, failed=failed), "ppo", "myopic")
    assert (found.a_failed, found.a_runs) == (6, 11)
    assert [(each.a_wins, each.b_wins) for each in found.by_scenario] == [(0, 32), (0, 16)]


def test_it_uses_the_shared_scenarios_and_never_the_tuning_seeds(tmp_path, capsys):
    write(tmp_path, runs_of("a", default=LOW, vague=HIGH), runs_of("a", 100, default=10 * HIGH))
    write(tmp_path, runs_of("b", default=HIGH, patient=LOW), runs_of("c[x=1]", 100, default=HIGH))
    printed = strict_json(capsys, "versus", "a", "b", tmp_path)
    assert (printed["scenarios"], printed["probability"]) == (["default"], 1)
    assert printed["iqm_difference"] == pytest.approx(0.003 - 0.3)
    assert "c[x=1] (tuning) beats a (tuning)" in last_line(capsys, "a (tuning)", "c", tmp_path)


@pytest.mark.parametrize(
    ("track", "scenarios", "printed", "stored"),
    [
        ("control", ["default", "vague"], True, True),
        ("control", ["default"], False, True),
        ("control", ["default[shape=3]", "default[shape=4]"], False, False),
        ("scale", ["base", "machines_4"], False, False),
        ("family", ["test", "beyond"], False, False),
    ],
)
def test_it_gives_an_iqm_only_where_a_table_does(
    track, scenarios, printed, stored, tmp_path, capsys
):
    for name, regrets in (("a", LOW[:2]), ("b", HIGH[:2])):
        write(tmp_path, runs_of(name, **dict.fromkeys(scenarios, regrets)), track=track, floor=0.1)
    for argv in (["versus", "a", "b"], ["report"]):
        assert age_rl(*argv, tmp_path) == 0
        assert ("IQM" in capsys.readouterr().out) == printed
    found = strict_json(capsys, "versus", "a", "b", tmp_path)
    assert [found[f"iqm_{key}"] is not None for key in ("difference", "low", "high")] == [
        stored
    ] * 3


def test_labels_stand_for_the_rows_in_all_that_it_prints(tmp_path, capsys):
    write(tmp_path, runs_of("mine", default=LOW), runs_of("yours", default=HIGH), departures=["x"])
    assert age_rl("versus", "mine", "yours", tmp_path, "--label", "mine=λ=1", "yours=Base") == 0
    out = capsys.readouterr().out
    assert "λ=1 beats Base" in out
    assert not {"mine", "yours"} & set(out.split())


def test_a_metric_is_compared_by_its_last_value(tmp_path, capsys):
    for name, regret, first, last in (("a", 0.1, -9, 500), ("b", 0.2, 9, -500)):
        for seed, run in enumerate(with_curves(name, [10, 20], *[[1, regret]] * 5)):
            write(tmp_path, [run], metrics={"loss": [[10, first + seed], [20, last + seed]]})
    write(tmp_path, runs_of("a", 5, default=[1]), metrics={"loss": [[0, 1], [1, None]]})
    fail(tmp_path, "a", "default", [6])
    argv = "a", "b", tmp_path, "--metric", "loss"
    found = strict_json(capsys, "versus", *argv)
    assert (found["probability"], [cell["regret"] for cell in found["table"]]) == (0, [502, -498])
    assert "left out: a on default (seeds 5, 6)." in found["notes"][-1]
    assert "b has a lower loss than a in 100% of pairs" in last_line(capsys, *argv)
    assert strict_json(capsys, "versus", *argv, "--at-steps", 10)["probability"] == 1
    assert "no run of myopic has" in refusal(capsys, "versus", "a", "myopic", *argv[2:])


def test_it_shows_what_makes_a_comparison_unfair(tmp_path, capsys):
    write(tmp_path, runs_of("a", default=LOW), departures=["oracle"], steps=9_000_000)
    (tmp_path / "default/a-5.log").write_text("KeyError")
    assert age_rl("versus", "a", "ppo", tmp_path, "published") == 0
    notes = capsys.readouterr().out
    for words in (
        "a left the protocol: oracle",
        "a on default (seed 5)",
        "budgets differ",
        "B: ppo (stable-baselines3's PPO)",
    ):
        assert words in notes


def test_on_the_family_it_counts_problems_even_in_a_released_folder(tmp_path, capsys):
    shutil.copytree(PUBLISHED / "family", tmp_path / "family")
    shutil.copy(PUBLISHED / "benchmark.json", tmp_path)
    path = tmp_path / "family/test/baselines.json"
    scores = {score["name"]: score for score in json.loads(path.read_text())["scores"]}
    myopic = scores["myopic"]["regrets"]
    edit(path, scores=[{k: v for k, v in s.items() if k != "regrets"} for s in scores.values()])
    runs = [json.loads(path.read_text()) for path in tmp_path.glob("family/test/ppo-*.json")]
    won = int(np.sum(np.median([run["regrets"] for run in runs], axis=0) < myopic))
    printed = strict_json(capsys, "versus", "ppo", "myopic", tmp_path)
    assert printed["by_scenario"][0] == {
        "scenario": "test",
        "probability": 1,
        "a_wins": won,
        "b_wins": 32 - won,
    }
    assert "ppo is ahead on test and behind on beyond" in printed["sentence"]


@pytest.mark.parametrize(
    ("argv", "words"),
    [
        ("a nobody", "no results of 'nobody'. Choose from"),
        ("a myopic --threshold 0.1", "myopic is a heuristic, so it has no learning curve"),
        ("a myopic --metric loss", "no run logged a metric 'loss'"),
        ("a myopic --metric loss --threshold 0.1", "only one of --metric and --threshold"),
        ("a a", "both a"),
        ("a b", "share no scenario"),
        ("a c", "Name one of 'c[x=1]', 'c[x=2]'"),
        ("a d", "no track has results of both"),
        ("d e", "explore, raw. Pass one as --track"),
        ("d e --track memory", "no results of the memory track"),
        ("myopic thompson", "both heuristics"),
    ],
)
def test_a_mistake_gets_one_line(argv, words, tmp_path, capsys):
    for name, scenario in (
        ("a", "vague"),
        ("b", "default"),
        ("c[x=1]", "vague"),
        ("c[x=2]", "vague"),
    ):
        write(tmp_path, runs_of(name, **{scenario: [1]}))
    for track, scenario in (("explore", "bold"), ("raw", "vague")):
        write(tmp_path, *(runs_of(name, **{scenario: [1]}) for name in "de"), track=track)
    (tmp_path / "vague/lost-0.log").write_text("KeyError")
    a, b, *flags = argv.split()
    assert words in refusal(capsys, "versus", a, b, tmp_path, *flags)


def test_scores_has_a_row_a_seed_and_a_column_a_scenario():
    runs = runs_of("a", vague=[4, 5, 6], default=[1, 2, 3])
    results = in_memory(runs[::-1], runs_of("a", 100, default=[9]), heuristics=True)
    assert results.scores("a").tolist() == [[1, 4], [2, 5], [3, 6]]
    assert results.scores("a", ["vague"]).tolist() == [[4], [5], [6]]
    assert results.scores("a (tuning)").tolist() == [[9]]
    assert results.scores("myopic", ["default"]) == pytest.approx(np.array([[0.0119]]), abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["a"], "other seeds on some scenarios"),
        (["b"], r"no row 'b'. Choose from a, b \(tuning\)"),
        (["a", ["patient"]], "some that a ran"),
        (["a", "default"], "a list of"),
    ],
)
def test_scores_refuses_what_is_not_a_whole_array(arguments, words):
    results = in_memory(runs_of("a", default=[1, 2], vague=[3]), runs_of("b", 100, default=[1]))
    with pytest.raises(ValueError, match=words):
        results.scores(*arguments)
