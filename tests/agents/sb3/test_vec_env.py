"""A native batch behind stable-baselines3's interface."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

from age_env import Problem
from agents.sb3 import VecEnvAdapter
from baselines.scoring import RecordRegret
from tests.pickling import private_modules

over_a_monitor = pytest.mark.filterwarnings("ignore:The environment is already wrapped")


def batch(num_envs=4, **arguments):
    env_id = "age_env:AgeReplacementNormalized-v0"
    return gym.make_vec(env_id, num_envs, autoreset_mode="SameStep", **arguments)


@over_a_monitor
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


def test_the_library_reports_returns_in_the_problems_units():
    def seeded(reward_scale):
        env = VecEnvAdapter(batch(discount_rate=1), reward_scale)
        env.seed(3)
        return env

    raw, total, running = batch(discount_rate=1), 0.0, np.ones(4, bool)
    agent = PPO("MlpPolicy", seeded(10), n_steps=16, n_epochs=1, learning_rate=0, seed=0)
    observations, _ = raw.reset(seed=3)
    while running.any():
        observations, rewards, ended, *_ = raw.step(
            agent.predict(observations, None, None, True)[0]
        )
        total, running = total + rewards[running].sum(), running & ~ended
    assert evaluate_policy(agent, seeded(10), 4)[0] == pytest.approx(total / 4)
    callback = EvalCallback(seeded(10), n_eval_episodes=4, eval_freq=16, verbose=0)
    agent.learn(64, callback)
    assert callback.last_mean_reward == pytest.approx(total / 4)
    assert np.mean([episode["r"] for episode in agent.ep_info_buffer]) < -1


@over_a_monitor
@pytest.mark.parametrize("native", [True, False])
def test_a_monitor_gets_the_regret_of_each_episode(native):
    form = {"vector_kwargs": {"autoreset_mode": "SameStep"}, "wrappers": [RecordRegret]}
    arguments = {"problem": Problem(discount_rate=2)}
    recorded = (
        RecordRegret(batch(**arguments))
        if native
        else gym.make_vec("AgeReplacementNormalized-v0", 4, "sync", **form, **arguments)
    )
    env = VecMonitor(VecEnvAdapter(recorded), info_keywords=("episode_regret", "rate"))
    env.seed(0)
    env.reset()
    totals, episodes = np.zeros(4), 0
    for _ in range(10):
        _, _, ended, infos = env.step(np.zeros((4, 1)))
        totals += np.where(ended, 0, env.venv.last_info.get("regret", 0))
        for row in ended.nonzero()[0]:
            whole = totals[row] + infos[row]["regret"]
            assert 0 < infos[row]["episode"]["episode_regret"] == pytest.approx(whole)
            totals[row], episodes = 0, episodes + 1
    assert episodes > 10


def test_each_row_of_a_family_batch_has_its_own_problem():
    family = gym.make_vec("AgeReplacementFamily-v0", 3, autoreset_mode="SameStep")
    env = VecEnvAdapter(family)
    env.reset()
    problems = env.get_attr("problem")
    assert problems == [family.unwrapped.problem[row] for row in range(3)]
    assert len(set(problems)) == 3
    assert env.get_attr("problem", [2, 0]) == [problems[2], problems[0]]


def test_a_pickle_or_a_copy_goes_on_as_the_adapter_does():
    def returns(env):
        infos = [info for _ in range(20) for info in env.step(np.zeros((4, 1)))[3]]
        return [info["episode"]["r"] for info in infos if info]

    env = VecEnvAdapter(batch(), reward_scale=3)
    env.seed(0)
    env.reset()
    env.step(np.zeros((4, 1)))
    env.note = "mine"
    others = pickle.loads(pickle.dumps(env)), copy.deepcopy(env)
    assert private_modules(env) == set()
    expected = returns(env)
    assert expected
    assert [(each.note, returns(each)) for each in others] == 2 * [("mine", expected)]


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
    env = VecEnvAdapter(batch(discount_rate=50, tail=1e-6))
    env.set_attr("true_rate", 5.0)
    env.reset()
    env.step(np.ones((4, 1)))
    assert set(env.last_info["rate"][env.last_info["_rate"]]) == {5}
    with pytest.raises(ValueError, match="for all rows"):
        env.set_attr("true_rate", 1.0, indices=0)
    with pytest.raises(ValueError, match="has no true_rat"):
        env.set_attr("true_rat", 1.0)
