"""A row holds like runs only, and a stored number must agree with the others."""

import shlex

import pytest

from agents.benchmark import read_results
from tests.agents.benchmark.folders import fail, runs_of, with_curves, write
from tests.agents.support import age_rl, edit, refusal, strict_json


def two_runs(folder, first, second, scenario="default"):
    write(folder, runs_of("mine", default=[0.0123]), **first)
    return write(folder, runs_of("mine", 1, **{scenario: [1.06]}), **second)


def differences(folder, first, second, ignore=()):
    """What reading two runs with these fields is refused for, if it is."""
    try:
        read_results(two_runs(folder, first, second), ignore=ignore)
    except ValueError as error:
        return str(error).partition("source or files: ")[2].partition(". Move")[0]
    return None


def notes(capsys, *argv):
    return " ".join(strict_json(capsys, "report", *argv)["notes"]["control"])


@pytest.mark.parametrize("scenario", ["default", "vague"])
@pytest.mark.parametrize(
    ("key", "first", "second", "words"),
    [
        ("files", {"config.json": "a"}, {"config.json": "b"}, "files: config.json."),
        ("imported", {"net.py": "a"}, {"net.py": "b"}, "files: net.py."),
        ("settings", {"modules": {"net.py": "a"}}, {"modules": {"net.py": "b"}}, "files: net.py."),
        ("settings", {"source_sha256": "a"}, {"source_sha256": "b"}, "files: the source."),
        ("settings", {"lr": 0.1, "n": 1}, {"lr": 0.3, "n": 1}, "files: lr (0.1 and 0.3)."),
        ("settings", {}, {"lr": None}, "lr (not set and null)"),
        ("settings", {"net": {"n": 8}}, {"net": {"n": 16}}, "net.n (8 and 16)"),
    ],
)
def test_unlike_runs_are_refused_and_the_advice_works(
    key, first, second, words, scenario, tmp_path, capsys
):
    two_runs(tmp_path, {key: first}, {key: second}, scenario)
    message = refusal(capsys, "report", tmp_path)
    assert words in message
    assert f"({tmp_path / scenario / 'mine-1.json'})" in message
    with pytest.raises(ValueError, match="cannot share the row mine"):
        read_results(tmp_path)
    flag, *names = shlex.split(message.partition("harmless, pass ")[2].partition(" to report")[0])
    assert "which was ignored" in notes(capsys, tmp_path, flag, *names)
    assert len(read_results(tmp_path, ignore=names).runs) == 2


def test_unlike_runs_hide_no_other_row(tmp_path, capsys):
    two_runs(tmp_path, {"settings": {"lr": 1}}, {"settings": {"lr": 2}})
    write(tmp_path, runs_of("other", default=[0.5]))
    assert strict_json(capsys, "report", tmp_path, "--agents", "other")["table"][0]["regret"] == 0.5
    assert "lr (1 and 2)" in refusal(capsys, "versus", "mine", "other", tmp_path)


def test_two_runs_may_clash_in_a_file_that_the_first_never_read(tmp_path):
    for seed, files in enumerate([{}, {"c.json": "a"}, {"c.json": "b"}]):
        write(tmp_path, runs_of("mine", seed, default=[1]), files=files)
    with pytest.raises(ValueError, match=r"mine-1.json and .*mine-2.json .* c.json"):
        read_results(tmp_path)


def test_the_seed_and_the_scenario_are_no_difference(tmp_path):
    first, second = ({"seed": n, "run": {"seed": n, "scenario": s}} for n, s in enumerate("ab"))
    two_runs(tmp_path, {"settings": first}, {"settings": second}, "vague")
    assert len(read_results(tmp_path).runs) == 2


def test_a_file_that_only_some_runs_read_is_noted(tmp_path, capsys):
    two_runs(tmp_path, {"files": {"a.json": "1"}}, {"files": {"a.json": "1", "extra.json": "2"}})
    assert "Only some runs of mine read extra.json." in notes(capsys, tmp_path)


def test_an_early_release_recorded_fewer_settings(tmp_path):
    new = {"settings": {"steps": 1, "lr": 3}, "versions": {"age-env": "0.4.0"}}
    old = {"settings": {"steps": 2}, "versions": {"age-env": "0.1.0"}}
    assert differences(tmp_path, new, old) == "steps (1 and 2)"


