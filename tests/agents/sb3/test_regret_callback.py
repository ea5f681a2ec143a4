import random
import warnings
from functools import partial, reduce

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import QRDQN, RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.callbacks import EvalCallback, StopTrainingOnMaxEpisodes
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import (
    VecCheckNan,
    VecFrameStack,
    VecNormalize,
    is_vecenv_wrapped,
)

from age_env import Problem
from agents.sb3 import RegretCallback, VecEnvAdapter
from baselines.scoring import as_policy, evaluate, play

BRIEF = Problem(discount_rate=1.0)
NORMALIZED, MEMORY = "age_env:AgeReplacementNormalized-v0", "age_env:AgeReplacementMemory-v0"
DISCRETE = "age_env:AgeReplacementDiscrete-v0"
SMALL = {"gamma": 1.0, "seed": 0, "device": "cpu", "batch_size": 32}
NETWORK = {"net_arch": [8]}
ppo = partial(PPO, "MlpPolicy", n_steps=8, n_epochs=1, policy_kwargs=NETWORK, **SMALL)
OFF_POLICY = {"learning_starts": 32, "buffer_size": 200, **SMALL}
LEARNERS = {
    "ppo": ppo,
    "sde": partial(ppo, use_sde=True),
    "lstm": partial(
        RecurrentPPO,
        "MlpLstmPolicy",
        n_steps=8,
        n_epochs=1,
        **SMALL,
        policy_kwargs={"lstm_hidden_size": 4, **NETWORK},
    ),
    "sac": partial(SAC, "MlpPolicy", policy_kwargs=dict(NETWORK), **OFF_POLICY),  # SAC edits it
    "dqn": partial(
        DQN, "MlpPolicy", policy_kwargs=NETWORK, exploration_final_eps=0.5, **OFF_POLICY
    ),
    "qrdqn": partial(QRDQN, "MlpPolicy", policy_kwargs={"n_quantiles": 3, **NETWORK}, **OFF_POLICY),
    "td3": partial(
        TD3,
        "MlpPolicy",
        action_noise=NormalActionNoise(np.zeros(1), np.ones(1)),
        policy_kwargs=NETWORK,
        **OFF_POLICY,
    ),
}


def batch(size=50, env_id=NORMALIZED):
    return gym.make_vec(env_id, size, problem=BRIEF, autoreset_mode="SameStep")


def envs(size=4, env_id=NORMALIZED):
    return VecEnvAdapter(batch(size, env_id))


class Meddling(gym.vector.VectorWrapper):
    def step(self, actions):
        random.random(), np.random.random(), torch.rand(())  # noqa: NPY002
        return self.env.step(actions)


@pytest.mark.parametrize("name", LEARNERS)
def test_training_is_the_same_to_the_bit(name):
    env_id = DISCRETE if "dqn" in name else NORMALIZED

    def outcome(callback):
        model = LEARNERS[name](VecNormalize(envs(4, env_id))).learn(96, callback)
        statistics = model.get_vec_normalize_env().obs_rms
        draws = random.random(), np.random.random(), torch.rand(()).item()  # noqa: NPY002
        weights = {key: value.numpy() for key, value in model.policy.state_dict().items()}
        return weights, vars(statistics), draws, [m.training for m in model.policy.modules()]

    callback = RegretCallback(Meddling(batch(8, env_id)), every=20, episodes=8, deterministic=False)
    np.testing.assert_equal(outcome(callback), outcome(None))
    assert len(callback.history) == 5


def test_it_counts_all_environments_steps_logs_and_ends_on_the_final_model(tmp_path, capsys):
    model = ppo(make_vec_env(NORMALIZED, 4, env_kwargs={"problem": BRIEF}), learning_rate=0.05)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    callback = RegretCallback(batch(), every=30, episodes=50, verbose=1)
    model.learn(64, callback).learn(64, callback, reset_num_timesteps=False)
    assert [point["steps"] for point in callback.history] == [32, 60, 64, 92, 120, 128]
    logged = np.genfromtxt(tmp_path / "progress.csv", delimiter=",", names=True)["evalregret"]
    assert logged[~np.isnan(logged)] == pytest.approx([p["regret"] for p in callback.history])
    assert "128 steps: regret" in capsys.readouterr().out

    callback = RegretCallback(batch(1000), every=32, episodes=1000)
    model.learn(32, callback).logger.close()
    (last,) = callback.history
    exact = evaluate(BRIEF, as_policy(lambda x: model.predict(x, deterministic=True)[0], batch()))
    assert abs(last["regret"] - exact.regret) < 4 * last["error"] < exact.regret


