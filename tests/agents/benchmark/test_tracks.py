"""Agents on every track."""

import shutil
import warnings
from collections import Counter
from dataclasses import replace
from statistics import fmean

import numpy as np
import pytest

from age_env import FAMILY_PROBLEMS, SCENARIOS, Problem
from age_env._shared import FAMILY_RANGES
from agents._tracks import TRACKS, Scenario
from agents._tracks.memoryless import MemorylessRule
from agents.benchmark import Task, read_results
from agents.benchmark._results import PUBLISHED
from agents.benchmark._run.jobs import RunJob
from agents.benchmark._run.plan import plan
from baselines._shared import Score
from baselines.offline import dataset
from baselines.scoring import as_policy, evaluate
from tests.agents.support import (
    EXAMPLE,
    age_rl,
    contents,
    strict_json,
)
from tests.reference import problem_of, rows

# It rebuilds the belief from what a mechanic sees, and sets 0.47 typical lives.
REMEMBERS = """
import numpy as np

class Agent:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        log_duration, failed, start = np.asarray(observation, float).T
        b, c = (0, 0) if state is None else state
        b = np.where(start > 0, 0.25, b + np.exp(4 * log_duration))
        c = np.where(start > 0, 0.25, c + failed)
        return np.tanh(np.log(0.47 * (b / c) ** 0.25 - 0.01) / 4)[:, None], (b, c)

def train(task):
    return Agent()
"""


def runs_in(track):
    return [job for job in plan(track=TRACKS[track]) if isinstance(job, RunJob)]


@pytest.mark.parametrize("track", ["explore", "memory", "family", "raw", "long"])
def test_within_a_new_track_every_agent_has_the_same_budget_and_id(track):
    found = {(job.recipe.steps, job.recipe.env_id) for job in runs_in(track)}
    steps = {"family": 10_000_000, "long": 20_000_000}.get(track, 4_000_000)
    assert found == {(steps, TRACKS[track].env_id)}


def test_the_family_trains_once_for_each_menu():
    family = TRACKS["family"]
    names = [f"{group}[actions={size}]" for size in (4, 8) for group in family.scenarios]
    assert family.trainings(names) == [tuple(names[:2]), tuple(names[2:])]
    assert family.scenario(names[1]).problems == FAMILY_PROBLEMS["beyond"]
    assert family.make_env(family.scenario(names[2])).action_space.n == 8


@pytest.mark.slow
def test_the_floor_of_a_menu_is_its_best_constant_action():
    track, problem = TRACKS["discrete"], Problem(discount_rate=1)
    scenario = track.scenario("actions_32[actions=4]").on(problem)
    env = track.make_env(scenario)
    constant = (as_policy(lambda seen, j=j: np.full(len(seen), j), env) for j in range(4))
    best = min(evaluate(problem, each, menu=env.unwrapped.menu).regret for each in constant)
    floors = {score.name: score.regret for score in track.floors(scenario)}
    assert floors["best_fixed_ratio"] == pytest.approx(best, abs=1e-4)


def test_the_rule_without_memory_takes_the_nearest_action_on_a_menu():
    menu = Task(Problem(), 0, 100, "memory").make_env(actions=16).unwrapped.menu
    lines = np.array([-0.5, 0.1, 0.9, -0.7, 0.5])
    seen = np.array([[x, failed, 0] for x in np.linspace(-30, 30, 99) for failed in (0, 1)])
    gaps = abs(MemorylessRule(lines)(seen) - (np.arange(1, 17) / 8 - 1))
    assert MemorylessRule(lines, menu)(seen).tolist() == gaps.argmin(axis=1).tolist()


def test_the_family_trains_once_a_seed_and_the_stock_recurrent_agent_on_one_scenario():
    assert [job.scenarios for job in runs_in("family")] == [("test", "beyond")] * 5
    counts = Counter(job.agent for job in runs_in("memory"))
    assert counts == {"ppo_gru": 15, "ppo_stack": 15, "recurrent_ppo": 5}


@pytest.mark.parametrize(("group", "inside"), [("test", True), ("beyond", False)])
def test_the_familys_problems_are_those_of_the_reference(group, inside):
    assert list(FAMILY_PROBLEMS[group]) == [
        problem_of(r) for r in rows("tracks") if r["name"] == group
    ]
    for problem in FAMILY_PROBLEMS[group]:
        ranges = FAMILY_RANGES.items()
        assert all(low <= getattr(problem, name) <= high for name, (low, high) in ranges) == inside


def test_an_agent_with_a_memory_joins_a_released_folder(in_process, tmp_path, capsys):
    out = shutil.copytree(EXAMPLE, tmp_path / "out")
    (out / "memory/default").mkdir(parents=True)
    shutil.copy(PUBLISHED / "memory/default/baselines.json", out / "memory/default")
    before = contents(out)
    (tmp_path / "mine.py").write_text(REMEMBERS)
    flags = ("--track", "memory", "--quick", "--agent", tmp_path / "mine.py", "--seeds", 0)
    (run,) = strict_json(capsys, "benchmark", *flags, "--out", out)["runs"]
    exact = evaluate(Problem(), lambda b, c, t: 0.47 * (b / c) ** 0.25).regret
    assert run["method"] == "play"
    assert abs(run["regret"] - exact) < 4 * run["error"] < 0.2 * exact
    assert before.items() <= contents(out).items()
    assert read_results(out) == read_results(EXAMPLE)
    assert [each["agent"] for each in read_results(out, "memory").runs] == ["mine"]
    assert age_rl("report", out) == 0
    titles = [line.split(":")[0] for line in capsys.readouterr().out.splitlines() if "%  " in line]
    assert titles == ["control", "memory"]


