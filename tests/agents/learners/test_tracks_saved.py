"""Every track's agents through `age-rl train`, `load_agent` and `age-rl compare`."""

import base64
import copy
import json
import pickle
import random
import runpy
import sys
import zipfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from matplotlib.image import imread

from age_env import SCENARIOS, Problem
from age_env._shared import ids
from agents._learners.fitted_q import fit
from agents._records.saved import pack
from agents._tracks import TRACKS, Scenario, learner_named
from agents.benchmark import Task
from agents.sb3 import load_agent
from baselines.offline import dataset
from baselines.scoring import as_policy, evaluate, play
from tests.agents.learners.support import AGENTS
from tests.agents.support import ROOT, edit, refusal, strict_json
from tests.pickling import private_modules
from tests.released.snapshot import actions

pytestmark = [pytest.mark.xdist_group("tracks_saved"), pytest.mark.usefixtures("one_heuristic")]

BRISK = Problem(discount_rate=2)
VERSIONS = {"control": 1, "long": 3, "offline": 3, "scale": 4, "discrete": 5, "meta": 5}


@cache
def trained(track, algo):
    home, settings = TRACKS[track], learner_named(algo, 500, track)
    scenario = home.scenario(
        {"offline": "timid", "scale": "machines_4"}.get(track, home.scenarios[0])
    )
    if track not in ("family", "meta"):
        scenario = scenario.on(BRISK)
    if track != "offline":
        settings = replace(settings, num_envs=128, steps=1)
    model = settings.train(home.training(scenario, settings, 100))
    return settings.agent_of(model), pack(model, algo, settings, 100, home, scenario)


def folder_of(track, algo, parent):
    trained(track, algo)[1].save(parent / track)
    return parent / track


@pytest.fixture
def small_family(monkeypatch):
    problems = (BRISK, Problem(shape=3, discount_rate=3))
    groups = {"test": problems, "beyond": problems[1:]}
    columns = tuple(Scenario(name, None, group) for name, group in groups.items())
    monkeypatch.setitem(vars(TRACKS["family"]), "columns", columns)
    return problems


@pytest.mark.parametrize(("track", "algo"), AGENTS)
@pytest.mark.filterwarnings("ignore:the error bar")
def test_a_loaded_agent_acts_as_the_trained_one_and_names_no_private_code(track, algo, tmp_path):
    folder = folder_of(track, algo, tmp_path)
    saved = load_agent(folder)
    assert (saved.track, saved.description["format_version"]) == (track, VERSIONS.get(track, 2))
    assert saved.problem == (None if track in ("family", "meta") else BRISK)
    assert (saved.policy is None) == (track in ("memory", "long", "family", "scale", "meta"))
    assert hasattr(saved.agent, "predict") == (track in ("memory", "long", "meta"))
    options = saved.description.get("options", {})
    env = gym.make_vec(TRACKS[track].agents[algo].env_id, 200, problem=BRISK, **options)
    first, again = (
        play(each, env, episodes=200) for each in (trained(track, algo)[0], saved.agent)
    )
    np.testing.assert_array_equal(first.losses, again.losses)
    if (folder / "weights.pt").exists():
        weights = torch.load(folder / "weights.pt", weights_only=True)
        assert {type(each) for each in weights.values()} == {torch.Tensor}
    elif track == "offline":
        assert np.load(folder / "weights.npz", allow_pickle=False)["weights"].any()
        assert (saved.description["dataset"], saved.description["steps"]) == ("timid", 500)
    else:
        stored = json.loads(zipfile.ZipFile(folder / "model.zip").read("data")).values()
        pickles = [v[":serialized:"] for v in stored if isinstance(v, dict) and ":type:" in v]
        assert pickles
        assert not any(b"agents." in base64.b64decode(each) for each in pickles)


def generators():
    return random.getstate(), np.random.get_state()[1:3], torch.get_rng_state().numpy()  # noqa: NPY002


@pytest.mark.parametrize(("track", "algo"), AGENTS)
def test_a_loaded_agent_pickles_by_value_and_no_load_moves_a_generator(track, algo, tmp_path):
    folder = folder_of(track, algo, tmp_path)
    random.random(), np.random.random(), torch.rand(1)  # noqa: NPY002
    before, saved = generators(), load_agent(folder)
    stored = pickle.dumps(saved)
    again, agent, policy = map(
        pickle.loads, (stored, *map(pickle.dumps, (saved.agent, saved.policy)))
    )
    copied = copy.deepcopy(saved)
    np.testing.assert_equal(generators(), before)
    assert private_modules([saved, saved.agent, saved.policy]) == set()
    assert len(stored) < 500_000
    assert (again.description, again.problem, again.track) == (
        saved.description,
        saved.problem,
        track,
    )
    assert type(again.model) is type(copied.model) is type(saved.model)
    assert copied.model is not saved.model
    for each in (again, copied, replace(saved, agent=agent)):
        if track == "discrete":
            seen = np.random.default_rng(0).normal(size=(50, 2))
            assert each.agent(seen).tolist() == saved.agent(seen).tolist()
        elif track == "meta":
            seen = np.random.default_rng(0).normal(size=(50, 7))
            np.testing.assert_equal(each.agent.predict(seen), saved.agent.predict(seen))
        else:
            assert actions(each, steps=3) == actions(saved, steps=3)
    if saved.policy is not None:
        assert policy(2.0, 3.0, 0.0) == again.policy(2.0, 3.0, 0.0) == saved.policy(2.0, 3.0, 0.0)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="they hold bytecode of Python 3.11")
