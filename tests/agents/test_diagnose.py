import math
import shutil
from dataclasses import fields, replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from matplotlib.image import imread

from age_env import Problem
from agents._diagnosis import examine
from agents._diagnosis.critics import Critic, critic_of
from agents._diagnosis.gap import critic_gap
from agents._tracks import TRACKS, learner_named
from agents.sb3 import load_agent
from baselines.scoring import Diagnosis, as_policy, diagnose, evaluate, play
from tests.agents.learners.support import packed, train
from tests.agents.support import ROOT, age_rl, edit, refusal, strict_json

RELEASED = ROOT / "tests/released/ab7e7c8"
NORMALIZED = "AgeReplacementNormalized-v0"
BRIEF = Problem(planned_cost=3, failure_cost=48, discount_rate=0.5, prior_b=2, prior_c=2)
UNIT = 3 * 16 ** (1 / 4) / 0.5  # of its rewards in training


def untrained(folder, algo, track="control"):
    settings = replace(learner_named(algo, 1, track), num_envs=128)
    problem = None if track == "family" else BRIEF
    model = train(problem, settings, 0)
    if track == "family":
        set_output(model.actor, -0.8)  # with noise, ages that run to failure are slow to solve
    packed(model, algo, problem, settings, 0, track).save(folder)
    return load_agent(folder)


def set_output(module, value):
    last = [layer for layer in module.modules() if isinstance(layer, torch.nn.Linear)][-1]
    last.weight.data[:], last.bias.data[:] = 0, value


def set_critic(saved, risk):
    """Make it estimate one risk everywhere, by undoing what training does to the rewards."""
    model, settings = saved.model, saved.description["settings"]
    value = -risk / UNIT / settings["reward_scale"]
    if settings["algorithm"] == "ShortPPO":
        unit = UNIT if saved.problem else model.shaping.reward_unit * BRIEF.planned_cost
        set_output(model.critic, math.log(risk / unit))
    elif settings["algorithm"] == "PPO":
        set_output(model.policy.value_net, value)
    else:
        set_output(model.actor.mu, -0.4)  # a random actor is slow to solve
        set_output(model.critic.q_networks[0], value / 2)
        set_output(model.critic.q_networks[1], value)


def mean_risk_over_visits(policy):
    """From raw losses: the nth one counts in the risk of each of the n states before it."""
    env = gym.make_vec("AgeReplacement-v0", 20_000, problem=BRIEF, tail=1e-5)
    states, _ = env.reset(seed=1)
    running, risks, visits, count = np.ones(20_000, bool), 0.0, 0.0, 0
    while running.any():
        visits += np.exp(-0.5 * states[running, 2]).sum()
        states, rewards, ended, _, _ = env.step(policy(*states.T))
        count += 1
        risks -= count * rewards[running].sum()
        running &= ~ended
    return risks / visits


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "track"),
    [("ppo", "control"), ("sac", "control"), ("td3", "explore"), ("ppo", "raw"), ("ppo", "family")],
)
def test_a_critic_that_is_set_has_the_gap_that_it_was_given(algo, track, tmp_path):
    saved = untrained(tmp_path, algo, track)
    set_critic(saved, 100.0)
    gap = examine(saved, BRIEF, 2000, 0).critic
    assert gap.bias + gap.true_risk == pytest.approx(100, rel=1e-5)
    env = gym.make(saved.description["settings"]["env_id"], problem=BRIEF)
    truth = mean_risk_over_visits(as_policy(saved.agent, env))
    assert gap.true_risk == pytest.approx(truth, rel=0.03)


@pytest.mark.parametrize("takes_action", [False, True])
def test_known_offsets_and_a_known_bonus_are_found(takes_action):
    """Items never fail here, so an episode has 1 / (1 - discount) steps."""
    problem = Problem(discount_rate=1, prior_b=1e6, prior_c=1)
    offsets, b, c = np.resize([1.0, -7.0], 4000), np.full(4000, 1e6), np.ones(4000)
    critic = Critic(
        estimates="",
        differs_by="",
        risks=lambda states: 1 / math.expm1(0.5) + offsets,
        behave=lambda states, normal: (0.5 + 0 * normal, -2.0),
        takes_action=takes_action,
    )
    codec = gym.make("AgeReplacement-v0", problem=problem, tail=1e-8).unwrapped._codec
    gap = critic_gap(critic, lambda b, c, t: 0.5, codec, b, c, seed=0)
    assert (gap.bias, gap.rmse) == pytest.approx((-3, 5), rel=1e-4)
    steps = -1 / math.expm1(-0.5) - takes_action
    assert abs(gap.by_design + 2 * steps) < 4 * gap.by_design_stderr < 0.3


def test_what_noise_costs_is_what_the_noisy_agent_loses(tmp_path):
    saved, env = untrained(tmp_path, "ppo"), gym.make_vec(NORMALIZED, 4000, problem=BRIEF)
    set_output(saved.model.policy.action_net, -0.4)
    saved.model.policy.log_std.data[:] = math.log(0.2)
    prior = np.full(4000, 2.0)
    gap = critic_gap(critic_of(saved, BRIEF), saved.policy, env.unwrapped._codec, prior, prior, 0)
    torch.manual_seed(0)
    noisy, plain = (
        play(lambda seen: saved.model.predict(seen)[0], env),
        evaluate(BRIEF, saved.policy),
    )
    optimum = plain.risk / (1 + plain.regret)
    cost, error = optimum * (noisy.regret - plain.regret), optimum * noisy.stderr
    assert abs(gap.by_design - cost) < 4 * math.hypot(error, gap.by_design_stderr) < cost / 4


