"""A -v0 id keeps its seeded trajectories for ever. If this fails, add a -v1; keep the data."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from tests.age_env.episodes import BATCHED_IDS, DISCRETE_IDS, FAMILY, IDS, META, PLANT, UNIT_BOX_IDS
from tests.tiers import quick_every

PINNED = Path(__file__).with_name("pinned_trajectories.json")
MODES = ("NextStep", "SameStep")
CASES = [
    *IDS,
    *DISCRETE_IDS,
    PLANT,
    *(f"{env_id} {mode}" for env_id in (*BATCHED_IDS, *DISCRETE_IDS, PLANT) for mode in MODES),
    *quick_every(4, [f"{env_id} JAX" for env_id in (*UNIT_BOX_IDS, *DISCRETE_IDS, PLANT)]),
]


def trajectory(case, actions):
    """One row a step: the observation, the reward and whether the episode ended."""
    env_id, _, mode = case.partition(" ")
    problem = {} if env_id in (FAMILY, META, DISCRETE_IDS[2]) else {"discount_rate": 1.5}
    if env_id == PLANT:
        problem |= {"machines": 2, "distractors": 2, "pay_every": 2}
    if mode == "JAX":
        return jax_trajectory(env_id, problem, actions)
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


def jax_trajectory(env_id, problem, actions):
    import jax

    from age_env.jax import make

    env, _ = make(env_id, **problem)
    first, *keys = jax.random.split(jax.random.key(1965), len(actions) + 1)
    state, rows = env.reset(first)[1], []
    for key, action in zip(keys, actions, strict=True):
        observation, state, reward, terminated, _, _ = env.step(key, state, np.array(action))
        rows.append(np.hstack([observation, reward, terminated]).tolist())
    return rows


@pytest.mark.parametrize("case", CASES)
def test_the_trajectory_is_the_stored_one(case):
    stored = json.loads(PINNED.read_text())["trajectories"][case]
    rows = trajectory(case, stored["actions"])
    assert any(row[-1] for row in rows[:-2]), "the pin should cover a restart"
    # exp and log differ in their last bits between processors.
    tolerance = 1e-6 if case.startswith(UNIT_BOX_IDS + DISCRETE_IDS) else 1e-10
    floor = 1e-12
    if case.startswith(PLANT) or case.endswith("JAX"):  # these do their sums in float32
        tolerance, floor = 1e-5, 1e-5
    np.testing.assert_allclose(rows, stored["rows"], rtol=tolerance, atol=floor)
