"""What the real libraries make of every id and of a dataset. `make clients` runs it last."""

import gymnasium as gym
import minari
import numpy as np
import torch
from gymnasium.wrappers import NumpyToTorch
from torchrl.envs import GymEnv, GymWrapper, check_env_specs, default_info_dict_reader

from age_env import Problem
from baselines.offline import dataset
from baselines.oracle import solve
from tests.age_env.episodes import (
    BATCHED_IDS,
    DISCRETE_IDS,
    IDS,
    NORMALIZED,
    first_returns,
    standard_error,
)

FLOATS = ["duration", "cost", "discount"]


def check_torchrl(env_id):
    check_env_specs(GymEnv(env_id))
    for env in (
        GymEnv(env_id, uniform_info=True).auto_register_info_dict(),
        GymEnv(env_id, uniform_info=True).set_info_dict_reader(
            default_info_dict_reader(["failed", *FLOATS])
        ),
    ):
        steps = env.rollout(30, break_when_any_done=False)["next"]
        assert steps["cost"].sum() > 0
        assert not steps["failed"][steps["cost"] == 0].any()
    env = GymEnv(env_id).set_info_dict_reader(default_info_dict_reader(FLOATS))
    assert env.rollout(30, break_when_any_done=False)["next", "cost"].sum() > 0
    plain = gym.make(env_id)
    plain.reset(seed=0)
    assert type(plain.step(plain.action_space.sample())[4]["failed"]) is bool


def check_torchrl_batch(env_id, mode):
    batch = gym.make_vec(env_id, 4, autoreset_mode=mode, max_episode_steps=5)
    env = GymWrapper(batch, categorical_action_encoding=True)
    steps = env.rollout(30, break_when_any_done=False)
    ended = steps["next", "done"][:, :-1, 0]
    reached, following = steps["next", "observation"][:, :-1], steps["observation"][:, 1:]
    assert ended.any()
    assert torch.equal(reached[~ended], following[~ended])
    assert (reached[ended] != following[ended]).any(1).all(), "a last observation was lost"


def check_minari(env_id):
    problem = Problem(shape=3.0)
    env = minari.DataCollector(
        gym.make(env_id, problem=problem, uniform_info=True), record_infos=True
    )
    for seed in range(3):
        env.reset(seed=seed)
        while not env.step(env.action_space.sample())[2]:
            pass
    stored = env.create_dataset(f"check/{env_id}")
    assert stored.recover_environment().unwrapped.problem == problem
    for episode in stored:
        assert np.flatnonzero(episode.infos["rate"]).tolist() == [len(episode)]


def check_numpy_to_torch(env_id):
    env = NumpyToTorch(gym.make(env_id, uniform_info=True))
    env.reset(seed=0)
    info = env.step(torch.as_tensor(env.action_space.sample()))[4]
    assert info["failed"].dtype == torch.bool


def check_stored_dataset():
    """Every row and column of what with_minari.py wrote comes back."""
    data, episodes = dataset("medium", steps=5000), list(minari.load_dataset("age/medium-v0"))
    readers = {
        "episode": lambda each: np.full(len(each), each.id),
        "step": lambda each: np.arange(len(each)),
        "observation": lambda each: each.observations[:-1],
        "action": lambda each: each.actions,
        "reward": lambda each: each.rewards,
        "next_observation": lambda each: each.observations[1:],
        "terminated": lambda each: each.terminations,
        "truncated": lambda each: each.truncations,
        "discount": lambda each: each.infos["discount"][1:],
        "log_prob": lambda each: each.infos["log_prob"][1:],
    }
    assert data["truncated"][-1], "the check needs an episode that is cut off"
    for key, column in data.items():
        read = np.concatenate([readers[key](episode) for episode in episodes])
        np.testing.assert_array_equal(read, column, key, strict=True)


def check_reference_scores():
    """Against plain returns: random actions score 0, and the oracle scores 1."""
    stored, random = minari.load_dataset("age/medium-v0"), np.random.default_rng(1)
    oracle, codec = solve(Problem()), gym.make(NORMALIZED)._codec
    for expected, action in (
        (0, lambda b, c, t: random.uniform(-1, 1, len(b))),
        (1, lambda b, c, t: codec.actions(oracle(b, c, t), b, c)),
    ):
        returns = first_returns(gym.make_vec(NORMALIZED, 2000), action)
        scores = minari.get_normalized_score(stored, returns)
        assert abs(scores.mean() - expected) < 4 * standard_error(scores) < 0.2


if __name__ == "__main__":
    check_stored_dataset()
    check_reference_scores()
    print("a dataset comes back whole from Minari")
    for env_id in (*IDS, *DISCRETE_IDS):
        check_torchrl(env_id)
        check_minari(env_id)
        check_numpy_to_torch(env_id)
        for mode in ("Disabled", "SameStep") if env_id in (*BATCHED_IDS, *DISCRETE_IDS) else ():
            check_torchrl_batch(env_id, mode)
        print(env_id, "works with TorchRL, Minari and NumpyToTorch")
