"""Every track's agents through `age-rl train`, `load_agent` and `age-rl compare`."""

import base64
import json
import runpy
import zipfile
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
import torch
from matplotlib.image import imread

from age_env import SCENARIOS, Problem
from agents import _learners as learn
from agents._runs.saved import pack
from agents._runs.settings import MEMORY_ID, TRACK_AGENTS, settings_for
from agents.benchmark import Task
from agents.sb3 import load_agent
from baselines.scoring import as_policy, evaluate, play
from tests.agents.support import ROOT, edit, refusal, strict_json

pytestmark = pytest.mark.xdist_group("tracks_saved")

BRISK = Problem(discount_rate=2)
AGENTS = [(t, algo) for t in TRACK_AGENTS if t != "control" for algo in TRACK_AGENTS[t]]


@cache
def trained(track, algo):
    problem, settings = None if track == "family" else BRISK, settings_for(algo, 1, track)
    model = learn.train(problem, settings, 100)
    return learn.agent_of(model), pack(model, algo, problem, settings, 100, track)


def folder_of(track, algo, parent):
    trained(track, algo)[1].save(parent / track)
    return parent / track


@pytest.fixture
def small_family(monkeypatch):
    problems = (BRISK, Problem(shape=3, discount_rate=3))
    groups = {"test": problems, "beyond": problems[1:]}
    monkeypatch.setattr("agents._runs.tracks.FAMILY_PROBLEMS", groups)
    return problems


@pytest.mark.parametrize(("track", "algo"), AGENTS)
def test_a_loaded_agent_acts_as_the_trained_one_and_names_no_private_code(track, algo, tmp_path):
    folder = folder_of(track, algo, tmp_path)
    saved = load_agent(folder)
    assert (saved.track, saved.description["format_version"]) == (track, 2)
    assert saved.problem == (None if track == "family" else BRISK)
    assert (saved.policy is None) == (track in ("memory", "family"))
    assert hasattr(saved.agent, "predict") == (track == "memory")
    env = gym.make_vec(TRACK_AGENTS[track][algo].env_id, 16, problem=BRISK)
    first, again = (play(each, env, episodes=16) for each in (trained(track, algo)[0], saved.agent))
    np.testing.assert_array_equal(first.losses, again.losses)
    if (folder / "weights.pt").exists():
        weights = torch.load(folder / "weights.pt", weights_only=True)
        assert {type(each) for each in weights.values()} == {torch.Tensor}
    else:
        stored = json.loads(zipfile.ZipFile(folder / "model.zip").read("data")).values()
        pickles = [v[":serialized:"] for v in stored if isinstance(v, dict) and ":type:" in v]
        assert pickles
        assert not any(b"agents." in base64.b64decode(each) for each in pickles)


def test_train_takes_the_tracks_best_agent_and_first_scenario(tmp_path, capsys):
    flags = ("--track", "explore", "--discount-rate", 2, "--steps", 1, "--seed", 100)
    printed, saved = strict_json(capsys, "train", *flags, "--out", tmp_path), load_agent(tmp_path)
    assert (printed["algo"], printed["track"], printed["method"]) == ("ppo", "explore", "evaluate")
    assert saved.problem.failure_cost == SCENARIOS["explore"].failure_cost
    assert printed["regret"] == pytest.approx(evaluate(saved.problem, saved.policy).regret)


def test_a_family_agent_is_scored_by_its_mean_over_a_group(small_family, tmp_path, capsys):
    flags = ("--track", "family", "--steps", 1, "--seed", 100, "--out", tmp_path)
    printed, agent = strict_json(capsys, "train", *flags), load_agent(tmp_path).agent
    regrets = [
        evaluate(each, as_policy(agent, gym.make("AgeReplacementFamily-v0", problem=each))).regret
        for each in small_family
    ]
    assert (printed["problem"], printed["scenario"]) == (None, "test")
    assert printed["regret"] == pytest.approx(np.mean(regrets))
    ranked = strict_json(capsys, "compare", tmp_path, "--scenario", "beyond")
    assert ranked["agents"][0]["regret"] == pytest.approx(regrets[1])
    assert "myopic" in {row["name"] for row in ranked["policies"]}


def test_compare_ranks_agents_of_all_tracks_on_one_problem(tmp_path, capsys):
    folders = [folder_of(t, next(iter(TRACK_AGENTS[t])), tmp_path) for t in dict(AGENTS)]
    printed = strict_json(capsys, "compare", *folders, "--plot", tmp_path / "ages.png")
    methods = {row["track"]: row["method"] for row in printed["agents"]}
    assert methods == dict.fromkeys(dict(AGENTS), "evaluate") | {"memory": "play"}
    assert {"memoryless", "best_fixed_ratio"} <= {row["name"] for row in printed["policies"]}
    regrets = [row["regret"] for row in printed["policies"]]
    assert regrets == sorted(regrets)
    assert imread(tmp_path / "ages.png").std() > 0.05
    assert "only agents of that track" in refusal(capsys, "compare", *folders, "--scenario", "test")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--track", "memry"], "unknown track 'memry'. Choose from control, explore"),
        (["--track", "memory", "--algo", "sac"], "sac cannot run on the memory track"),
        (["--algo", "ppo_gru"], "pass the track memory"),
        (["--track", "family", "--shape", "3"], "draws its own problems"),
        (["--track", "family", "--scenario", "vague"], "test or beyond"),
    ],
)
def test_train_refuses_what_a_track_cannot_run(flags, words, tmp_path, capsys):
    assert words in refusal(capsys, "train", *flags, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("changes", "settings", "words"),
    [
        ({"track": "other"}, {}, "track is missing or wrong"),
        ({"track": "raw"}, {}, "settings.env_id"),
        ({"problem": None}, {}, "problem is not valid"),
        ({}, {"recurrent": 10**9}, "settings.recurrent"),
        ({}, {"actor": [5]}, "does not fit weights.pt"),
    ],
)
def test_a_damaged_description_is_refused(changes, settings, words, tmp_path, capsys):
    path = folder_of("memory", "ppo_gru", tmp_path) / "agent.json"
    edit(path, **changes, settings=json.loads(path.read_text())["settings"] | settings)
    assert words in refusal(capsys, "compare", path.parent)


def test_an_agent_that_replaces_another_leaves_no_model_of_it(tmp_path):
    for algo in ("td3", "ppo"):
        folder = folder_of("explore", algo, tmp_path)
    assert {path.name for path in folder.iterdir()} == {"agent.json", "weights.pt"}


def test_the_recurrent_example_learns_within_its_budget():
    example, problem = runpy.run_path(ROOT / "examples/recurrent_agent.py"), Problem()
    task, env = Task(problem, 100, 200_000, "memory"), gym.make_vec(MEMORY_ID, 100)
    task.checkpoint = lambda agent: None
    agent = example["train"](task)
    assert 190_000 < task.steps_taken <= 200_000
    assert play(agent, env, episodes=100).regret < 0.15
