"""Episodes stay finite and silent over the stated range, and units make no difference."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from age_env import Problem
from tests.age_env.episodes import BASE_IDS, HORIZON, IDS, UNIT_BOX_IDS, action_for, play, started

pytestmark = pytest.mark.filterwarnings("error")


def problem_in_units(shape, cost_ratio, prior_c, pace, time, money):
    prior_b = prior_c * time**shape
    return Problem(shape, money, money * cost_ratio, pace / time, prior_b, prior_c)


def log_uniform(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


CORNERS = [
    problem_in_units(shape, 1000, prior_c, pace, unit, unit)
    for shape, prior_c, pace, unit in itertools.product(
        (1.05, 12), (1e-3, 0.1, 1e4), (1e-4, 10), (1e-6, 1e6)
    )
]
TRUTHS = [{}, {"true_rate": 5e-324}, {"true_rate": 1e308, "true_shape": 0.25}, {"true_shape": 12}]


def arguments_for(env_id, problem):
    horizon = {"horizon": 9 / problem.discount_rate} if env_id == HORIZON else {}
    return {"problem": problem, **horizon}


@pytest.mark.parametrize("env_id", IDS)
def test_single_episodes_at_the_corners(env_id):
    for problem, truth in itertools.product(CORNERS, TRUTHS):
        env = started(env_id, **arguments_for(env_id, problem), **truth)
        low, high = env.action_space.low[0], env.action_space.high[0]
        for value in (low, 0.5 * high, np.nextafter(high, low), high, high, high):
            observation, reward, terminated, _, info = env.step(action_for(env_id, value))
            assert observation in env.observation_space
            assert np.isfinite([reward, *info.values()]).all()
            if terminated:
                env.reset()


@pytest.mark.parametrize("env_id", BASE_IDS)
def test_batches_at_the_corners(env_id):
    for problem, truth in itertools.product(CORNERS, TRUTHS):
        envs = gym.make_vec(env_id, 64, problem=problem, **truth)
        envs.reset(seed=0)
        low, high = (float(edge[0, 0]) for edge in (envs.action_space.low, envs.action_space.high))
        choices = np.resize([-np.inf, low, high / 2, np.nextafter(high, 0), high, 1e308], 64)
        for step in range(8):
            observations, rewards, _, _, info = envs.step(np.roll(choices, step))
            assert observations in envs.observation_space
            assert np.isfinite([rewards, *info.values()]).all()


def test_rendering_with_a_rate_near_zero_in_extreme_units():
    for unit in (1e-6, 1e6):
        problem = problem_in_units(12, 10, 0.1, 1e-4, unit, 1)
        env = started(IDS[0], problem=problem, true_rate=1e-300, render_mode="rgb_array")
        env.step(np.inf)
        assert env.render().std() > 0


@pytest.mark.parametrize("env_id", IDS)
@given(
    unitless=st.tuples(
        st.floats(1.05, 12), log_uniform(1.2, 1000), log_uniform(0.1, 1e4), log_uniform(1e-4, 10)
    ),
    time=log_uniform(1e-6, 1e6),
    money=log_uniform(1e-6, 1e6),
)
def test_a_change_of_units_only_rescales_the_rewards(env_id, unitless, time, money):
    def rewards(time, money):
        arguments = arguments_for(env_id, problem_in_units(*unitless, time, money))
        if env_id == HORIZON:
            arguments["downtime_cost"] = money / time
        elif "Adapting" in env_id:
            arguments["adapting_cost"] = money
        values = (-0.3, 0.4, 1) if env_id in UNIT_BOX_IDS else (0.61 * time, 1.73 * time, np.inf)
        steps = play(started(env_id, **arguments), [action_for(env_id, x) for x in values], 12)
        return [step[1] / money for step in steps]

    assert rewards(time, money) == pytest.approx(rewards(1.0, 1.0), rel=1e-8)
