"""The dynamics of the two base ids, against the model's formulas."""

import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, stats

from age_env._core import State, believed_life
from age_env._ops import ARRAYS
from tests.age_env.episodes import (
    BASE_IDS,
    MEMORY,
    NORMALIZED,
    RAW,
    episode,
    first_returns,
    standard_error,
    started,
)

END = math.log(1e4) / 0.1


def test_a_raw_episode_follows_the_equations():
    steps = episode(started(RAW, true_rate=1.0), 0.9)
    b, c, t = 0.25, 0.25, 0.0
    for observation, reward, terminated, truncated, info in steps:
        x, failed = info["duration"], info["failed"]
        assert x < 0.9 if failed else x == 0.9
        assert info["cost"] == (10 if failed else 1)
        b, c, t = b + x**4, c + failed, t + x
        assert observation == pytest.approx([b, c, t], rel=1e-13)
        assert reward == pytest.approx(-info["cost"] * math.exp(-0.1 * t))
        assert info["discount"] == pytest.approx(math.exp(-0.1 * x))
        assert (terminated, truncated) == (t >= END, False)
    assert 20 < c < len(steps) - 20


def test_a_normalized_step_follows_the_equations():
    env = started(NORMALIZED, seed=4, true_rate=1e-9, prior_b=4.0)
    b, c = 4.0, 0.25
    for u in (-1.0, -0.5, 0.0):
        age = 0.02 + (b / c) ** 0.25 * (1 + u) / (1 - u)
        observation, reward, _, _, info = env.step(u)
        b += age**4
        assert info["duration"] == pytest.approx(age)
        assert reward == pytest.approx(-math.exp(-0.1 * age))
        features = [1 + math.log(0.1 * (b / c) ** 0.25) / 2, math.log(c) / 2]
        assert observation == pytest.approx(features, rel=1e-6)


@pytest.mark.parametrize("env_id", BASE_IDS)
@pytest.mark.parametrize("action", [1, 1.0, np.float32(1), np.int64(1), np.array(1.0), [1]])
def test_a_bare_number_is_an_action(env_id, action):
    assert started(env_id).step(action)[1:] == started(env_id).step(np.ones(1, np.float32))[1:]


@pytest.mark.parametrize("env_id", BASE_IDS)
@pytest.mark.parametrize("tail", [1e-4, 1e-3, 1e-2, 0.1])
@pytest.mark.filterwarnings("ignore:tail=0.1 cuts off")
def test_a_part_that_outlives_the_end_costs_nothing(env_id, tail):
    env = started(env_id, true_rate=5e-324, tail=tail)
    observation, reward, terminated, _, info = env.step(env.action_space.high)
    assert (reward, terminated, info["failed"], info["cost"]) == (0, True, False, 0)
    assert info["duration"] == pytest.approx(-10 * math.log(tail))
    assert observation in env.observation_space


def test_the_float32_top_means_never_even_where_it_rounds_down():
    rates = np.linspace(0.1, 0.2, 12)
    envs = [started(RAW, discount_rate=rate, true_rate=1e-30) for rate in rates]
    tops = np.array([env.action_space.high[0] for env in envs], float)
    assert any(tops < math.log(1e4) / rates)
    for env, top in zip(envs, tops, strict=True):
        assert [env.step(age)[4]["cost"] for age in (0.999 * top, top)] == [1, 0]


@pytest.mark.parametrize("env_id", [RAW, NORMALIZED, MEMORY])
def test_actions_are_the_inverse_of_ages(env_id):
    codec = gym.make(env_id, prior_b=4, min_age=0.01)._codec
    b, c = np.geomspace(0.3, 900, 5), np.linspace(0.25, 20, 5)
    actions = codec.actions([0.0, 0.01, 0.7, 30.0, np.inf], b, c)
    assert actions.shape == (5, 1)
    assert codec.ages(actions, b, c) == pytest.approx([0.01, 0.01, 0.7, 30.0, np.inf])


def test_one_seed_gives_every_policy_and_id_the_same_items():
    def lives(env_id, action):
        steps = episode(started(env_id, seed=4), action)
        return [(step[4]["duration"], step[4]["failed"]) for step in steps]

    full = [life for life, _ in lives(RAW, np.inf)[:20]]
    age = float(np.median(full))
    assert lives(RAW, age)[:20] == [(min(life, age), life < age) for life in full]
    normalized = [life for life, _ in lives(NORMALIZED, 1.0)[:20]]
    assert len(normalized) > 3
    assert normalized == full[: len(normalized)]


@pytest.mark.parametrize(
    ("arguments", "law"),
    [
        ({"prior_b": 6.0, "prior_c": 3.0}, stats.burr12(4, 3, scale=6**0.25)),
        ({"true_rate": 2.0}, stats.weibull_min(4, scale=2**-0.25)),
        ({"true_rate": 2.0, "true_shape": 0.8}, stats.weibull_min(0.8, scale=2**-1.25)),
    ],
)
def test_lifetimes_follow_their_law(arguments, law):
    envs = gym.make_vec(RAW, 20_000, **arguments)
    start, _ = envs.reset(seed=0)
    observations, _, _, _, info = envs.step(np.full(20_000, np.inf))
    assert stats.kstest(info["duration"], law.cdf).pvalue > 1e-3
    assert observations[:, 0] == pytest.approx(start[:, 0] + info["duration"] ** 4)


def test_a_normalized_episode_ends_with_the_discount_at_every_step():
    envs = gym.make_vec(NORMALIZED, 20_000, true_rate=1e-12, min_age=3.0)
    envs.reset(seed=0)
    live = np.ones(20_000, bool)
    for _ in range(4):
        terminated = envs.step(np.full(20_000, -1.0))[2]
        ended = terminated[live]
        assert abs(ended.mean() - (1 - math.exp(-0.3))) < 4 * standard_error(ended)
        live &= ~terminated


@pytest.mark.parametrize("env_id", BASE_IDS)
def test_the_mean_return_is_minus_the_renewal_risk(env_id):
    law, age = stats.weibull_min(4, scale=2**-0.25), 0.6
    # Heavy discounting makes a fault in it large, and episodes short enough to play many.
    planned = math.exp(-2 * age) * law.sf(age)
    failure = integrate.quad(lambda x: math.exp(-2 * x) * law.pdf(x), 0, age)[0]
    risk = (planned + 10 * failure) / (1 - planned - failure)
    envs = gym.make_vec(env_id, 150_000, true_rate=2.0, discount_rate=2.0)
    codec = envs.unwrapped._codec
    returns = first_returns(envs, lambda b, c, t: codec.actions(np.full_like(b, age), b, c))
    assert abs(returns.mean() + risk) < 4 * standard_error(returns) < 0.02 * risk


def test_a_believed_life_follows_the_predictive_law():
    params, exponentials = gym.make(RAW)._params, np.geomspace(1e-9, 12, 30)
    lives = believed_life(params, State(6.0, 3.0, 0.0, END), exponentials, ARRAYS)
    law = stats.burr12(4, 3, scale=6**0.25)
    assert -law.logsf(lives) == pytest.approx(exponentials, rel=1e-9)


def test_the_picture_shows_the_replacements_and_the_belief():
    envs = gym.make_vec(RAW, 1, render_mode="rgb_array")
    envs.reset(seed=4)
    (first,) = envs.render()
    envs.step([1.5]), envs.step([np.inf])
    (later,) = envs.render()
    assert (later.shape, later.dtype) == ((320, 800, 3), np.uint8)
    assert (first != later)[:, :450].any(), "the replacements"
    assert (first != later)[:, 530:].any(), "the belief"
