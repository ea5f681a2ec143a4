"""Stock stable-baselines3, and worker processes that start afresh."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("stable_baselines3")

from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import SubprocVecEnv

from tests.age_env.episodes import DISCRETE_IDS, IDS, RAW, started


@pytest.mark.filterwarnings("error", "ignore:.*symmetric and normalized")
@pytest.mark.parametrize("env_id", IDS + DISCRETE_IDS)
def test_stable_baselines3_checker(env_id):
    check_env(gym.make(env_id))


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "env_id"), [*((PPO, env_id) for env_id in IDS), (SAC, RAW)])
def test_stock_agents_train_without_a_wrapper(algorithm, env_id):
    short = {"n_steps": 128, "n_epochs": 2} if algorithm is PPO else {"buffer_size": 1000}
    agent = algorithm("MlpPolicy", gym.make(env_id), gamma=1.0, seed=0, device="cpu", **short)
    before = agent.policy.parameters_to_vector()
    after = agent.learn(128).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert (after != before).any()


def maker(env_id):
    """Names the module in the id, as a worker that has imported nothing must."""
    return partial(gym.make, f"age_env:{env_id}")


def test_async_vector_env_with_spawn():
    envs = gym.vector.AsyncVectorEnv([maker(RAW)], context="spawn")
    try:
        envs.reset(seed=3)
        assert envs.step(np.array([[1.5]]))[1].tolist() == [started(RAW, 3).step(1.5)[1]]
    finally:
        envs.close()


@pytest.mark.slow  # the worker imports PyTorch
def test_subproc_vec_env_with_spawn():
    envs = SubprocVecEnv([maker(RAW)], start_method="spawn")
    try:
        envs.seed(3)
        envs.reset()
        assert envs.step(np.array([[1.5]]))[1][0] == pytest.approx(started(RAW, 3).step(1.5)[1])
    finally:
        envs.close()
