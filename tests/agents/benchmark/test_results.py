import csv
import json
import pickle
import shutil

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread
from scipy.stats import trim_mean

from agents._records.formats import Run
from agents._tracks import TRACKS
from agents.benchmark import read_results
from agents.benchmark._report.statistics import interquartile_mean, summarize
from tests.agents.benchmark.folders import in_memory, runs_of
from tests.agents.support import EXAMPLE, age_rl, edit, refusal, strict_json
from tests.pickling import private_modules


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "results")


def made_up(**regrets):
    return {cell.scenario: cell for cell in summarize(in_memory(runs_of("a", **regrets)))}


def test_results_pickle_by_value():
    results = read_results(EXAMPLE)
    assert pickle.loads(pickle.dumps(results)) == results
    assert not private_modules(results)


def test_the_first_format_still_opens_and_nothing_is_unpickled(monkeypatch):
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.delattr(pickle, name)
    results = read_results(EXAMPLE)
    assert (results.protocol, results.quick) == (1, True)
    names = [(run["agent"], run["seed"]) for run in results.runs]
    assert names == [("own_agent", 0), ("own_agent", 1), ("ppo", 0), ("ppo", 1)]
    for run in results.runs:
        assert run["risk"] / (1 + run["regret"]) == pytest.approx(24.71638842, rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format_version": 99}, "Upgrade age-env"),
        ({"format_version": "1"}, "format_version is missing or wrong"),
        ({"format": "other"}, "not an age-env run file"),
        ({"regret": float("nan")}, "regret is missing or wrong"),
        ({"regret": "0.1"}, "regret is missing or wrong"),
        ({"curve": [{"steps": 1}]}, "curve is missing or wrong"),
        ({"ages": [[1.0]]}, "ages is missing or wrong"),
        ({"agent": "=1+1"}, "agent is missing or wrong"),
        ({"departures": ["=1+1"]}, "departures is missing or wrong"),
        ({"agent": "ppo[a=\n]"}, "agent is missing or wrong"),
        ({"warnings": "text"}, "warnings is missing or wrong"),
        ({"regrets": [0.1, 0.2]}, "regrets does not have one number a problem"),
        ({"track": "raw"}, "not from the control track"),
        ({"seed": 3}, "another run than its name says"),
        ({"scenario": "vague"}, "not the scenario default"),
        ({"settings": {"steps": 7}}, "other settings"),
        ({"regret": -0.5}, "-50.0000% contradicts its risk"),
        ({"risk": 25.0}, "contradicts its risk, which gives 1.147"),
        ({"risk": 24.716388 / 2, "regret": -0.5}, "nothing beats the optimum"),
        ({"curve": [{"steps": 1, "regret": -0.5}]}, "nothing beats the optimum"),
        ({"regrets": [0.001]}, "not the mean of its regrets"),
        ({"error": -0.1}, "error is missing or wrong"),
        ({"method": "bound"}, "method is missing or wrong"),
        ({"curve": [{"steps": 1, "regret": 1, "error": "x"}]}, "curve is missing or wrong"),
        ({"metrics": {"loss": [[1]]}}, "metrics is missing or wrong"),
        ({"files": ["config.json"]}, "files is missing or wrong"),
        ({"settings": {"modules": 1}}, "settings is missing or wrong"),
    ],
)
def test_a_damaged_or_newer_run_is_named(changes, words, folder, capsys):
    edit(folder / "default/ppo-1.json", **changes)
    message = refusal(capsys, "report", folder)
    assert words in message
    assert "ppo-1.json" in message


@pytest.mark.parametrize(
    ("changes", "version"),
    [
        ({}, 1),
        ({"details": {}, "no_source": True}, 1),
        ({"files": {"a": "1"}}, 2),
        ({"track": "memory"}, 2),
        ({"agent": "a[x=1]", "declared": True}, 3),
        ({"scenario": "default[shape=3]"}, 4),
        ({"measuring": True}, 4),
        ({"scenario": "default[actions=32,shape=3]"}, 5),
    ],
)
def test_a_run_gets_the_least_version_that_can_hold_it(changes, version):
    run = msgspec.convert(read_results(EXAMPLE).runs[0] | changes, Run)
    assert run.record()["format_version"] == version


def test_published_runs_of_every_track_are_written_again_as_they_are():
    for track in TRACKS:
        for run in read_results("published", track).runs[:3]:
            assert msgspec.convert(run, Run).record() == run


@pytest.mark.parametrize("name", ["benchmark.json", "default/baselines.json", "default/ppo-0.json"])
@pytest.mark.parametrize(
    "content",
    [b"", b'{"format": "age', b"[]", b"\x80\x04\xff", b"[" * 10**5],
    ids=["empty", "cut", "list", "binary", "deep"],
)
def test_a_file_that_is_not_a_record_is_named(name, content, folder, capsys):
    (folder / name).write_bytes(content)
    assert f"{name} is damaged" in refusal(capsys, "report", folder)


@pytest.mark.parametrize(
    "value", [None, "x", -1, 10**400, [], [None], {}], ids=lambda v: repr(v)[:6]
)
def test_no_wrong_field_gives_a_traceback(value, folder):
    for path in (folder / "default/ppo-0.json", folder / "default/baselines.json"):
        original = path.read_text()
        for key in json.loads(original):
            edit(path, **{key: value})
            assert age_rl("report", folder) in (0, 2)
            path.write_text(original)


