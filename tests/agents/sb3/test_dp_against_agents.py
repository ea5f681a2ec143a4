"""The DP beats or matches other policies, on raw returns from the environment.

No score here is computed from the oracle, since such a score can never show the oracle losing.
The agents are stored, since training them near enough to the optimum takes over a minute.
Running this module trains them again.
"""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy.special import expit
from scipy.stats import sem

from age_env import SCENARIOS
from age_env._shared import Codec, ids
from agents._tracks import learner_named
from baselines.oracle import solve
from baselines.scoring import as_policy
from baselines.scoring._tabulated import Tabulated
from tests.agents.learners.support import train
from tests.luck import TERMS, mean_and_error, surprises

pytestmark = pytest.mark.xdist_group("dp_against_agents")

PROBLEM = SCENARIOS["default"]
EPISODES = 4000
ACTORS = Path(__file__).with_name("near_optimal_actors.json")
# Each agent's track, and the changes to its settings there.
TRAINING = {
    "ppo": ("control", {}),
    "sac": ("explore", {"steps": 3_000_000, "target_entropy": -1.2}),
    "td3": ("control", {}),
}


def store_actors():
    actors = {}
    for algo, (track, changes) in TRAINING.items():
        policy = train(PROBLEM, learner_named(algo, None, track).tuned(changes), 100).policy
        parts = [policy.mlp_extractor.policy_net, policy.action_net] if algo == "ppo" else []
        parts = parts or [getattr(policy.actor, "latent_pi", None), policy.actor.mu]
        layers = (m for m in torch.nn.ModuleList(parts).modules() if isinstance(m, torch.nn.Linear))
        rows = (torch.vstack([each.weight.T, each.bias]).detach().double() for each in layers)
        actors[algo] = [each.round(decimals=4).tolist() for each in rows]
    ACTORS.write_text(json.dumps(actors, separators=(",", ":")) + "\n")


def stored_policy(algo):
    layers = [np.array(each) for each in json.loads(ACTORS.read_text())[algo]]

    def act(inputs):
        for layer in layers:
            outputs = inputs @ layer[:-1] + layer[-1]
            inputs = outputs * expit(outputs)
        return outputs if algo == "ppo" else np.tanh(outputs)

    return as_policy(act, gym.make(ids.NORMALIZED, problem=PROBLEM))


def played(policy, problem=PROBLEM):
    """Each episode's loss and luck. With one seed, episode i meets the same items under all."""
    env = gym.make_vec("AgeReplacement-v0", EPISODES, problem=problem)
    states, _ = env.reset(seed=0)
    losses, luck, running = np.zeros(EPISODES), np.zeros((EPISODES, TERMS)), np.ones(EPISODES, bool)
    while running.any():
        ages = np.ones(EPISODES)
        ages[running] = policy(*states[running].T)
        before, (states, rewards, ended, _, _) = states, env.step(ages[:, None])
        luck[running] += surprises(problem, before[running], states[running])
        losses[running] -= rewards[running]
        running &= ~ended
    return losses, luck


def beats(run, other):
    gain, error = mean_and_error(other[0] - run[0], np.hstack([run[1], other[1]]))
    return gain > 4 * error


def goes_below(run, risk):
    loss, error = mean_and_error(*run)
    return loss < risk - 4 * error


def as_predicted(run, risk):
    return abs(run[0].mean() - risk) < 4 * sem(run[0])


oracle_of = cache(solve)


@cache
def ages_of(problem):
    """The oracle's, from a table, since a run asks for nearly a million."""
    return Tabulated(oracle_of(problem), Codec(problem))


def optimal_risk(problem=PROBLEM):
    return oracle_of(problem).risk(problem.prior_b, problem.prior_c)


@cache
def oracle_run(factor=1.0, problem=PROBLEM):
    return played(lambda b, c, t: factor * ages_of(problem)(b, c, t), problem)


@pytest.mark.parametrize("algo", TRAINING)
@pytest.mark.slow
def test_no_trained_agent_beats_the_oracle_though_it_beats_one_that_is_2_percent_too_high(algo):
    run = played(stored_policy(algo))
    assert not goes_below(run, optimal_risk())
    assert not beats(run, oracle_run())

    assert goes_below(run, 1.02 * optimal_risk())
    spoiled = oracle_run(1.1)
    assert goes_below(spoiled, 1.02 * optimal_risk())
    assert beats(run, spoiled)


@pytest.mark.parametrize("factor", [0.95, 1.05])
def test_the_oracle_matches_slightly_scaled_ages(factor):
    assert not beats(oracle_run(factor), oracle_run())


@pytest.mark.parametrize("factor", [0.85, 1.1])
def test_the_oracle_beats_clearly_scaled_ages(factor):
    assert beats(oracle_run(), oracle_run(factor))


@pytest.mark.parametrize("name", ["default", "vague", "cheap_failure"])
@pytest.mark.slow
def test_the_oracle_loses_what_it_predicts(name):
    problem = SCENARIOS[name]
    run, risk = (
        oracle_run() if name == "default" else oracle_run(1.0, problem),
        optimal_risk(problem),
    )
    loss, error = mean_and_error(*run)
    assert as_predicted(run, risk)
    assert abs(loss - risk) < 4 * error < 0.01 * risk


def test_an_oracle_that_solves_the_wrong_equation_is_caught():
    wrong = replace(PROBLEM, failure_cost=PROBLEM.failure_cost / 2)
    run = played(ages_of(wrong))
    assert beats(oracle_run(), run)
    assert not as_predicted(run, optimal_risk(wrong))


if __name__ == "__main__":
    store_actors()
