"""The committed results, and what the manual says of them."""

import json
from statistics import fmean, median

import pytest
from scipy.stats import trim_mean

from agents._tracks import TRACKS
from agents.benchmark import read_results
from agents.benchmark._report.selection import read_together
from agents.benchmark._report.statistics import interquartile_mean
from agents.benchmark._results import PUBLISHED as FOLDER
from agents.benchmark._results import heuristics_on, rows_of
from baselines.heuristics import HEURISTICS
from baselines.scoring import evaluate
from results.publish import protocol_faults, source_faults
from results.tables import TABLE, tables
from tests.agents.support import ROOT, age_rl, strict_json
from tests.reference import rows

PUBLISHED = {results.track: results for results in read_together(["published"])}
CELLS = [(track.name, scenario) for track in TRACKS.values() for scenario in track.scenarios]
MENUS = [
    (track, name)
    for track, results in PUBLISHED.items()
    for name in results.baselines
    if "actions" in name
]
CONTINUOUS = [cell for cell in CELLS if cell not in MENUS]
SMOOTH_TARGET = 0.02


def problem_name(track, scenario):
    return {"offline": "default", "scale": "vague"}.get(track, scenario)


def in_use(settings):
    return {name: value for name, value in settings.items() if value is not None}


@pytest.mark.parametrize("track", TRACKS)
def test_they_are_the_whole_protocol_with_todays_settings(track):
    runs = PUBLISHED[track].runs
    # tests/agents/test_meta_track.py holds the agents of `meta` to their departures and targets.
    assert list(protocol_faults(PUBLISHED[track], ["oracle"] if track == "meta" else [])) == []
    assert set(TRACKS[track].agents) <= {run["agent"] for run in runs}
    for run in (run for run in runs if run["agent"] != "in_context"):
        # That script stops before a rollout that could pass the budget. The others finish it.
        unused = 256 * 16 if run["agent"] == "ppo_attention" else 0
        assert run["settings"]["steps"] - unused <= run["steps"] < 1.05 * run["settings"]["steps"]
    assert {p.suffix for p in FOLDER.rglob("*") if p.is_file()} == {".json"}


@pytest.mark.parametrize("track", TRACKS)
def test_the_examples_are_the_files_that_were_run(track):
    assert list(source_faults(PUBLISHED[track], ROOT / "examples")) == []


@pytest.mark.slow
def test_linear_still_gives_its_published_regret(tmp_path):
    flags = ("--agent", ROOT / "examples/linear.py", "--scenarios", "default", "--seeds", 0)
    assert age_rl("benchmark", "--out", tmp_path, *flags) == 0
    (run,), published = read_results(tmp_path).runs, rows_of(PUBLISHED["control"])["linear"]
    assert run["regret"] == pytest.approx(published["default"][0]["regret"], abs=1e-5)


@pytest.mark.parametrize(("track", "scenario"), CONTINUOUS)
def test_nothing_beats_the_optimum_by_more_than_its_error(track, scenario):
    name = problem_name(track, scenario)
    optima = [row["risk"] for row in rows("optimum") + rows("tracks") if row["name"] == name]
    runs = [run for run in PUBLISHED[track].runs if run["scenario"] == scenario]
    for score in runs + heuristics_on(PUBLISHED[track], scenario):
        assert score["regret"] >= -score["error"]
        if track != "meta" and (len(optima) == 1 or "regrets" in score):
            regrets = score.get("regrets", [score["regret"]])
            risks = [least * (1 + regret) for least, regret in zip(optima, regrets, strict=True)]
            assert score["risk"] == pytest.approx(
                fmean(risks), rel=1e-6 if track != "family" else 1e-5
            )


@pytest.mark.parametrize(("track", "scenario"), MENUS)
def test_runs_on_a_menu_are_scored_against_the_menus_optimum(track, scenario):
    column = TRACKS[track].scenario(scenario)
    key = column.origin or "vague", column.options["actions"], track == "memory"
    known = {(r["name"], r["actions"], bool(r["memory"])): r["risk"] for r in rows("discrete")}
    least = stored_heuristics(track, scenario)["oracle"]["risk"]
    if key in known:
        assert least == pytest.approx(known[key], rel=2e-5)
    else:  # the menu of 512 holds that of 128
        (continuous,) = (row["risk"] for row in rows("optimum") if row["name"] == "vague")
        assert continuous < least < known["vague", 128, False]
    runs = [run for run in PUBLISHED[track].runs if run["scenario"] == scenario]
    for score in runs + heuristics_on(PUBLISHED[track], scenario):
        assert score["regret"] >= -score["error"]
        assert score["risk"] == pytest.approx(least * (1 + score["regret"]))