def test_every_format_gives_the_same_median(capsys):
    median = np.median([r["regret"] for r in read_results(EXAMPLE).runs if r["agent"] == "ppo"])
    cell = strict_json(capsys, "report", EXAMPLE)["table"][0]
    assert (cell["policy"], cell["runs"], cell["regret"]) == ("ppo", 2, median)
    age_rl("report", EXAMPLE, "--format", "csv")
    assert float(next(csv.DictReader(capsys.readouterr().out.splitlines()))["regret"]) == median
    for style in ("terminal", "markdown"):
        age_rl("report", EXAMPLE, "--format", style)
        out = capsys.readouterr().out
        assert f"{100 * median:.1f}" in out.splitlines()[2]
        assert "†" in next(line for line in out.splitlines() if "thompson" in line)
        assert "Quick runs" in out


@pytest.mark.parametrize("flag", ["--plot", "--plot-policies", "--plot-summary"])
def test_report_draws(flag, tmp_path):
    assert age_rl("report", EXAMPLE, flag, tmp_path / "plot.png") == 0
    assert imread(tmp_path / "plot.png").std() > 0.05


def test_a_folder_of_the_first_release_gets_the_floor_and_each_agents_steps(capsys):
    cells = {cell["policy"]: cell for cell in strict_json(capsys, "report", EXAMPLE)["table"]}
    assert cells["best_fixed_ratio"]["regret"] == pytest.approx(0.0117, abs=5e-5)
    assert cells["ppo"]["steps"] == read_results(EXAMPLE).runs[-1]["steps"]


@pytest.mark.parametrize("style", ["terminal", "markdown"])
def test_a_table_shows_failed_seeds_and_marked_runs(style, folder, capsys):
    for name in ("ppo-2", "my-hope-0"):
        (folder / f"default/{name}.log").write_text("KeyError")
    edit(folder / "default/own_agent-1.json", departures=["true_rate"], format_version=2)
    assert age_rl("report", folder, "--format", style) == 0
    out = capsys.readouterr().out.replace("`", "").replace("|", " ")
    rows = {line.split()[0]: line for line in out.splitlines() if line.strip()}
    assert "!" in rows["ppo"]
    assert "failed" in rows["my-hope"]
    assert "‡" in rows["own_agent"]
    assert "my-hope on default (seed 0); ppo on default (seed 2)" in rows["!"]
    assert "own_agent left the protocol: true_rate" in rows["‡"]


def test_csv_and_json_show_them_too(folder, capsys):
    for name in ("ppo-2", "hope-0"):
        (folder / f"default/{name}.log").write_text("KeyError")
    edit(folder / "default/own_agent-1.json", departures=["true_rate"], format_version=2)
    age_rl("report", folder, "--format", "csv")
    rows = {row["policy"]: row for row in csv.DictReader(capsys.readouterr().out.splitlines())}
    assert [rows[name]["failed"] for name in ("ppo", "hope", "own_agent")] == ["1", "1", "0"]
    assert rows["own_agent"]["departures"] == "true_rate"
    printed = strict_json(capsys, "report", folder)
    assert [(run["agent"], run["seed"]) for run in printed["failed_runs"]] == [
        ("hope", 0),
        ("ppo", 2),
    ]


def test_a_table_says_where_seeds_are_missing(folder, capsys):
    edit(folder / "benchmark.json", quick=False)
    age_rl("report", folder)
    assert "5 seeds: ppo on default (2), own_agent on default (2)" in capsys.readouterr().out


def test_folders_join_in_one_table_only_where_that_mixes_nothing(folder, tmp_path, capsys):
    assert "both hold" in refusal(capsys, "report", folder, EXAMPLE)
    other = shutil.copytree(folder, tmp_path / "other")
    for path in [*folder.glob("default/ppo*"), *other.glob("default/own*")]:
        path.unlink()
    joined = strict_json(capsys, "report", folder, other)
    assert joined["table"] == strict_json(capsys, "report", EXAMPLE)["table"]
    edit(other / "benchmark.json", quick=False)
    assert "--quick" in refusal(capsys, "report", folder, other)


@given(st.lists(st.lists(st.floats(0, 10), min_size=1, max_size=4), min_size=1, max_size=6))
def test_the_iqm_is_scipys_trimmed_mean_of_equally_weighted_scenarios(strata):
    # 48 values from each, so that a quarter is a whole number of them.
    evened = np.concatenate([np.repeat(values, 48 // len(values)) for values in strata])
    found = interquartile_mean(*map(np.array, strata))
    assert found == pytest.approx(trim_mean(evened, 0.25), abs=1e-12)


def test_the_bootstrap_resamples_seeds_and_never_scenarios():
    overall = made_up(default=[1.0] * 5, vague=[3.0] * 5)["IQM"]
    assert (overall.low, overall.regret, overall.high) == pytest.approx((2, 2, 2))


def test_the_interval_of_five_seeds_is_their_range_and_one_seed_has_none():
    cells = made_up(default=[5.0, 1, 2, 9, 3], vague=[4.0])
    assert (cells["default"].low, cells["default"].regret, cells["default"].high) == (1, 3, 9)
    assert cells["vague"].low is cells["IQM"].low is None
