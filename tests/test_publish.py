"""The command that adds an outsider's runs to the published results."""

import json
import shutil

import pytest

from agents.benchmark import read_results
from agents.benchmark._results import PUBLISHED
from agents.benchmark._run.fingerprint import file_digest
from results.publish import publish


@pytest.fixture
def folders(tmp_path):
    """A user's runs of `mine` on the raw track, an empty set of published runs, and examples."""
    mine, published, examples = (tmp_path / name for name in ("mine", "published", "examples"))
    for folder in (mine, published, examples):
        folder.mkdir()
        shutil.copy(PUBLISHED / "benchmark.json", folder)
    (examples / "mine.py").write_text("def train(task): ...\n")
    shutil.copytree(PUBLISHED / "raw", mine / "raw", ignore=shutil.ignore_patterns("linear-*"))
    settings = {"steps": 4_000_000, "source_sha256": file_digest(examples / "mine.py")}
    for file in list(mine.rglob("ppo-*.json")):
        edit(file.rename(file.with_name(f"mine{file.name[3:]}")), agent="mine", settings=settings)
    return mine, published, examples


def edit(file, **changes):
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


def test_whole_runs_are_added_with_their_heuristics_and_only_once(folders):
    mine, published, _ = folders
    assert len(publish(*folders, replace=False)) == 10
    assert read_results(published, "raw") == read_results(mine, "raw")

    edit(mine / "raw/vague/mine-0.json", cpu_seconds=1)
    with pytest.raises(ValueError, match="mine is published already"):
        publish(*folders, replace=False)
    assert read_results(published, "raw") != read_results(mine, "raw")
    publish(*folders, replace=True)
    assert read_results(published, "raw") == read_results(mine, "raw")


def test_a_departure_is_taken_only_by_name_and_stays_on_the_record(folders):
    mine, published, _ = folders
    edit(mine / "raw/vague/mine-1.json", departures=["oracle", "true_rate"])
    with pytest.raises(ValueError, match=r"left the protocol \(true_rate\)"):
        publish(*folders, replace=False, allowed=["oracle"])
    publish(*folders, replace=False, allowed=["oracle", "true_rate"])
    assert read_results(published, "raw") == read_results(mine, "raw")


def test_a_built_in_agents_runs_on_a_menu_are_added_by_whole_columns(folders):
    mine, published, _ = folders
    shutil.rmtree(mine / "raw")
    column = shutil.copytree(
        PUBLISHED / "memory/vague[actions=32]", mine / "memory/vague[actions=32]"
    )
    assert len(publish(*folders, replace=False)) == 5
    assert read_results(published, "memory") == read_results(mine, "memory")
    (column / "ppo_gru-2.json").unlink()
    with pytest.raises(ValueError, match=r"lacks the seeds \[2\]"):
        publish(*folders, replace=True)


def add_seed(column, seed):
    edit(shutil.copy(column / "mine-0.json", column / f"mine-{seed}.json"), seed=seed)


def test_fresh_seeds_are_taken_all_together_so_that_none_is_picked(folders):
    mine, _, _ = folders
    for seed in range(5, 10):
        add_seed(mine / "raw/vague", seed)
    with pytest.raises(ValueError, match=r"lacks the seeds \[5, 6, 7, 8, 9\] on default of"):
        publish(*folders, replace=False)
    for seed in range(5, 9):
        add_seed(mine / "raw/default", seed)
    with pytest.raises(ValueError, match=r"lacks the seeds \[9\] on default of"):
        publish(*folders, replace=False)
    add_seed(mine / "raw/default", 9)
    assert len(publish(*folders, replace=False)) == 20


def with_tuning_run(mine, _):
    add_seed(mine / "raw/vague", 100)


def with_failed_run(mine, _):
    (mine / "raw/vague/mine-3.json").rename(mine / "raw/vague/mine-3.log")


def with_retuned_built_in(mine, _):
    for file in (PUBLISHED / "raw").rglob("ppo-*.json"):
        copy = shutil.copy(file, mine / file.relative_to(PUBLISHED))
        edit(copy, settings=json.loads(file.read_text())["settings"] | {"epochs": 9})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda mine, _: shutil.rmtree(mine / "raw/vague"), r"seeds \[0, 1, 2, 3, 4\] on vague"),
        (lambda mine, _: shutil.rmtree(mine / "raw"), "no finished run"),
        (lambda mine, _: edit(mine / "benchmark.json", quick=True), "--quick"),
        (lambda mine, _: edit(mine / "raw/vague/mine-1.json", departures=["oracle"]), r"\(oracle"),
        (lambda _, examples: (examples / "mine.py").write_text("edited"), "source is not in"),
        (with_tuning_run, r"also has the seeds \[100\] on vague"),
        (with_failed_run, r"lacks the seeds \[3\] on vague"),
        (with_retuned_built_in, "built-in agent's settings"),
    ],
)
def test_a_fault_is_named_and_nothing_is_added(folders, spoil, message):
    mine, published, examples = folders
    spoil(mine, examples)
    with pytest.raises(ValueError, match=message):
        publish(*folders, replace=False)
    assert [file.name for file in published.iterdir()] == ["benchmark.json"]