@pytest.mark.parametrize(
    ("track", "scenario"), [cell for cell in CELLS if cell[0] in ("control", "explore")]
)
@pytest.mark.slow
def test_todays_code_gives_the_published_rows_of_the_heuristics(track, scenario):
    scores = TRACKS[track].floors(TRACKS[track].scenario(scenario))
    assert set(stored_heuristics(track, scenario)) == {score.name for score in scores}
    assert_published(track, scenario, scores)


def stored_heuristics(track, scenario):
    return {score["name"]: score for score in PUBLISHED[track].baselines[scenario]["scores"]}


def assert_published(track, scenario, scores):
    stored = stored_heuristics(track, scenario)
    for score in scores:
        # Sampled rows have the same seed, so they get no more room than exact ones.
        assert stored[score.name]["risk"] == pytest.approx(score.risk, rel=2e-5), score.name


@pytest.mark.parametrize(
    ("track", "scenario"), [c for c in CONTINUOUS if c[0] not in ("control", "explore", "family")]
)
def test_tracks_that_share_a_problem_share_its_heuristics(track, scenario):
    if track == "meta":
        pytest.skip("no other track has its menu and its problems")
    name = problem_name(track, scenario)
    there = stored_heuristics("explore" if name == "explore" else "control", name)
    here = stored_heuristics(track, scenario)
    for rule in there:
        assert here[rule]["risk"] == pytest.approx(there[rule]["risk"], rel=2e-5), rule


@pytest.mark.slow
@pytest.mark.parametrize(
    ("track", "scenario"),
    [("memory", "vague"), ("memory", "vague[actions=32]"), ("offline", "medium")],
)
def test_todays_code_gives_a_tracks_own_floors(track, scenario):
    assert_published(track, scenario, TRACKS[track].own_floors(TRACKS[track].scenario(scenario)))


@pytest.mark.slow
def test_todays_code_gives_the_familys_published_floor():
    stored = stored_heuristics("family", "test")["myopic"]["regrets"]
    for index, problem in enumerate(TRACKS["family"].scenario("test").problems):
        found = evaluate(problem, HEURISTICS["myopic"](problem))
        assert stored[index] == pytest.approx(found.regret, abs=2e-5)


def test_the_familys_scores_are_the_means_of_its_problems():
    for row in rows_of(PUBLISHED["family"]).values():
        for score in row["test"] + row["beyond"]:
            assert score["regret"] == pytest.approx(fmean(score["regrets"]))
    stored = stored_heuristics("family", "test")
    assert stored["myopic"]["regret"] == pytest.approx(0.018, abs=5e-4)
    assert stored["certainty_equivalent"]["regret"] == pytest.approx(0.038, abs=5e-4)


def test_ppo_meets_its_target_on_the_default_scenario():
    regrets = [run["regret"] for run in rows_of(PUBLISHED["control"])["ppo"]["default"]]
    assert median(regrets) <= 0.0025
    assert max(regrets) < 0.004


@pytest.mark.parametrize(
    ("track", "scenario", "target"),
    [
        ("explore", "explore", 0.01),
        ("explore", "bold", 0.05),
        ("memory", "default", 0.01),
        ("memory", "vague", 0.015),
        ("memory", "explore", 0.07),
        ("family", "test", 0.025),
        ("raw", "default", 0.03),
        pytest.param(
            "long",
            "patient",
            0.02,
            marks=pytest.mark.xfail(strict=True, reason="the median of ten seeds misses it"),
        ),
        ("offline", "medium", 0.015),
        ("offline", "reckless", 0.015),
        ("offline", "timid", 0.03),
    ],
)
def test_each_tracks_first_agent_meets_its_target(track, scenario, target):
    assert median_of(track, next(iter(TRACKS[track].agents)), scenario) <= target


def median_of(track, agent, scenario):
    return median(run["regret"] for run in rows_of(PUBLISHED[track])[agent][scenario])


