"""A native batch behind stable-baselines3's interface."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor

from agents.sb3 import VecEnvAdapter


def batch(num_envs=4, **arguments):
    env_id = "age_env:AgeReplacementNormalized-v0"
    return gym.make_vec(env_id, num_envs, autoreset_mode="SameStep", **arguments)


def test_episodes_are_reported_as_a_monitor_does_and_in_the_problems_units():
    ours = VecEnvAdapter(batch(max_episode_steps=6), reward_scale=10)
    theirs = VecMonitor(VecEnvAdapter(batch(max_episode_steps=6)))
    cuts = set()
    for step in range(60):
        for env in (ours, theirs) if step % 25 == 0 else ():
            env.seed(step)
            env.reset()
        (_, _, ended, infos), expected = ours.step(np.zeros((4, 1))), theirs.step(np.zeros((4, 1)))
        assert ["episode" in info for info in infos] == ended.tolist()
        for row in ended.nonzero()[0]:
            episode, monitored = infos[row]["episode"], expected[3][row]["episode"]
            assert (episode["r"], episode["l"]) == pytest.approx((monitored["r"], monitored["l"]))
            assert episode["l"] == 6 or not infos[row]["TimeLimit.truncated"]
            cuts.add(infos[row]["TimeLimit.truncated"])
    assert cuts == {True, False}


def test_a_learner_collects_the_returns():
    agent = PPO("MlpPolicy", VecEnvAdapter(batch()), n_steps=32, n_epochs=1, seed=0).learn(128)
    assert np.mean([episode["r"] for episode in agent.ep_info_buffer]) < 0


def test_it_renders_its_rows_side_by_side():
    env = VecEnvAdapter(batch(2, render_mode="rgb_array"))
    env.reset()
    env.step(np.array([[-0.5], [0.0]]))
    assert np.array_equal(env.render(), np.vstack(env.env.render()))


def test_options_reach_the_next_reset_only():
    seen = []

    class Listener(gym.vector.VectorWrapper):
        def reset(self, *, seed=None, options=None):
            seen.append(options)
            return self.env.reset(seed=seed)

    env = VecEnvAdapter(Listener(batch(2)))
    env.set_options({"level": 2})
    env.reset()
    env.reset()
    assert seen == [{"level": 2}, None]
    env.set_options([{"level": 1}, {"level": 2}])
    with pytest.raises(ValueError, match="one set of options"):
        env.reset()
    bare = VecEnvAdapter(batch())
    bare.set_options({"level": 2})
    with pytest.raises(ValueError, match="no options"):
        bare.reset()


def test_set_attr_changes_all_rows_or_raises():
    env = VecEnvAdapter(batch(discount_rate=50))
    env.set_attr("true_rate", 5.0)
    env.reset()
    env.step(np.ones((4, 1)))
    assert set(env.last_info["rate"][env.last_info["_rate"]]) == {5}
    with pytest.raises(ValueError, match="for all rows"):
        env.set_attr("true_rate", 1.0, indices=0)
    with pytest.raises(ValueError, match="has no true_rat"):
        env.set_attr("true_rat", 1.0)
