import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy.integrate import quad

from baselines.scoring import histories

SCRIPT = Path(__file__).parents[2] / "examples/in_context.py"


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(SCRIPT))


@pytest.fixture(scope="module")
def env():
    return gym.make_vec("AgeReplacementMemoryDiscrete-v0", 8)


@pytest.fixture(scope="module")
def data(env):
    random = np.random.default_rng(0)
    return histories(lambda seen: random.integers(8, 32, len(seen)), env, episodes=8, length=6)


def test_the_network_is_causal_and_acts_as_it_was_trained(example, data):
    network = example["fit"](data, "best_action", seed=0, updates=3)
    seen = torch.as_tensor(data["observation"])
    changed = seen.clone()
    changed[:, 3, 0] += 1
    with torch.no_grad():
        (logits, last), (others, _) = network(seen), network(changed)
    differs = (logits != others).any(dim=2).any(dim=0)
    assert differs.tolist() == [False] * 3 + [True] * 3

    state = None
    for step in [*range(6)] * 2:  # the second history must not remember the first
        actions, state = network.predict(data["observation"][:, step], state)
        assert actions.tolist() == logits[:, step].argmax(dim=1).tolist()
    assert state == pytest.approx(last[0].numpy(), abs=1e-6)


def test_the_plots_costs_are_those_of_a_known_rate(example, env):
    problem, menu = env.unwrapped.problem, env.unwrapped.menu
    k, alpha, rate = problem.shape, problem.discount_rate, 0.7

    def risk(age):
        density = lambda y: rate * k * y ** (k - 1) * np.exp(-rate * y**k - alpha * y)  # noqa: E731
        failure, planned = quad(density, 0, min(age, 9))[0], np.exp(-rate * age**k - alpha * age)
        costs = problem.failure_cost * failure + problem.planned_cost * planned
        return costs / (1 - failure - planned)

    risks = np.array([risk(age) for age in menu.ages(problem, 1, 1)[0]])
    one = {"rate": np.array([rate]), "action": np.arange(32)[None]}
    assert 1 + example["excess_cost"](one, env) == pytest.approx(risks / risks.min(), rel=1e-3)


@pytest.mark.slow
def test_a_short_run_nears_the_oracle_and_draws_its_plot(example, tmp_path):
    flags = "--labels best_action --seeds 100 --histories 1000 --updates 300 --episodes 500"
    medians = example["main"]([*flags.split(), "--picture", str(tmp_path / "plot.png")])
    network, oracle = medians["best_action"]
    assert oracle == 0 < network < 0.01  # the best constant action loses 19%
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
