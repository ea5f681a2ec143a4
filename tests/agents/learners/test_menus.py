"""The learners on a menu of actions."""

from dataclasses import replace
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.vector import AutoresetMode
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

from age_env import Problem
from age_env._shared import ids
from agents._learners import Training, codec_of, pqn
from agents._records.saved import pack
from agents._tracks import TRACKS, learner_named
from agents._tracks.true_values import value_errors
from agents.sb3 import load_agent
from baselines.scoring import optimal_q, play
from tests.agents.learners.support import network_in
from tests.agents.support import age_rl, refusal, strict_json

BRISK = Problem(discount_rate=1.0)
DISCRETE = TRACKS["discrete"]
SCENARIO = DISCRETE.scenario("actions_32").on(BRISK)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the error bar")
@pytest.mark.parametrize("algo", DISCRETE.agents)
def test_a_short_run_comes_near_the_menus_optimum_and_logs_its_true_values(algo):
    learner, logged = learner_named(algo, 300_000, "discrete").tuned({"num_envs": 256}), {}
    training = DISCRETE.training(SCENARIO, learner, 100, log=lambda steps, **it: logged.update(it))
    agent = learner.agent_of(learner.train(training))
    found = play(agent, DISCRETE.make_env(SCENARIO, 1000), 1000)
    assert found.regret < 0.1
    if algo != "ppo":
        least = DISCRETE.optimum(SCENARIO)
        assert logged["q_start_optimal"] == pytest.approx(-least, rel=1e-4)
        assert logged["q_start"] == pytest.approx(-least, rel=0.15)
        assert logged["q_error_optimal"] < 0.15


def test_values_are_measured_against_the_truth():
    env = DISCRETE.make_env(SCENARIO, 50)
    least, exact = DISCRETE.optimum(SCENARIO), partial(optimal_q, env)
    hopeful = value_errors(lambda seen: 0.8 * exact(seen), env, 50, 0)
    assert (hopeful.q_start, hopeful.q_start_own) == pytest.approx((-0.8 * least, -least), 1e-4)
    assert (hopeful.q_error_optimal, hopeful.q_error_own) == pytest.approx((0.2, 0.2), 1e-3)

    def stubborn(seen):
        """The optimal value of one poor action, which it always takes."""
        return np.where(np.arange(32) == 2, exact(seen), -np.inf)

    found = value_errors(stubborn, env, 50, 0)
    assert found.q_error_optimal < 1e-4 < 0.3 < found.q_error_own
    assert found.q_start_own < found.q_start < found.q_start_optimal


@settings(max_examples=10, derandomize=True, deadline=None)
@given(size=st.integers(2, 1024), bumps=st.integers(0, 20))
def test_pqn_learns_the_same_values_that_it_acts_on(size, bumps):
    torch.manual_seed(size)
    network = pqn.QNetwork(codec_of(gym.make(ids.DISCRETE, actions=size)), (8,), bumps)
    seen, actions = torch.randn(20, 2), torch.randint(size, (20,))
    torch.testing.assert_close(network.taken(seen, actions), network(seen)[range(20), actions])


def test_pqns_targets_look_past_no_reset():
    def batch():
        env = DISCRETE.make_env(SCENARIO, 64, autoreset_mode=AutoresetMode.SAME_STEP)
        return env, env.reset(seed=0)[0]

    torch.manual_seed(0)
    env, first = batch()
    network = pqn.QNetwork(codec_of(env), (8,), 0)
    rollout, _ = pqn.collect(network, env, first, 0.5, 1)
    following, rewards, done, _, info = batch()[0].step(rollout.actions.numpy())
    following[done] = info["final_obs"][done]
    expected = rewards + info["discount"] * network.q_values(following).max(axis=1)
    assert 0 < done.sum() < 64
    np.testing.assert_allclose(rollout.targets * network.reward_unit, expected, 1e-5, 1e-6)
    assert 0.3 < np.mean(rollout.actions.numpy() == network.predict(first)[0]) < 0.7


def test_the_categorical_policy_samples_by_its_chances():
    torch.manual_seed(0)
    network, seen = network_in(ids.DISCRETE, BRISK), np.zeros((20_000, 2), np.float32)
    network.actor[-1].bias.data = torch.randn(32)
    chances = network.actor(torch.zeros(2)).double().softmax(dim=0).detach().numpy()
    counts = np.bincount(network.predict(seen, deterministic=False)[0], minlength=32)
    assert chisquare(counts, len(seen) * chances).pvalue > 1e-3
    assert network.predict(seen[0])[0] == chances.argmax()


