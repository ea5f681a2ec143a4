"""Labelled histories, against Bayes' rule, the prior, the known-rate solver and `play`."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from age_env import Problem
from baselines.heuristics import HEURISTICS
from baselines.known_rate import solve_known_rate
from baselines.oracle import solve
from baselines.scoring import as_agent, evaluate, histories, play
from tests.age_env.episodes import standard_error
from tests.baselines.scoring.support import (
    BRIEF,
    FAMILY,
    MEMORY,
    META,
    NORMALIZED,
    PLANT,
    RAW,
    always,
)

STEPWISE = "observation action reward b c t weight regret best_action known_rate_action"
FIELDS = list(vars(BRIEF))


def batch(env_id, size, **arguments):
    return gym.make_vec(env_id, size, problem=BRIEF, **arguments)


def baselines3(env_id, **arguments):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    return vec_env.DummyVecEnv([partial(gym.make, env_id, **arguments)] * 2)


def assert_bayes_rule(data):
    """From the observations of an id that hides the belief, whose typical life is 1."""
    duration, failed = np.exp(data["observation"][..., 0], dtype=float), data["observation"][..., 1]
    duration[:, 0] = 0
    shape, prior_b, prior_c = (data[name][:, None] for name in ("shape", "prior_b", "prior_c"))
    assert data["b"] == pytest.approx(prior_b + (duration**shape).cumsum(axis=1), rel=1e-4)
    assert data["c"] == pytest.approx(prior_c + failed.cumsum(axis=1), rel=1e-6)
    weight = np.exp(-data["discount_rate"][:, None] * duration.cumsum(axis=1))
    assert data["weight"] == pytest.approx(weight, rel=1e-3)


@pytest.mark.parametrize(
    "make",
    [
        gym.make,
        partial(gym.make_vec, num_envs=3),
        partial(gym.make_vec, num_envs=9, autoreset_mode="Disabled"),
        partial(gym.make_vec, num_envs=2, vectorization_mode="sync"),
        partial(gym.make_vec, num_envs=2, vectorization_mode="async"),
        baselines3,
    ],
)
def test_every_form_gives_arrays_of_one_length_that_a_seed_fixes(make):
    env = make(MEMORY, problem=BRIEF, actions=4)
    data, again, other = (histories(always(2), env, 5, 12, seed) for seed in (1, 1, 2))
    assert sorted(data) == sorted([*STEPWISE.split(), "rate", *FIELDS])
    assert {data[name].shape[:2] for name in STEPWISE.split()} == {(5, 12)}
    assert {data[name].shape for name in ("rate", *FIELDS)} == {(5,)}
    assert data["best_action"].shape == data["known_rate_action"].shape == data["action"].shape
    np.testing.assert_equal(data, again)
    assert len({*data["rate"], *other["rate"]}) == 10
    assert_bayes_rule(data)
    assert play(always(2), env, 4).losses.shape == (4,), "episodes end again afterwards"
    env.close()


@settings(max_examples=8, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**64), action=st.floats(-1, 1), length=st.integers(1, 20))
def test_beliefs_follow_bayes_rule_under_any_action(seed, action, length):
    assert_bayes_rule(histories(always(action), batch(MEMORY, 8), 8, length, seed))


def test_the_rates_follow_the_prior_and_a_part_that_outlives_the_end_is_free():
    data = histories(always(3), batch(MEMORY, 1500, actions=4), 3000, 3)
    assert stats.kstest(data["rate"], stats.gamma(0.25, scale=4).cdf).pvalue > 1e-3
    outlived = np.isclose(data["t"][:, 1], np.log(1e4))
    assert outlived.sum() > 100
    assert not data["reward"][outlived, 0].any()
    assert (data["t"][outlived, 2] > data["t"][outlived, 1]).all()


@pytest.mark.parametrize("actions", [None, 4])
def test_weighted_regret_is_the_agents_regret(actions):
    envs = batch(NORMALIZED, 1000, actions=actions)
    policy = HEURISTICS["run_to_failure"](BRIEF, menu=envs.menu)
    agent = as_agent(policy, envs)
    data, run = histories(agent, envs, 1000, 30), play(agent, envs, 4000)
    assert data["weight"][:, -1].mean() < 0.01
    sums = (data["weight"] * data["regret"]).sum(axis=1)
    assert abs(sums.mean() - run.regret) < 4 * np.hypot(standard_error(sums), run.stderr)
    exact = evaluate(BRIEF, policy, menu=envs.menu).regret
    assert abs(sums.mean() - exact) < 4 * standard_error(sums) < 0.3 * exact


def test_the_labels_set_the_best_age_and_the_known_rate_age():
    data = histories(always(-0.1), batch(MEMORY, 40), 40, 5)
    best, known = (
        data[name][..., 0].astype(float) for name in ("best_action", "known_rate_action")
    )
    costs = {"planned_cost": 1, "failure_cost": 10, "discount_rate": 1}
    for actions, ages in (
        (best, solve(BRIEF).age(data["b"], data["c"])),
        (known, solve_known_rate(shape=4, rate=data["rate"][:, None], **costs).age),
    ):
        expected = 1 - 2 / (1 + np.sqrt(np.broadcast_to(ages, actions.shape) - 0.01))
        assert actions == pytest.approx(expected, abs=1e-6)

    coarse = histories(always(3), batch(MEMORY, 40, actions=8), 40, 5)
    assert coarse["known_rate_action"].tolist() == np.maximum(np.rint(4 * known + 3), 0).tolist()


@pytest.mark.parametrize("env_id", [FAMILY, META])
def test_drawn_problems_are_shared_equally(env_id):
    envs = gym.make_vec(env_id, 4, actions=4)
    data = histories(as_agent(HEURISTICS["myopic"], envs), envs, 6, 8, problems=2)
    assert np.unique(data["shape"], return_counts=True)[1].tolist() == [3, 3]
    assert len(set(data["rate"])) == 6
    problem = Problem(**{name: data[name][5] for name in FIELDS})
    b, c = data["b"][5], data["c"][5]
    ages = envs.menu.ages(problem, b, c)[np.arange(8), data["action"][5]]
    assert ages == pytest.approx(HEURISTICS["myopic"](problem, menu=envs.menu)(b, c))
    assert not data["regret"][data["action"] == data["best_action"]].any()
    if env_id == META:
        assert_bayes_rule(data)


class Twice(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (partial(gym.make, RAW), {}, "the raw id ends at a set time"),
        (partial(gym.make, PLANT), {}, "a plant has many machines"),
        (partial(gym.make, MEMORY), {"problems": 2}, "keeps its problem"),
        (partial(gym.make, META), {"episodes": 1001}, "problems=256"),
        (partial(gym.make, META), {"episodes": 3, "problems": 4}, "past the limit of 3"),
        (partial(gym.make, MEMORY), {"episodes": 10**6, "length": 11}, "limit of 10,000,000"),
        (partial(gym.make, MEMORY), {"length": 0}, "length must be a whole number"),
        (partial(gym.make, MEMORY, true_rate=1), {}, "true_rate is set"),
        (partial(gym.make, MEMORY, max_episode_steps=5), {}, "a time limit"),
        (lambda: Twice(gym.make(MEMORY)), {}, "exactly one part"),
    ],
)
def test_it_refuses(make, arguments, message):
    with pytest.raises(ValueError, match=message):
        histories(always(0.0), make(), **arguments)
