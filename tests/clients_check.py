"""Every id in the real TorchRL and Minari, beyond what the examples use. `make clients` runs it."""

import gymnasium as gym
import minari
import numpy as np
import torch
from torchrl.envs import GymEnv, GymWrapper, check_env_specs, default_info_dict_reader

from age_env import Problem
from tests.age_env.episodes import BATCHED_IDS, IDS

KEYS = ["failed", "duration", "cost", "discount"]


def check_torchrl(env_id):
    check_env_specs(GymEnv(env_id))
    for env in (
        GymEnv(env_id).auto_register_info_dict(),
        GymEnv(env_id).set_info_dict_reader(default_info_dict_reader(KEYS)),
        GymEnv(env_id, uniform_info=True).auto_register_info_dict(),
    ):
        steps = env.rollout(30, break_when_any_done=False)["next"]
        assert steps["cost"].sum() > 0
        assert not steps["failed"][steps["cost"] == 0].any()


def check_torchrl_batch(env_id, mode):
    env = GymWrapper(gym.make_vec(env_id, 4, autoreset_mode=mode, max_episode_steps=5))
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
    dataset = env.create_dataset(f"check/{env_id}")
    assert dataset.recover_environment().unwrapped.problem == problem
    for episode in dataset:
        assert np.flatnonzero(episode.infos["rate"]).tolist() == [len(episode)]


if __name__ == "__main__":
    for env_id in IDS:
        check_torchrl(env_id)
        check_minari(env_id)
        for mode in ("Disabled", "SameStep") if env_id in BATCHED_IDS else ():
            check_torchrl_batch(env_id, mode)
        print(env_id, "works with TorchRL and Minari")