@pytest.mark.parametrize("scenario", ["base", "machines_4", "distractors_16", "pay_every_4"])
def test_the_librarys_ppo_passes_the_first_rungs(scenario):
    floor = stored_heuristics("scale", scenario)["myopic"]
    assert median_of("scale", "ppo", scenario) < floor["regret"]


@pytest.mark.parametrize(
    ("track", "agent", "scenario"),
    [
        ("discrete", "pqn", "actions_32"),
        ("memory", "ppo_gru", "default[actions=32]"),
        ("memory", "ppo_gru", "vague[actions=32]"),
        ("long", "ppo_gru", "patient"),
    ],
)
def test_an_agent_beats_its_floor(track, agent, scenario):
    floor = stored_heuristics(track, scenario)[TRACKS[track].floor]
    assert median_of(track, agent, scenario) < floor["regret"]


@pytest.mark.parametrize("scenario", TRACKS["discrete"].scenarios)
def test_a_smooth_head_climbs_the_menus(scenario):
    assert median_of("discrete", "pqn_smooth", scenario) < SMOOTH_TARGET


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "target"),
    [
        ("pqn", stored_heuristics("discrete", "actions_32")["myopic"]["regret"]),
        ("pqn_smooth", SMOOTH_TARGET),
    ],
)
def test_a_new_run_of_a_pqn_meets_its_target_on_the_first_rung(algo, target, tmp_path, capsys):
    flags = ("--track", "discrete", "--algo", algo, "--out", tmp_path)
    assert strict_json(capsys, "train", *flags, "--seed", 102)["regret"] < target


@pytest.mark.parametrize(
    ("track", "agent"),
    [
        ("control", "ppo"),
        ("control", "td3"),
        ("memory", "recurrent_ppo"),
        ("long", "ppo_gru"),
        ("discrete", "pqn"),
    ],
)
def test_a_second_attempt_has_seeds_that_were_never_seen(track, agent):
    for runs in rows_of(PUBLISHED[track])[agent].values():
        assert [run["seed"] for run in runs] == list(range(10))


def test_a_shared_network_climbs_the_machines():
    assert median_of("scale", "ppo_shared", "machines_16") <= 0.02


@pytest.mark.parametrize("track", [name for name in TRACKS if name != "offline"])
def test_the_simplest_agent_is_in_every_table(track):
    assert set(TRACKS[track].scenarios) <= set(rows_of(PUBLISHED[track])["linear"])


def test_a_delay_does_not_change_what_a_search_on_whole_returns_learns():
    regrets = [median_of("scale", "linear", f"pay_every_{delay}") for delay in (4, 16, 64)]
    assert regrets == pytest.approx([median_of("scale", "linear", "base")] * 3, rel=1e-3)
    assert max(regrets) < stored_heuristics("scale", "base")["myopic"]["regret"]


@pytest.mark.parametrize("scenario", ["default", "vague"])
def test_attention_meets_its_target(scenario):
    assert median_of("memory", "ppo_attention", scenario) <= 0.01


def test_the_kept_weights_are_those_of_median_runs():
    for track, scenario in (cell for cell in CELLS if cell[0] in ("memory", "long")):
        kept = json.loads((ROOT / "results/weights" / track / scenario / "agent.json").read_text())
        runs = rows_of(PUBLISHED[track])["ppo_gru"][scenario]
        middle = sorted(runs, key=lambda run: run["regret"])[(len(runs) - 1) // 2]
        assert (kept["seed"], kept["problem"]) == (middle["seed"], middle["problem"])
        assert in_use(kept["settings"]) == in_use(middle["settings"])


def test_the_manual_gives_both_ways_of_trimming():
    scores = PUBLISHED["memory"].scores("ppo_stack")
    ours, whole_runs = interquartile_mean(*scores.T), trim_mean(scores.ravel(), 0.25)
    text = " ".join((ROOT / "docs/comparing.md").read_text("utf-8").split())
    assert f"{ours:.2%} here, and {whole_runs:.2%} in rliable" in text


def test_the_manuals_tables_are_those_of_the_results():
    for page, fresh in tables(FOLDER).items():
        shown = TABLE.findall((ROOT / page).read_text("utf-8"))
        assert shown == fresh, "run python -m results.publish"