@pytest.mark.parametrize(("track", "prior_c"), [("explore", 2), ("explore", 0.5), ("family", 2)])
@pytest.mark.slow
def test_the_exact_cost_of_noise_is_what_rollouts_find(track, prior_c, tmp_path):
    saved, problem = untrained(tmp_path, "ppo", track), replace(BRIEF, prior_c=prior_c)
    set_output(saved.model.actor, -0.8)
    env = gym.make(saved.description["settings"]["env_id"], problem=problem)
    critic, beliefs = critic_of(saved, problem), (np.full(4000, 2.0), np.full(4000, prior_c))
    exact, rolled = (
        critic_gap(each, as_policy(saved.agent, env), env.unwrapped._codec, *beliefs, 0)
        for each in (critic, replace(critic, log_noise=0.0, log_noise_from=math.inf))
    )
    assert (exact.by_design_stderr == 0) == (prior_c > 1)
    error = math.hypot(exact.by_design_stderr, rolled.by_design_stderr)
    assert abs(exact.by_design - rolled.by_design) < 4 * error < exact.by_design / 2


@pytest.mark.slow
def test_the_fitted_q_is_near_its_policys_true_risk(tmp_path):
    settings = learner_named("fitted_q", track="offline")
    offline = TRACKS["offline"]
    model = settings.train(offline.training(offline.scenario("medium"), settings, 100))
    packed(model, "fitted_q", Problem(), settings, 100, "offline", "medium").save(tmp_path)
    gap = examine(load_agent(tmp_path), Problem(), 200, 0).critic
    assert gap.by_design == 0
    assert 0 < abs(gap.bias) < 0.1 * gap.true_risk


@torch.no_grad()
def test_sacs_noise_and_bonus_are_the_librarys(tmp_path):
    saved, seen = untrained(tmp_path, "sac"), np.tile([0.7, 0.3], (50, 1))
    torch.manual_seed(0)
    actions, log_density = saved.model.actor.action_log_prob(torch.tensor(seen).float())
    torch.manual_seed(0)
    ours, costs = critic_of(saved, BRIEF).behave(seen, torch.randn(50, 1).numpy().ravel())
    assert ours == pytest.approx(actions.numpy().ravel(), abs=1e-5)
    assert costs == pytest.approx(0.5 * UNIT * 0.02 * log_density.numpy(), abs=1e-4)


def test_json_of_a_released_agent_has_what_diagnose_finds(capsys):
    printed = strict_json(capsys, "diagnose", RELEASED / "td3", "--episodes", 100, "--seed", 3)
    found = diagnose(load_agent(RELEASED / "td3").agent, gym.make_vec(NORMALIZED, 100), 100, 3)
    for name in (field.name for field in fields(Diagnosis) if not field.name.startswith("_")):
        assert printed[name] == pytest.approx(getattr(found, name)), name
    assert "too late causes 100%" in printed["summary"]
    assert printed["critic"]["rmse"] > abs(printed["critic"]["bias"]) > 0


def test_a_family_agent_is_diagnosed_on_the_problem_given(tmp_path, capsys):
    untrained(tmp_path, "ppo", "family")
    flags = "--scenario", "informed", "--discount-rate", 0.5, "--episodes", 1000
    assert age_rl("diagnose", tmp_path, *flags, "--plot", tmp_path / "where.png") == 0
    out, err = capsys.readouterr()
    assert "shape 3, planned_cost 1, failure_cost 10, discount_rate 0.5" in out
    assert "due to action noise" in out
    assert "ppo of the family track (age-env's short PPO)" in out
    assert err == ""
    assert imread(tmp_path / "where.png").std() > 0.05


def test_it_says_why_a_critic_is_not_compared(tmp_path, capsys):
    untrained(tmp_path, "ppo_gru", "memory")
    for arguments, why in [
        ([tmp_path], "acts on a memory"),
        ([RELEASED / "ppo_raw"], "depends on t"),
        ([RELEASED / "sac", "--discount-rate", 1], "problem it was trained on"),
    ]:
        printed = strict_json(capsys, "diagnose", *arguments, "--episodes", 10)
        assert printed["critic"] is None
        assert why in printed["no_critic"]
        assert printed["regret"] == pytest.approx(sum(printed["by_failures"]))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (shutil.rmtree, "has no agent.json"),
        (lambda folder: (folder / "model.zip").unlink(), "model.zip"),
        (lambda folder: (folder / "model.zip").write_bytes(b"PK"), "damaged"),
        (lambda folder: (folder / "agent.json").write_text("{"), "damaged"),
        (lambda folder: edit(folder / "agent.json", format_version=99), "Upgrade age-env"),
    ],
)
def test_a_missing_damaged_or_newer_folder_gets_one_line(spoil, words, tmp_path, capsys):
    spoil(shutil.copytree(RELEASED / "ppo", tmp_path / "agent"))
    assert words in refusal(capsys, "diagnose", tmp_path / "agent").replace(str(tmp_path), "")
