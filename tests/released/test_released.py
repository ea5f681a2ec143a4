"""What users wrote against a release, or stored with it, still works."""

import json
import pickle
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from age_env import Problem
from agents._cli.main import main as age_rl
from agents.benchmark import Task
from agents.sb3 import load_agent
from baselines._cli.main import main as age_dp
from baselines.oracle import Oracle, solve
from tests.pickling import private_modules
from tests.released.objects import PROBLEM, answers, load, objects, rollout
from tests.released.snapshot import BELIEFS, actions, public_names, regrets

RELEASES = [path.parent for path in sorted(Path(__file__).parent.glob("*/names.json"))]
FIRST = "ab7e7c8"


def stored(part):
    return [
        pytest.param(path.parent, name, expected, id=f"{path.parent.name}-{name}")
        for path in sorted(Path(__file__).parent.glob(f"*/{part}.json"))
        for name, expected in json.loads(path.read_text()).items()
    ]


def assert_same(seen, expected, name):
    # A step's recorded regret is a solver's result, and is held to the solver's accuracy.
    absolute = 2e-6 if "recorded" in name else 0
    np.testing.assert_allclose(seen, expected, rtol=1e-6, atol=absolute)


@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
def test_public_names_keep_their_parameters(folder):
    today = public_names()
    if folder.name == FIRST:
        # The default is the track's id, which is that release's unless a track is named.
        assert Task(Problem(), 0, 1).make_env().spec.id == "AgeReplacementNormalized-v0"
        today["agents.benchmark.Task.make_env"][2][2] = "'AgeReplacementNormalized-v0'"
    for name, released in json.loads((folder / "names.json").read_text()).items():
        assert name in today
        if released is not None:
            positional = [each for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
            assert today[name][: len(positional)] == positional, name
            assert all(each in today[name] for each in released), name
            added = [each for each in today[name] if each not in released]
            assert all(each[2] != "required" or "VAR" in each[1] for each in added), name


@pytest.mark.parametrize(("folder", "name", "flags"), stored("flags"))
def test_commands_keep_their_flags(folder, name, flags, capsys):
    program, command = name.split()
    with pytest.raises(SystemExit):
        {"age-dp": age_dp, "age-rl": age_rl}[program]([command, "--help"])
    assert set(flags) <= set(re.findall(r"--[a-z-]+", capsys.readouterr().out))


@pytest.mark.parametrize(("folder", "name", "expected"), stored("pickles"))
def test_a_pickled_environment_goes_on_as_it_did(folder, name, expected):
    env = pickle.loads((folder / f"{name}.pickle").read_bytes())
    assert_same(rollout(env, len(expected)), expected, name)
    env.reset(seed=0)
    assert np.isfinite(rollout(env)).all()


@pytest.mark.parametrize(("folder", "name", "expected"), stored("specs"))
def test_a_spec_makes_the_same_environment(folder, name, expected):
    for spec in (
        pickle.loads((folder / f"{name}.spec.pickle").read_bytes()),
        EnvSpec.from_json((folder / f"{name}.spec.json").read_text()),
    ):
        env = gym.make(spec)
        env.reset(seed=2)
        assert_same(rollout(env, len(expected)), expected, name)


@pytest.mark.parametrize(("folder", "name", "ages"), stored("agents"))
def test_a_saved_agent_sets_the_same_ages(folder, name, ages):
    assert load_agent(folder / name).policy(*BELIEFS) == pytest.approx(ages, rel=1e-5)


@pytest.mark.parametrize(("folder", "name", "expected"), stored("track_agents"))
def test_a_saved_agent_of_a_track_takes_the_same_actions(folder, name, expected):
    np.testing.assert_allclose(actions(load_agent(folder / name)), expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(("folder", "track", "expected"), stored("results"))
def test_a_tracks_results_open_and_make_a_table(folder, track, expected, capsys):
    assert regrets(folder / "results", track) == expected
    assert age_rl(["report", str(folder / "results")]) == 0
    assert f"{track}:" in capsys.readouterr().out


@pytest.mark.parametrize(("folder", "name", "ages"), stored("policy"))
def test_a_pickled_policy_sets_the_same_ages(folder, name, ages):
    policy = pickle.loads((folder / "policy.pickle").read_bytes())
    assert policy(*BELIEFS) == pytest.approx(ages, rel=1e-6)


@pytest.mark.parametrize(("folder", "name", "expected"), stored("objects"))
def test_a_pickled_result_or_solution_gives_the_same_answers(folder, name, expected):
    # Solutions may be solved again, so each is held to the tolerance that it was solved for.
    tolerance = {"horizon": 1e-3, "adapting": 1e-5}.get(name.partition("-")[0], 1e-6)
    np.testing.assert_allclose(answers(name, load(folder, name)), expected, rtol=tolerance)


def test_an_adapter_reports_no_return_for_an_episode_whose_start_its_pickle_lacks():
    adapter = load(Path(__file__).parent / FIRST, "adapter")
    steps = [adapter.step(np.full((2, 1), 9.0)) for _ in range(600)]
    first, second, *_ = (infos[0] for _, _, ended, infos in steps if ended[0])
    assert "episode" not in first
    assert second["episode"]["r"] < 0


@pytest.mark.filterwarnings("ignore:The log shows no wear-out")
@pytest.mark.filterwarnings("ignore:the error bar.*fewer than 100 episodes")
@pytest.mark.slow
def test_new_pickles_jax_included_name_no_private_module_and_give_the_same_answers(subtests):
    for name, thing in objects():
        with subtests.test(name):
            assert private_modules(thing) == set()
            copy = pickle.loads(pickle.dumps(thing))
            np.testing.assert_allclose(answers(name, copy), answers(name, thing), rtol=1e-6)


def test_an_oracle_stores_its_problem_and_tolerance_and_no_table():
    oracle = solve(PROBLEM, 1e-3)
    oracle.note = "mine"
    content = pickle.dumps(oracle)
    copy = pickle.loads(content)
    assert len(content) < 1000
    assert (copy.risk(31, 31), copy.error, copy.note) == (oracle.risk(31, 31), oracle.error, "mine")


def test_a_horizon_solution_is_not_solved_again(monkeypatch):
    monkeypatch.delattr("baselines.horizon.RefinedTables")
    released = load(Path(__file__).parent / "e971114", "horizon")
    assert answers("horizon", pickle.loads(pickle.dumps(released))) == answers("horizon", released)


class MyOracle(Oracle):
    pass


def test_a_users_subclass_keeps_its_class():
    assert type(pickle.loads(pickle.dumps(MyOracle(PROBLEM, 1e-3)))) is MyOracle


def test_a_solution_of_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(Oracle, "_FORMAT", Oracle._FORMAT + 1)
        content = pickle.dumps(solve(PROBLEM))
    with pytest.raises(ValueError, match="Upgrade age-env"):
        pickle.loads(content)