@pytest.mark.slow
def test_a_family_run_scores_its_mean_over_each_group(own_run, monkeypatch):
    few = {"test": FAMILY_PROBLEMS["test"][:2], "beyond": FAMILY_PROBLEMS["beyond"][:1]}
    columns = tuple(Scenario(name, None, group) for name, group in few.items())
    monkeypatch.setitem(TRACKS, "family", replace(TRACKS["family"], columns=columns))
    source = "def train(task): return lambda observations: 0 * observations[:, :1] - 1 / 3"
    records = own_run(source, "family", ("test", "beyond"))
    for record, problems in zip(records, few.values(), strict=True):
        exact = [
            evaluate(p, lambda b, c, t, k=p.shape: 0.01 + 0.5 * (b / c) ** (1 / k)).regret
            for p in problems
        ]
        assert record["regrets"] == pytest.approx(exact, abs=1e-4)
        assert record["regret"] == pytest.approx(fmean(exact), abs=1e-4)


@pytest.mark.parametrize(
    ("track", "body", "marks"),
    [("raw", "pass", None), ("control", "task.make_env(env_id='AgeReplacement-v0')", ["env_id"])],
)
def test_an_agent_is_scored_in_the_id_that_it_knows(track, body, marks, own_run):
    source = f"def train(task):\n {body}\n return lambda observations: 0 * observations[:, 0] + 0.5"
    (record,) = own_run(source, track)
    assert record["risk"] == pytest.approx(evaluate(Problem(), lambda b, c, t: 0.5).risk)
    assert (record.get("departures"), record["format_version"]) == (marks, 2)


def test_predict_gets_all_four_arguments_when_its_ages_are_stored(own_run):
    source = (
        "class Agent:\n"
        " def predict(self, observation, state, episode_start, deterministic):\n"
        "  return 0 * observation[:, :1] - 1 / 3, None\n"
        "def train(task): return Agent()"
    )
    (record,) = own_run(source)
    assert record["method"] == "evaluate"
    assert record["ages"][0][0] == pytest.approx(0.51, rel=1e-4)


def test_an_offline_agent_gets_its_seeds_dataset_and_no_environment(own_run, unscored):
    source = (
        "def train(task):\n"
        " age = 0.5 + float(task.dataset['action'].std())\n"
        " return lambda b, c, t: age"
    )
    (record,) = own_run(source, "offline", ("timid",), seed=3, steps=500)
    age = 0.5 + dataset("timid", 500, 3)["action"].std()
    assert record["ages"][0][0] == pytest.approx(age, rel=1e-4)
    assert (record["steps"], record.get("departures")) == (500, None)
    for make in (Task.make_env, Task.make_jax_env):
        with pytest.raises(ValueError, match=r"task\.dataset"):
            make(Task(Problem(), 0, 100, "offline"))
    assert Task(Problem(), 0, 100).dataset is None


def test_the_built_in_offline_agent_learns_from_its_dataset(tmp_path):
    _, job = plan(["medium"], seeds=[100], track=TRACKS["offline"], budgets=[10_000])
    (run,) = job.perform(tmp_path, tmp_path).records
    assert run["steps"] == 10_000
    assert run["regret"] < 0.22  # the behaviour's


@pytest.mark.slow
def test_the_built_in_offline_agent_runs_beside_its_floors(in_process, capsys):
    flags = ("--track", "offline", "--scenario", "medium", "--seed", 100, "--steps", 20_000)
    printed = strict_json(capsys, "benchmark", *flags, "--out", "out")
    (run,) = printed["runs"]
    assert (run["agent"], run["steps"]) == ("fitted_q[steps=20000]", 20_000)
    floors = {cell["policy"]: cell["regret"] for cell in printed["table"]}
    assert floors["clone"] == pytest.approx(0.048, abs=5e-4)
    assert run["regret"] < floors["behaviour"]


def test_the_rule_without_memory_follows_its_lines():
    env = Task(SCENARIOS["default"], 0, 100, "memory").make_env()
    rule = MemorylessRule(np.array([-0.5, 0.1, 0.9, -0.7, 0.5]))
    observation, _ = env.reset(seed=0)
    wanted, seen = -0.5, []
    for _ in range(60):
        observation, _, over, _, info = env.step(rule(observation[None])[0])
        if not info["failed"]:
            assert info["duration"] == pytest.approx(0.01 + np.exp(wanted), rel=1e-5)
        seen.append(info["failed"])
        intercept, slope = (-0.7, 0.5) if info["failed"] else (0.1, 0.9)
        wanted = intercept + slope * np.log(info["duration"])
        if over:
            (observation, _), wanted = env.reset(), -0.5
    assert any(seen)
    assert not all(seen)


def test_what_scoring_warns_of_is_in_the_record(own_run, monkeypatch):
    def doubtful(*arguments):
        warnings.warn("a doubt", stacklevel=2)
        warnings.warn("the agent's own chatter", stacklevel=1)
        return Score("", 30.0, 0.25, 0.0, "evaluate")

    monkeypatch.setattr("agents._measure.score", doubtful)
    with pytest.warns(UserWarning, match="chatter|a doubt"):
        (record,) = own_run("def train(task): return lambda b, c, t: 0.5")
    assert record["warnings"] == ["a doubt"]
