from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agents._learners.fitted_q import FittedQ, fit
from agents._tracks import learner_named
from baselines.offline import dataset
from baselines.scoring import play

SETTINGS = learner_named("fitted_q", track="offline").options
made = cache(dataset)


def regret(name, **changes):
    agent = fit(made(name, seed=100), **SETTINGS | changes)
    return play(agent, gym.make_vec("AgeReplacementNormalized-v0", 500), episodes=500).regret


@pytest.mark.parametrize(
    ("name", "most"), [("medium", 0.015), ("reckless", 0.015), ("timid", 0.03)]
)
@pytest.mark.filterwarnings("ignore:the error bar")
def test_it_improves_on_the_data(name, most):
    assert regret(name) < most


def test_on_narrow_data_it_beats_the_clone_only_while_it_stays_near_the_data():
    assert regret("narrow") < 0.048 < regret("narrow", reach=12.0)


@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4))
def test_the_greedy_action_has_the_least_q(cubic):
    agent = FittedQ(np.reshape(cubic, (1, 1, 4)), np.array([[-1, -1], [1, 1]]), np.array([-1, 1]))
    q = np.polynomial.Polynomial(cubic)
    assert q(agent(np.zeros((1, 2)))[0, 0]) <= q(np.linspace(-1, 1, 201)).min() + 1e-9


def test_a_tiny_dataset_gives_actions_or_a_refusal():
    actions = fit(dataset("medium", 5), **SETTINGS)(np.array([[-50, -50], [0, 0], [50, 50]]))
    assert (np.abs(actions) < 1).all()
    with pytest.raises(ValueError, match="Pass one with more steps"):
        fit(dataset("medium", 1), **SETTINGS)
