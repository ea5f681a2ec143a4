import copy
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from age_env import Problem
from agents.sb3 import VecEnvAdapter
from baselines._shared import score_agent
from baselines.scoring import RecordRegret, play
from tests.baselines.scoring.support import brief_batches

pytestmark = pytest.mark.filterwarnings("ignore:the error bar")  # few episodes, on purpose

BRIEF = Problem(discount_rate=1.0)
NORMALIZED, MEMORY = "age_env:AgeReplacementNormalized-v0", "age_env:AgeReplacementMemory-v0"
make = partial(gym.make, NORMALIZED, problem=BRIEF)


@pytest.mark.parametrize(
    "batch",
    [
        lambda: DummyVecEnv([make] * 3),
        lambda: SubprocVecEnv([make] * 2, start_method="fork"),
        lambda: VecEnvAdapter(
            gym.make_vec(NORMALIZED, 8, problem=BRIEF, autoreset_mode=AutoresetMode.SAME_STEP)
        ),
    ],
)
def test_a_normalized_vec_env_is_scored_as_the_agent_sees_it_and_left_alone(batch):
    def act(observations):
        return 0.3 * np.tanh(observations[:, :1]) - 0.2

    env = VecNormalize(batch())
    env.obs_rms.mean += 0.7
    before = copy.deepcopy([env.obs_rms, env.ret_rms])
    run = play(act, env, 400)
    assert env.training
    for old, new in zip(before, [env.obs_rms, env.ret_rms], strict=True):
        np.testing.assert_equal(vars(new), vars(old))
    exact = score_agent("", lambda seen: act(env.normalize_obs(seen)), brief_batches(NORMALIZED))
    assert abs(run.regret - exact.regret) < 4 * run.stderr < exact.regret
    assert abs(run.losses.mean() - exact.risk) < 4 * run.losses.std() / 20
    env.close()


def test_monitor_logs_each_episodes_regret(tmp_path):
    recorded = RecordRegret(make(), per_step=False)
    env = Monitor(recorded, str(tmp_path / "log"), info_keywords=("episode_regret",))
    run = play(lambda observations: [0.2], env, 5)
    env.close()
    logged = np.genfromtxt(tmp_path / "log.monitor.csv", delimiter=",", skip_header=1, names=True)
    assert logged["episode_regret"].mean() == pytest.approx(run.regret, abs=2e-6)


def test_a_real_network_is_exact_and_its_default_gamma_is_named():
    model = PPO("MlpPolicy", make(), seed=0, device="cpu")
    with pytest.warns(UserWarning, match="gamma=0.99"):
        exact = score_agent("", model, brief_batches(NORMALIZED))
    with pytest.warns(UserWarning, match="gamma=0.99"):
        run = play(model, gym.make_vec(NORMALIZED, 500, problem=BRIEF), 500)
    assert exact.method == "evaluate"
    assert abs(run.regret - exact.regret) < 4 * run.stderr


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_recurrent_ppo_plays_in_a_batch_as_it_does_alone(mode):
    single = gym.make(MEMORY, problem=BRIEF)
    sizes = {"lstm_hidden_size": 8, "net_arch": []}
    model = RecurrentPPO("MlpLstmPolicy", single, gamma=1, seed=0, policy_kwargs=sizes)
    model.policy.action_net.weight.data *= 100  # so that the state moves the ages

    def loss_alone(seed):
        (observation, _), state, loss, over = single.reset(seed=seed), None, 0.0, False
        while not over:
            action, state = model.predict(observation, state, deterministic=True)
            observation, reward, over, _, _ = single.step(action)
            loss -= reward
        return loss

    expected = np.array([[loss_alone(seed) for seed in (row, None, None)] for row in range(4)])
    env = gym.make_vec(MEMORY, 4, "sync", {"autoreset_mode": mode}, problem=BRIEF)
    assert play(model, env, 12).losses == pytest.approx(expected.T.ravel(), rel=1e-4)
    with pytest.warns(UserWarning, match="was not trained in it|view=memory"):
        assert score_agent("", model, brief_batches("AgeReplacement-v0"), 4).method == "play"