@pytest.mark.parametrize("name", ["explore-ppo", "memory-recurrent_ppo", "ppo"])
def test_a_saved_agent_that_an_earlier_release_cloudpickled_acts_as_it_did(name):
    stored = Path(__file__).with_name("cloudpickled_8c7639a.zip")
    old = pickle.loads(zipfile.ZipFile(stored).read(name))
    assert actions(old) == actions(load_agent(ROOT / "tests/released/e971114" / name))
    assert old.policy is None or old.policy(2.0, 3.0, 0.0) > 0


@pytest.mark.parametrize("algo", ["ppo_gru", "recurrent_ppo"])
def test_an_agent_with_a_memory_samples_when_asked(algo, tmp_path):
    saved, starts = load_agent(folder_of("memory", algo, tmp_path)), np.tile([0, 0, 1.0], (2000, 1))
    torch.manual_seed(0)
    plain, noisy = (saved.agent.predict(starts, None, None, flag)[0] for flag in (True, False))
    assert plain.std() == pytest.approx(0, abs=1e-6)
    settings = saved.description["settings"]
    # The short PPO's noise is on the log age, and the library's on the action.
    expected = settings["last_noise"] / 4 if algo == "ppo_gru" else settings["noise"]
    assert noisy.std() == pytest.approx(expected, rel=0.1)


@pytest.mark.slow
def test_an_offline_agent_learns_from_its_seeds_dataset_and_is_ranked_with_its_floors(
    tmp_path, capsys
):
    flags = ("--track", "offline", "--scenario", "timid", "--steps", 20_000, "--seed", 100)
    printed = strict_json(capsys, "train", *flags, "--out", tmp_path)
    assert (printed["algo"], printed["scenario"], printed["steps"]) == ("fitted_q", "timid", 20_000)
    options = learner_named("fitted_q", track="offline").options
    expected = fit(dataset("timid", 20_000, 100), **options)
    np.testing.assert_array_equal(load_agent(tmp_path).model.weights, expected.weights)
    ranked = strict_json(capsys, "compare", tmp_path)
    regrets = {row["name"]: row["regret"] for row in ranked["policies"]}
    assert (regrets["behaviour"], regrets["clone"]) == pytest.approx((0.255, 0.271), abs=0.003)
    assert ranked["agents"][0]["regret"] == pytest.approx(printed["regret"])
    assert printed["regret"] < 0.1


def test_train_takes_the_tracks_best_agent_and_first_scenario(tmp_path, capsys):
    flags = ("--track", "explore", "--discount-rate", 2, "--steps", 1, "--seed", 100)
    printed, saved = strict_json(capsys, "train", *flags, "--out", tmp_path), load_agent(tmp_path)
    assert (printed["algo"], printed["track"], printed["method"]) == ("ppo", "explore", "evaluate")
    assert printed["learner"] == "age-env's short PPO"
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


@pytest.mark.slow
def test_compare_ranks_agents_of_all_tracks_on_one_problem(tmp_path, capsys):
    tracks = "explore", "memory", "family", "raw"
    folders = [folder_of(t, next(iter(TRACKS[t].agents)), tmp_path) for t in tracks]
    printed = strict_json(capsys, "compare", *folders, "--plot", tmp_path / "ages.png")
    methods = {row["track"]: row["method"] for row in printed["agents"]}
    assert methods == dict.fromkeys(tracks, "evaluate") | {"memory": "play"}
    assert {"memoryless", "myopic"} <= {row["name"] for row in printed["policies"]}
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
        (["--track", "offline", "--scenario", "vague"], "has its own datasets"),
        (["--track", "offline", "--steps", "20000000"], "past the limit"),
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


@pytest.mark.slow
def test_the_recurrent_example_learns_within_its_budget():
    example, problem = runpy.run_path(str(ROOT / "examples/recurrent_agent.py")), Problem()
    task, env = Task(problem, 100, 200_000, "memory"), gym.make_vec(ids.MEMORY, 1000)
    task.checkpoint = lambda agent: None
    agent = example["train"](task)
    assert 190_000 < task.steps_taken <= 200_000
    assert play(agent, env, episodes=1000).regret < 0.15
