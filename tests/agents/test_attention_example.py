import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

from age_env import Problem
from agents.benchmark import read_results
from baselines.scoring import trace

SCRIPT = Path(__file__).parents[2] / "examples/attention_ppo.py"
WINDOW = 6


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(SCRIPT))


@pytest.fixture(scope="module")
def steps(example):
    """Episodes through the example's wrappers, several in each environment."""
    batch = gym.make_vec("age_env:AgeReplacementMemory-v0", 4)
    env = example["LogAge"](example["History"](batch, WINDOW))
    return trace(lambda seen: np.full((len(seen), 1), -0.2), env, episodes=20, seed=0)


def test_the_window_holds_this_episodes_latest_steps_and_its_start(steps):
    assert steps["step"].max() > WINDOW
    seen = steps["observation"]
    for row, step in enumerate(steps["step"]):
        lags = [*np.minimum(range(WINDOW - 1), step), step]
        np.testing.assert_array_equal(seen[row], seen[row - np.array(lags), :, 0].T)
    assert steps["age"] == pytest.approx(Problem().effective_min_age + np.exp(-0.2), rel=1e-5)


def test_two_heads_can_hold_the_exact_belief(example, steps):
    problem, attention = Problem(), example["Attention"](WINDOW, heads=2)
    off = -15.0  # a score that counts for nothing
    queries = [problem.shape, 0, np.log(problem.prior_b), 0, -off, np.log(problem.prior_c) - off]
    with torch.no_grad():
        attention.query.weight.zero_()
        attention.query.bias[:] = torch.tensor(queries)
        attention.lag_bias[1] = off
        output = attention(torch.tensor(steps["observation"])).numpy()
    b, c = np.exp(4 * output[:, [3, 7]]).T
    in_view = steps["step"] < WINDOW
    assert b[in_view] == pytest.approx(steps["b"][in_view], rel=1e-4)
    assert c[in_view] == pytest.approx(steps["c"][in_view], rel=1e-4)


@pytest.mark.slow
def test_a_short_run_learns_and_is_stored_with_its_losses(tmp_path):
    flags = ["--out", "runs", "--seed", "100", "--steps", "400000"]
    subprocess.run([sys.executable, SCRIPT, *flags], cwd=tmp_path, check=True)
    curves = read_results(tmp_path / "runs", "memory").curves()
    assert {point["metric"] for point in curves} >= {"policy_loss", "value_loss", "approx_kl"}
    regrets = [point["value"] for point in curves if point["metric"] == "regret"]
    assert regrets[-1] < 0.195 < regrets[0]  # the regret of the best fixed age