@pytest.mark.parametrize("stops_early", [False, True])
def test_the_last_step_is_logged_once(stops_early, tmp_path):
    model = ppo(envs(), learning_rate=0.05)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    callback = RegretCallback(batch(4), every=4, episodes=4)
    model.learn(32, [callback, StopTrainingOnMaxEpisodes(1 if stops_early else 99)]).logger.close()
    assert (model.num_timesteps < 32) == stops_early
    log = np.genfromtxt(tmp_path / "progress.csv", delimiter=",", names=True)
    log = log[~np.isnan(log["evalregret"])]
    assert log["timetotal_timesteps"].tolist() == list(range(4, model.num_timesteps + 1, 4))
    assert log["evalregret"] == pytest.approx([point["regret"] for point in callback.history])


def test_it_checks_and_logs_as_another_callbacks_child(capsys):
    def on_new_best(scoring):
        callback = RegretCallback(scoring, every=1, episodes=4, verbose=1)
        return EvalCallback(envs(), callback, n_eval_episodes=1, eval_freq=8, verbose=0)

    with pytest.raises(ValueError, match="Make a second one"):
        ppo(training := envs()).learn(32, on_new_best(training))
    with pytest.warns(UserWarning, match="gamma=0.99"):
        ppo(envs(), gamma=0.99).learn(32, on_new_best(batch(4)))
    assert capsys.readouterr().out.count("32 steps: regret") == 1


def test_each_call_of_learn_keeps_its_last_score():
    callback = RegretCallback(batch(4), every=1000, episodes=4)
    ppo(envs()).learn(32, callback).learn(32, callback)
    assert [point["steps"] for point in callback.history] == [32, 32]


def test_it_passes_on_a_warning_that_the_score_is_wrong():
    class OneSeed(gym.Wrapper):
        def reset(self, **_):
            return self.env.reset(seed=7)

    callback = RegretCallback(OneSeed(gym.make(NORMALIZED, problem=BRIEF)), episodes=20)
    with pytest.warns(UserWarning, match="episodes repeat"):
        ppo(envs()).learn(32, callback)


@pytest.mark.filterwarnings("ignore::baselines.oracle.AccuracyWarning")
@pytest.mark.parametrize("has_its_own", [False, True])
@pytest.mark.parametrize("order", ["norm", "norm stack", "stack norm", "norm check"])
def test_the_statistics_of_training_are_applied_once_and_in_their_place(order, has_its_own):
    def wrapped(env, normalize):
        kinds = {
            "norm": normalize,
            "stack": partial(VecFrameStack, n_stack=2),
            "check": VecCheckNan,
        }
        return reduce(lambda inner, name: kinds[name](inner), order.split(), env)

    def as_trained(env):
        env = VecNormalize(env, clip_obs=1.0)
        env.obs_rms = model.get_vec_normalize_env().obs_rms
        return env

    model = ppo(wrapped(envs(), partial(VecNormalize, clip_obs=1.0)))
    model.policy.action_net.weight.data *= 50  # so that the observation moves the ages
    scoring = wrapped(envs(20), VecNormalize if has_its_own else lambda env: env)
    callback = RegretCallback(scoring, episodes=20)
    with warnings.catch_warnings(action="error", category=UserWarning):
        model.learn(64, callback)
    assert is_vecenv_wrapped(scoring, VecNormalize) == has_its_own
    regret = callback.history[-1]["regret"]
    assert regret == pytest.approx(play(model, wrapped(envs(20), as_trained), 20).regret, rel=1e-6)
    with pytest.warns(UserWarning, match="through a VecNormalize"):
        bare = play(model, wrapped(envs(20), lambda env: env), 20)
    assert regret != pytest.approx(bare.regret, rel=0.01)


@pytest.mark.parametrize(
    ("env_id", "gamma", "words"),
    [(NORMALIZED, 0.99, "gamma=0.99"), ("age_env:AgeReplacement-v0", 1.0, "raw id")],
)
def test_a_poor_set_up_is_named_once_at_the_start(env_id, gamma, words):
    model = ppo(envs(4, env_id), gamma=gamma)
    model.policy.action_net.bias.data += 0.5
    with pytest.warns(UserWarning, match=words) as caught:
        model.learn(32, RegretCallback(batch(4, env_id), every=10, episodes=4))
    assert len(caught) == 1


def test_an_environment_that_cannot_serve_is_refused_before_training():
    shared = gym.make(NORMALIZED)
    for training, scoring, words in [
        (shared, shared, "Make a second one"),
        (envs(), batch(4, MEMORY), "wrappers of training"),
        (envs(), batch(4, DISCRETE), "size of a menu"),
        (VecFrameStack(envs(), 2), batch(), "wrappers of training"),
        (VecFrameStack(VecNormalize(envs()), 2), batch(), "same order"),
        (
            VecFrameStack(VecNormalize(envs()), 2),
            VecNormalize(VecFrameStack(envs(), 2)),
            "same order",
        ),
    ]:
        model = ppo(training, batch_size=8)
        with pytest.raises(ValueError, match=words):
            model.learn(32, RegretCallback(scoring))
        assert model.num_timesteps == 0
    with pytest.raises(ValueError, match="no regret"):
        RegretCallback(gym.make("CartPole-v1"))
    with pytest.raises(ValueError, match="every"):
        RegretCallback(batch(), every=0)
