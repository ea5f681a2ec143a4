"""The DP beats or matches other policies, on raw returns from the environment.

No score here is computed from the oracle, since such a score can never show the oracle losing.
"""

from dataclasses import replace
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import sem

from age_env import SCENARIOS
from agents import _learners as learn
from agents._runs.settings import settings_for
from baselines.oracle import solve
from baselines.scoring import as_policy
from tests.luck import TERMS, mean_and_error, surprises

pytestmark = pytest.mark.xdist_group("dp_against_agents")

PROBLEM = SCENARIOS["default"]
EPISODES = 4000
SHORT_RUNS = {"ppo": 400_000, "sac": 30_000, "td3": 30_000}


def raw_losses(policy, problem=PROBLEM, luck=None):
    """One seed for all policies, so that episode i meets the same items under each."""
    env = gym.make_vec("AgeReplacement-v0", EPISODES, problem=problem)
    states, _ = env.reset(seed=0)
    losses, running = np.zeros(EPISODES), np.ones(EPISODES, bool)
    while running.any():
        ages = np.ones(EPISODES)
        ages[running] = policy(*states[running].T)
        before, (states, rewards, ended, _, _) = states, env.step(ages[:, None])
        if luck is not None:
            luck[running] += surprises(problem, before[running], states[running])
        losses[running] -= rewards[running]
        running &= ~ended
    return losses


def beats(losses, other):
    return np.mean(other - losses) > 4 * sem(other - losses)


def as_predicted(losses, risk):
    return abs(losses.mean() - risk) < 4 * sem(losses)


oracle_of = cache(solve)


@cache
def oracle_losses(factor=1.0, problem=PROBLEM):
    return raw_losses(lambda b, c, t: factor * oracle_of(problem).age(b, c), problem)


@cache
def losses_before_and_after(algo):
    before = []

    def watch(steps, agent):
        if steps == 0:
            before.append(raw_losses(as_policy(agent, env)))

    settings = settings_for(algo, SHORT_RUNS[algo])
    env = gym.make(settings.env_id, problem=PROBLEM)
    model = learn.train(PROBLEM, settings, 0, watch)
    return before[0], raw_losses(as_policy(learn.agent_of(model), env))


@pytest.mark.parametrize("algo", SHORT_RUNS)
def test_a_short_run_improves_on_its_starting_policy(algo):
    before, after = losses_before_and_after(algo)
    assert beats(after, before)


@pytest.mark.parametrize("algo", SHORT_RUNS)
def test_no_trained_agent_beats_the_oracle(algo):
    assert not beats(losses_before_and_after(algo)[1], oracle_losses())


@pytest.mark.parametrize("factor", [0.95, 1.05])
def test_the_oracle_matches_slightly_scaled_ages(factor):
    assert not beats(oracle_losses(factor), oracle_losses())


@pytest.mark.parametrize("factor", [0.75, 1.3])
def test_the_oracle_beats_clearly_scaled_ages(factor):
    assert beats(oracle_losses(), oracle_losses(factor))


@pytest.mark.parametrize("name", ["default", "vague", "cheap_failure"])
def test_the_oracle_loses_what_it_predicts(name):
    problem = SCENARIOS[name]
    risk = oracle_of(problem).risk(problem.prior_b, problem.prior_c)
    luck = np.zeros((EPISODES, TERMS))
    losses = raw_losses(oracle_of(problem), problem, luck)
    loss, error = mean_and_error(losses, luck)
    assert as_predicted(losses, risk)
    assert abs(loss - risk) < 4 * error < 0.01 * risk


def test_an_oracle_with_spoiled_ages_is_caught_by_every_check():
    spoiled = oracle_losses(1.3)
    assert beats(losses_before_and_after("ppo")[1], spoiled)
    assert beats(oracle_losses(0.95), spoiled)
    assert not as_predicted(spoiled, oracle_of(PROBLEM).risk(PROBLEM.prior_b, PROBLEM.prior_c))


def test_an_oracle_that_solves_the_wrong_equation_is_caught():
    spoiled = solve(replace(PROBLEM, failure_cost=PROBLEM.failure_cost / 2))
    losses = raw_losses(spoiled)
    assert beats(oracle_losses(), losses)
    assert not as_predicted(losses, spoiled.risk(PROBLEM.prior_b, PROBLEM.prior_c))