@pytest.mark.parametrize(("env_id", "problem"), [(ids.META_DISCRETE, None), (ids.META, BRISK)])
def test_the_recurrent_ppo_trains_and_loads_on_the_meta_ids(env_id, problem):
    learner = replace(learner_named("ppo_gru", 1, "memory"), env_id=env_id, num_envs=8)
    make = partial(gym.make_vec, env_id, problem=problem, autoreset_mode=AutoresetMode.SAME_STEP)
    model = learner.train(Training(problem, 100, make))
    loaded = learner.load(learner.save(model), {"settings": vars(learner), "steps": 128}, problem)
    env = make(8)
    seen = env.reset(seed=0)[0]
    np.testing.assert_equal(loaded.predict(seen), model.predict(seen))
    assert loaded.predict(seen)[0] in env.action_space


@pytest.mark.parametrize(
    ("track", "algo"),
    [("control", "ppo"), ("explore", "ppo"), ("memory", "recurrent_ppo"), ("scale", "ppo")],
)
def test_the_other_tracks_ppos_take_a_menu(track, algo):
    home, learner = TRACKS[track], replace(learner_named(algo, 1, track), num_envs=128)
    scenario = home.sweep(home.scenarios[0], {"actions": "4"})
    agent = learner.agent_of(learner.train(home.training(scenario, learner, 100)))
    env = home.make_env(scenario, 3)
    seen = env.reset(seed=0)[0]
    assert (agent(seen) if callable(agent) else agent.predict(seen)[0]) in env.action_space


@pytest.mark.parametrize(
    ("track", "algo", "scenario", "words"),
    [
        ("control", "sac", "default[actions=8]", "choose ppo or ppo_plain"),
        ("control", "ppo_raw", "default[actions=8]", "cannot choose from a menu"),
        ("explore", "td3", "bold[actions=8]", "TD3 cannot choose from a menu"),
        ("scale", "ppo_shared", "base[actions=8]", "cannot choose from a menu"),
        ("raw", "ppo", "default[actions=8]", "takes no `actions`"),
        ("offline", "fitted_q", "timid[actions=8]", "has its own datasets"),
        ("family", "ppo", "test[actions=8,shape=3]", "draws its own problems"),
        ("discrete", "pqn", "actions_32[actions=2.5]", "whole number"),
        ("discrete", "pqn", "vague", "Choose from actions_32"),
    ],
)
def test_train_refuses_a_menu_that_cannot_be_used(track, algo, scenario, words, tmp_path, capsys):
    flags = ("--track", track, "--algo", algo, "--scenario", scenario)
    assert words in refusal(capsys, "train", *flags, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the error bar")
@pytest.mark.parametrize("algo", ["dqn", "pqn_smooth", "ppo"])
def test_train_compare_and_diagnose_use_the_menus_optimum(algo, one_heuristic, tmp_path, capsys):
    flags = ("--track", "discrete", "--algo", algo, "--discount-rate", 1, "--steps", 30_000)
    out, scenario = tmp_path / "menu", "actions_32[actions=4]"
    trained = strict_json(capsys, "train", *flags, "--scenario", scenario, "--out", out)
    saved = load_agent(out)
    with pytest.raises(ValueError, match=r"acts in Discrete\(4\)"):
        play(saved.agent, gym.make(ids.NORMALIZED, problem=saved.problem))
    env = gym.make(ids.DISCRETE, problem=saved.problem, actions=4)
    least = -optimal_q(env, env.reset(seed=0)[0][None]).max()
    assert trained["optimal_risk"] == pytest.approx(least, rel=1e-4)
    ranked = strict_json(capsys, "compare", out, "--plot", tmp_path / "ages.png")
    assert ranked["policies"][1]["risk"] == pytest.approx(least, rel=1e-4)
    assert ranked["agents"][0]["regret"] == pytest.approx(trained["regret"])
    found = strict_json(capsys, "diagnose", out, "--episodes", 500)
    assert found["regret"] == pytest.approx(trained["regret"], abs=4 * found["stderr"] + 1e-4)
    if algo == "ppo":
        assert "random choices" in found["no_critic"]
    else:
        assert found["values"]["q_start_optimal"] == pytest.approx(-least, rel=1e-4)
        assert age_rl("diagnose", out, "--episodes", 100) == 0
        assert "values the start at" in capsys.readouterr().out


def test_compare_refuses_agents_whose_optima_differ(tmp_path, capsys):
    learner = replace(DISCRETE.agents["pqn"], steps=1, num_envs=2)
    for name in ("actions_32", "actions_128"):
        scenario = DISCRETE.scenario(name)
        model = learner.train(DISCRETE.training(scenario, learner, 100))
        pack(model, "pqn", learner, 100, DISCRETE, scenario).save(tmp_path / name)
    assert "Compare them apart" in refusal(capsys, "compare", *tmp_path.iterdir())
