"""The error bars of sampled scores, judged by how often they hold the exact regret."""

import warnings
from functools import cache, partial
from itertools import islice

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import gammainccinv

from age_env import Problem
from age_env._shared import Codec
from baselines._ranking import choice
from baselines._shared import score_agent
from baselines.oracle import AccuracyWarning
from baselines.scoring import as_agent, diagnose, evaluate, play, simulate
from baselines.scoring._sampled import meter
from baselines.scoring._sampled.rare import LateEnds
from tests.baselines.scoring.faults import exact_regret, gives_up_after, harmed_agents, tried
from tests.baselines.scoring.support import (
    BRIEF,
    FAMILY,
    MEMORY,
    NORMALIZED,
    RAW,
    CountsFirstSteps,
    always,
    brief_batches,
)


def with_fault(short=0.0, long=np.inf):
    """Runs to failure if the typical life seems `short`, and hardly waits if it seems `long`."""

    def policy(b, c, t):
        life = (b / c) ** 0.25
        u = -0.35 - 0.05 * np.tanh(np.log(c) / 2)
        u += 15 * np.log(np.maximum(short / life, 1)) - 15 * np.log(np.maximum(life / long, 1))
        u = np.clip(u, -0.98, 1 - 1e-12)
        return 0.01 + life * (1 + u) / (1 - u)

    return policy


POLICIES = {"sound": with_fault(), "high": with_fault(short=0.5), "low": with_fault(long=6.0)}


@cache
def exact(name):
    return evaluate(Problem(), POLICIES[name]).regret


def sampled(tool, name, seeds, episodes=4000):
    """For each seed: the estimate's error, its standard error, and whether it was warned of."""
    if tool == "simulate":
        sample = partial(simulate, Problem(), POLICIES[name])
    else:
        env = gym.make_vec(tool, 1000, scenario="default")
        sample = partial(play, as_agent(POLICIES[name], env), env)
    return tried(partial(sample, episodes), exact(name), seeds)


@pytest.mark.usefixtures("patches")
def test_a_loss_that_the_plain_episodes_miss_is_found():
    # Alone, the plain episodes of this seed give 0.335% ± 0.007%, where the truth is 0.414%.
    errors, stderrs, _ = sampled(NORMALIZED, "high", [45])
    assert abs(errors[0]) < 2 * stderrs[0] < 8e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize(("tool", "episodes"), [(MEMORY, 4000), ("simulate", 1000)])
@pytest.mark.usefixtures("patches")
def test_the_interval_holds_the_truth_or_there_is_a_warning(tool, episodes, name):
    errors, stderrs, warned = sampled(tool, name, range(30), episodes)
    held = np.abs(errors) < 1.96 * stderrs
    assert held.mean() >= 0.8
    if name == "sound":
        assert warned.mean() <= 0.1
    else:
        assert (held | warned).mean() >= 0.9
    assert abs(errors.mean()) < 3.5 * errors.std() / 30**0.5


@pytest.mark.usefixtures("patches")
def test_a_loss_that_comes_late_in_an_episode_is_found():
    # Extra episodes that ended no later than the plain ones gave 0.354% ± 0.007% for a true 0.395%.
    agent = gives_up_after(16)
    run = play(agent, gym.make_vec(NORMALIZED, 4000), seed=0)
    assert abs(run.regret - exact_regret(agent)) < 1.96 * run.stderr < 5e-4


@pytest.mark.slow
@pytest.mark.usefixtures("patches")
def test_the_interval_holds_for_agents_that_are_wrong_in_a_random_region():
    """Pooled over a few agents. coverage_study.py judges each one on many seeds."""
    env, safe = gym.make_vec(NORMALIZED, 1000), []
    for region, agent, truth in islice(harmed_agents(), 5):
        seeds = range(4 * region, 4 * region + 4)
        errors, stderrs, warned = tried(partial(play, agent, env), truth, seeds)
        safe.extend((np.abs(errors) < 1.96 * stderrs) | warned)
    assert np.mean(safe) >= 0.9


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(0.05, 20), st.floats(0.01, 1), st.floats(0, 12), st.floats(-5, -0.5))
def test_the_shares_leave_the_chance_of_a_late_step_at_a_high_rate_as_it_is(c, ratio, time, power):
    problem, extras = Problem(prior_b=1.0, prior_c=c, discount_rate=1.0), LateEnds()
    least, size = gammainccinv(c, 10**power), 20_000
    # The plain episodes' part by quadrature over the prior's tail, and the extra ones' by sampling.
    rates = gammainccinv(c, 10**power * (np.arange(size) + 0.5) / size)
    truth = 10**power * np.exp(-time)
    plain = truth * extras.shares(problem, ratio, rates, np.full(size, time)).mean()
    rates, clocks = extras.draw(np.random.default_rng(0), Codec(problem).params, size)
    reached = (rates > least) & (clocks > time)
    extra = ratio * reached * extras.shares(problem, ratio, rates, np.full(size, time))
    assert abs(plain + extra.mean() - truth) < 4 * extra.std() / size**0.5 + 0.01 * truth


