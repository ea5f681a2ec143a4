"""The committed results, and what the manual says of them."""

from statistics import median

import pytest

from agents._runs.records import new_record
from agents.benchmark import PROTOCOL_VERSION, SCENARIO_NAMES, read_results
from agents.benchmark._jobs import RunJob
from agents.benchmark._plan import plan
from agents.benchmark._summary import heuristics_on, runs_of
from agents.benchmark._tables import as_markdown
from tests.agents.support import ROOT
from tests.reference import rows

FOLDER = ROOT / "results" / f"v{PROTOCOL_VERSION}"


@pytest.fixture(scope="module")
def results():
    return read_results(FOLDER)


def test_they_are_the_whole_protocol_with_todays_settings(results):
    jobs = [job for job in plan() if isinstance(job, RunJob)]
    wanted = {(j.scenario, j.agent, j.seed): new_record("run", of=j.settings)["of"] for j in jobs}
    assert {(r["scenario"], r["agent"], r["seed"]): r["settings"] for r in results.runs} == wanted
    assert all(1 <= run["steps"] / run["settings"]["steps"] < 1.05 for run in results.runs)
    assert {path.suffix for path in FOLDER.rglob("*") if path.is_file()} == {".json"}


def test_nothing_beats_the_optimum_by_more_than_its_error(results):
    optimum = {row["name"]: row["risk"] for row in rows("optimum")}
    for name in SCENARIO_NAMES:
        runs = [run for run in results.runs if run["scenario"] == name]
        for score in runs + heuristics_on(results, name):
            assert score["regret"] >= -score["error"]
            assert score["risk"] / (1 + score["regret"]) == pytest.approx(optimum[name], rel=1e-6)


def test_ppo_meets_its_target_on_the_default_scenario(results):
    regrets = [run["regret"] for run in runs_of(results, "ppo", "default")]
    assert median(regrets) <= 0.0025
    assert max(regrets) < 0.004


def test_the_manuals_table_is_that_of_the_results(results):
    page = (ROOT / "docs/benchmark.md").read_text("utf-8")
    assert as_markdown(results) in page, "run python results/update_docs.py"
