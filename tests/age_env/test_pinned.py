"""A -v0 id keeps its seeded trajectories for ever. If this fails, add a -v1; keep the data."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from tests.age_env.episodes import BATCHED_IDS, FAMILY, IDS, UNIT_BOX_IDS

PINNED = Path(__file__).with_name("pinned_trajectories.json")
CASES = [*IDS, *(f"{env_id} {mode}" for env_id in BATCHED_IDS for mode in ("NextStep", "SameStep"))]


def trajectory(case, actions):
    """One row a step: the observation, the reward and whether the episode ended."""
    env_id, _, mode = case.partition(" ")
    problem = {} if env_id == FAMILY else {"discount_rate": 1.5}
    if mode:
        env = gym.make_vec(env_id, 2, autoreset_mode=mode, **problem)
    else:
        env = gym.make(env_id, **problem)
    env.reset(seed=1965)
    rows = []
    for action in actions:
        observation, reward, terminated, _, _ = env.step(action)
        rows.append(np.hstack([observation.ravel(), reward, terminated]).tolist())
        if not mode and terminated:
            env.reset()
    return rows


@pytest.mark.parametrize("case", CASES)
def test_the_trajectory_is_the_stored_one(case):
    stored = json.loads(PINNED.read_text())["trajectories"][case]
    rows = trajectory(case, stored["actions"])
    assert any(row[-1] for row in rows[:-2]), "the pin should cover a restart"
    # exp and log differ in their last bits between processors.
    tolerance = 1e-6 if case.startswith(UNIT_BOX_IDS) else 1e-10
    np.testing.assert_allclose(rows, stored["rows"], rtol=tolerance, atol=1e-12)
