from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.vector import AutoresetMode

from age_env import Problem
from age_env._shared import ids
from agents._learners.settings import risk_unit
from agents._measure import Curve, Scorer, score
from agents._tracks import CONTROL, Scenario, learner_named
from agents.sb3 import VecEnvAdapter
from baselines._shared import shared_oracle
from baselines.scoring import play
from tests.agents.learners.support import train

BRISK = Problem(discount_rate=1.0)


@pytest.mark.parametrize("env_id", [ids.NORMALIZED, ids.RAW])
def test_the_adapter_plays_the_single_environments_episode(env_id):
    batch = gym.make_vec(env_id, 1, problem=BRISK, autoreset_mode=AutoresetMode.SAME_STEP)
    adapter, single = VecEnvAdapter(batch, reward_scale=4), gym.make(env_id, problem=BRISK)
    adapter.seed(3)
    first = single.reset(seed=3)[0]
    np.testing.assert_array_equal(adapter.reset()[0], first)
    action, ended = np.array([0.2], np.float32), False
    while not ended:
        expected, reward, ended, _, _ = single.step(action)
        observations, rewards, dones, (info,) = adapter.step(action[None])
        assert (rewards[0], dones[0]) == (pytest.approx(reward / 4, rel=1e-6), ended)
        np.testing.assert_allclose(observations[0], first if ended else expected, rtol=1e-6)
    np.testing.assert_allclose(info["terminal_observation"], expected, rtol=1e-6)
    assert not info["TimeLimit.truncated"]


def test_the_adapter_refuses_a_batch_that_resets_a_step_late():
    with pytest.raises(ValueError, match="SAME_STEP"):
        VecEnvAdapter(gym.make_vec(ids.NORMALIZED, 2))


def test_the_replay_holds_the_chance_of_stopping():
    replay = train(BRISK, learner_named("td3", 1024), 0).replay_buffer
    discounts = 1 - replay.dones[: replay.pos]
    # The reward is -cost * discount, so the stored chance gives the cost back.
    costs = -replay.rewards[: replay.pos] * 0.5 * risk_unit(BRISK) / np.maximum(discounts, 1e-9)
    assert set(np.round(costs[discounts > 0.01], 2).tolist()) == {1.0, 10.0}


def test_the_expected_stop_keeps_ppos_targets_and_cuts_their_noise(monkeypatch):
    def hold_values_fixed(model):
        torch.nn.init.zeros_(model.policy.value_net.weight)
        torch.nn.init.constant_(model.policy.value_net.bias, -5.0)

    monkeypatch.setattr("stable_baselines3.PPO.train", hold_values_fixed)
    settings = learner_named("ppo", 16_384)
    settings = replace(settings, options=settings.options | {"gae_lambda": 0.0})
    expected, drawn = (
        train(BRISK, replace(settings, expected_stop=flag), 0).rollout_buffer.returns
        for flag in (True, False)
    )
    change = expected - drawn
    assert abs(change.mean()) < 4 * change.std() / np.sqrt(change.size)
    assert expected.var() < drawn.var() / 2


@pytest.mark.parametrize(
    ("algo", "steps"),
    [
        ("ppo", 100_000),
        ("sac", 30_000),
        # Its benchmark budget: with a tenth of that, most seeds are still far from the optimum.
        ("td3", 300_000),
    ],
)
@pytest.mark.slow
def test_a_short_run_improves_on_its_starting_policy(algo, steps):
    def played(agent):
        return play(agent, gym.make_vec(ids.NORMALIZED, 400), episodes=400)

    runs, settings = [], learner_named(algo, steps)
    model = train(Problem(), settings, 0, lambda done, a: done or runs.append(played(a)))
    before, after = runs[0], played(settings.agent_of(model))
    assert before.regret - after.regret > 4 * np.hypot(before.stderr, after.stderr)


@pytest.mark.parametrize("algo", ["ppo", "sac", "td3"])
def test_training_depends_on_the_seed_and_not_on_being_scored(algo):
    small = {"n_steps": 2, "batch_size": 512} if algo == "ppo" else {"learning_starts": 256}
    settings = learner_named(algo, 1024).tuned(small)
    curve = Curve(Scorer(CONTROL, Scenario("", BRISK)), settings.steps, shares=[0.5])

    def weights(seed, *watch):
        model = train(BRISK, settings, seed, *watch)
        return torch.nn.utils.parameters_to_vector(model.policy.parameters())

    plain = weights(1)
    assert torch.equal(plain, weights(1, curve.offer))
    assert len(curve.points) == 1
    assert not torch.equal(plain, weights(2))


def test_ppo_ends_on_the_mean_of_its_late_weights(monkeypatch):
    def count_updates(model):
        model.policy.action_net.bias.data += 1

    monkeypatch.setattr("stable_baselines3.PPO.train", count_updates)
    model = train(BRISK, replace(learner_named("ppo", 4 * 4096), averaged_share=0.5), 0)
    # The third and fourth rollouts start after two and three updates.
    assert model.policy.action_net.bias.item() == 2.5


def test_a_policy_that_sees_the_time_is_simulated():
    oracle = shared_oracle(BRISK)
    exact = score("", BRISK, lambda b, c, t: 1.3 * oracle.age(b, c))
    timed = score("", BRISK, lambda b, c, t: (1.3 + 1e-4 * t) * oracle.age(b, c), episodes=500)
    assert (exact.method, timed.method) == ("evaluate", "simulate")
    assert timed.regret == pytest.approx(exact.regret, abs=4 * timed.error)
    assert timed.risk / (1 + timed.regret) == pytest.approx(exact.risk / (1 + exact.regret))