def subprocesses():
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    return vec_env.SubprocVecEnv([partial(gym.make, NORMALIZED, problem=BRIEF)] * 2, "fork")


def adapter():
    batch = gym.make_vec(MEMORY, 64, problem=BRIEF, autoreset_mode="SameStep")
    return pytest.importorskip("agents.sb3").VecEnvAdapter(batch)


def rows_that_differ():
    problems = [BRIEF, Problem(discount_rate=1.0, prior_b=9, prior_c=9)]
    return gym.vector.SyncVectorEnv(
        [partial(gym.make, NORMALIZED, problem=each) for each in problems]
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.wrappers.RecordEpisodeStatistics(gym.make(NORMALIZED, problem=BRIEF)),
        pytest.param(partial(gym.make_vec, RAW, 300, problem=BRIEF), marks=pytest.mark.slow),
        partial(gym.make_vec, FAMILY, 300),
        pytest.param(
            partial(gym.make_vec, MEMORY, 7, problem=BRIEF, autoreset_mode="Disabled"),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            partial(gym.make_vec, NORMALIZED, 1, "async", problem=BRIEF), marks=pytest.mark.slow
        ),
        pytest.param(rows_that_differ, marks=pytest.mark.slow),
        pytest.param(subprocesses, marks=pytest.mark.slow),
        adapter,
    ],
)
def test_every_kind_of_environment_draws_the_rates_that_the_weights_assume(make, monkeypatch):
    # If it drew the extra episodes from the prior, the estimate would be about 1.18.
    monkeypatch.setattr(meter, "Advantages", CountsFirstSteps)
    env = make()
    before, run = (play(always(1.0), env, episodes) for episodes in (5, 300))
    assert abs(run.regret - 1) < 4 * run.stderr < 0.1
    assert np.array_equal(play(always(1.0), env, 5).losses, before.losses)
    env.close()


def test_a_seeds_losses_are_those_of_the_last_release():
    run = play(always(-0.3), gym.make_vec(NORMALIZED, 64, problem=BRIEF), 200, seed=3)
    assert run.losses.sum() == pytest.approx(499.72445722804997, rel=1e-9)
    run = simulate(BRIEF, lambda b, c, t: 0.8, 200, seed=3)
    assert run.losses.sum() == pytest.approx(650.1302006828731, rel=1e-9)


@pytest.mark.usefixtures("patches")
def test_warns_of_few_episodes_and_of_a_few_that_decide_the_score():
    env = gym.make_vec(NORMALIZED, 400, problem=BRIEF)
    for tool in (partial(play, always(0.0), env), partial(simulate, BRIEF, lambda b, c, t: 1.0)):
        with pytest.warns(AccuracyWarning, match="fewer than 100 episodes") as caught:
            tool(99)
        assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        play(always(0.0), env, 2000)
    env = gym.make_vec(NORMALIZED, 300)
    with pytest.warns(AccuracyWarning, match="a few episodes hold most"):
        diagnose(as_agent(POLICIES["low"], env), env, 300)


@pytest.mark.usefixtures("patches")
def test_a_benchmark_score_takes_the_episodes_that_it_needs_from_its_own_stream(monkeypatch):
    def noting(agent, env, episodes, seed):
        calls.append((episodes, seed))
        return play(agent, env, episodes, seed)

    calls = []
    monkeypatch.setattr(choice, "play", noting)
    monkeypatch.setattr(choice, "_FIRST_EPISODES", 200)
    with warnings.catch_warnings(action="error"):
        rough = score_agent("", always(-0.3), brief_batches(MEMORY), 50)
        assert calls == [(50, 2**127)]
        final = score_agent("", always(-0.3), brief_batches(MEMORY))
    assert final.error < 0.03 * final.regret < rough.error
    assert calls[1][0] == 200 < calls[-1][0] < 10_000
    monkeypatch.setattr(choice, "_MOST_EPISODES", 300)
    score_agent("", always(-0.3), brief_batches(MEMORY))
    assert calls[-1][0] == 300