def test_ignoring_a_group_of_settings_does_not_ignore_a_file_of_that_name(tmp_path):
    one, other = (
        {"settings": {"config": {"dir": n}}, "files": {"config.json": n, "./x.log": n}}
        for n in "ab"
    )
    assert differences(tmp_path, one, other, ["config", "x.log"]) == "config.json"
    assert differences(tmp_path, one, other, ["config*", "*.log"]) is None


def test_folders_may_share_a_row_of_like_runs(tmp_path, capsys):
    first = write(tmp_path / "a", runs_of("mine", default=[0.1]), settings={"lr": 1})
    fail(first, "mine", "default", [1])
    second = write(tmp_path / "b", runs_of("mine", 1, default=[0.3]), settings={"lr": 1})
    cell = strict_json(capsys, "report", first, second)["table"][0]
    assert (cell["runs"], cell["failed"], cell["regret"]) == (2, 0, pytest.approx(0.2))
    edit(second / "default/mine-1.json", settings={"lr": 2})
    assert f"{second}/default/mine-1.json cannot" in refusal(capsys, "report", first, second)


def test_rows_of_one_agent_from_different_source_are_noted(tmp_path, capsys):
    for row, source in (("a[x=1]", "1"), ("a[x=2]", "1"), ("a[x=3]", "2"), ("b", "3")):
        write(tmp_path, runs_of(row, default=[1]), settings={"source_sha256": source, "x": row})
    assert notes(capsys, tmp_path).count("different source") == 1
    assert "a[x=1] and a[x=3] come from different source" in notes(capsys, tmp_path)
    for other, noted in (("a[x=2]", False), ("a[x=3]", True), ("b", False)):
        assert age_rl("versus", "a[x=1]", other, tmp_path) == 0
        assert ("different source" in capsys.readouterr().out) == noted


def test_a_heuristics_regret_must_agree_with_its_risk_too(tmp_path, capsys):
    write(tmp_path, runs_of("a", default=[1]))
    scores = read_results(tmp_path).baselines["default"]["scores"]
    edit(tmp_path / "default/baselines.json", scores=[*scores[:-1], scores[-1] | {"regret": 0.001}])
    assert "baselines.json is damaged: its regret of 0.1000%" in refusal(capsys, "report", tmp_path)


@pytest.mark.parametrize("scenario", ["default", "default[prior_c=5]"])
def test_a_run_is_checked_without_the_heuristics_file(scenario, tmp_path):
    write(tmp_path, runs_of("a", **{scenario: [0.1]}), floor=0.1)  # whose optimum is made up
    (tmp_path / scenario / "baselines.json").unlink()
    with pytest.raises(ValueError, match=r"a-0\.json is damaged: .* contradicts its risk"):
        read_results(tmp_path)


def test_a_mean_over_problems_is_held_to_its_parts(tmp_path):
    write(tmp_path, runs_of("a", test=[0.02]), track="family", regrets=[0.01, 0.03] * 16)
    (run,) = read_results(tmp_path).runs
    for changes, words in (({"regret": 0.015}, "not the mean"), ({"risk": 1.0}, "contradicts")):
        edit(tmp_path / "family/test/a-0.json", **run | changes)
        with pytest.raises(ValueError, match=words):
            read_results(tmp_path)


def test_curves_has_the_regret_and_the_logged_metrics(tmp_path, capsys):
    runs = with_curves("a", [10, 20], [0.5, 0.25])
    runs[0]["curve"].append({"steps": 20, "regret": 0.3})  # The final score replaces it.
    write(tmp_path, runs, metrics={"loss": [[5, 2.0], [15, None]]}, error=0.01, measuring=True)
    found = read_results(tmp_path).curves()
    assert {(each["agent"], each["scenario"], each["seed"]) for each in found} == {
        ("a", "default", 0)
    }
    assert [[each[key] for key in ("metric", "steps", "value", "error")] for each in found] == [
        ["regret", 10, 0.5, 0.0],
        ["regret", 20, 0.25, 0.01],
        ["loss", 5, 2.0, None],
        ["loss", 15, None, None],
    ]
    assert "a used task.measuring()" in notes(capsys, tmp_path)


def test_a_setting_that_a_later_release_added_differs_only_where_it_is_in_use(tmp_path):
    older = {"settings": {}, "versions": {"age-env": "0.3.0"}}
    for value, wanted in ((None, None), (1, "critic_lambda (not set and 1)")):
        later = {"settings": {"critic_lambda": value}, "versions": {"age-env": "0.4.0"}}
        assert differences(tmp_path, older, later) == wanted
