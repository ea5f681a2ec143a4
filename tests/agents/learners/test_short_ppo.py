from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.vector import AutoresetMode
from hypothesis import given, settings
from hypothesis import strategies as st

from age_env import Problem
from age_env._shared import ids
from agents._learners import ppo
from agents._tracks import TRACKS, learner_named
from baselines.scoring import as_policy, evaluate, play
from tests.agents.learners.support import network_in, train

BRISK = Problem(discount_rate=0.5)
MEMORIES = {"stacked": (8, 0), "recurrent": (1, 8)}


def network_with(memory):
    torch.manual_seed(100)
    return network_in(ids.MEMORY, BRISK, *MEMORIES[memory])


def rollout_of(network, env_id, steps=16, rows=64):
    env = gym.make_vec(env_id, rows, problem=BRISK, autoreset_mode=AutoresetMode.SAME_STEP)
    before = torch.zeros(rows, network.width)
    return before, ppo.collect(network, env, env.reset(seed=100)[0], before, 0.2, steps)[0]


@pytest.mark.parametrize("track", ["explore", "memory", "family", "raw", "long", "offline"])
def test_a_tracks_agents_share_its_id_and_budget(track):
    track = TRACKS[track]
    assert {(each.env_id, each.steps) for each in track.agents.values()} == {
        (track.env_id, track.steps)
    }


@pytest.mark.parametrize(
    ("track", "algo", "steps"),
    [("raw", "ppo", 150_000), pytest.param("memory", "ppo_gru", 300_000, marks=pytest.mark.slow)],
)
def test_a_short_run_comes_near_the_optimum(track, algo, steps):
    chosen, regrets = learner_named(algo, steps, track), []

    def regret(agent):
        return play(agent, gym.make_vec(chosen.env_id, 200, problem=BRISK), episodes=200).regret

    model = train(BRISK, chosen, 100, lambda done, a: done or regrets.append(regret(a)))
    assert regret(chosen.agent_of(model)) < 0.05 < 0.2 < regrets[0]


@pytest.mark.slow
def test_the_critic_learns_the_risk_in_the_problems_units():
    chosen = replace(learner_named("ppo", 150_000, "explore"), num_envs=128, noise=0.05)
    model = train(BRISK, replace(chosen, last_noise=0.05), 100)
    env = gym.make(ids.NORMALIZED, problem=BRISK)
    first = model.shaping.features(env.reset(seed=100)[0][None])
    risk = evaluate(BRISK, as_policy(chosen.agent_of(model), env)).risk
    assert -model.value(first).item() * model.shaping.reward_unit == pytest.approx(risk, rel=0.1)


@pytest.mark.filterwarnings("ignore:the error bar")
def test_training_depends_on_the_seed_and_not_on_being_scored():
    env = gym.make_vec(ids.MEMORY, 8, problem=BRISK)

    def weights(seed, *watch):
        model = train(BRISK, learner_named("ppo_gru", 5000, "memory"), seed, *watch)
        return torch.nn.utils.parameters_to_vector(model.parameters())

    plain = weights(100)
    assert torch.equal(plain, weights(100, lambda steps, agent: play(agent, env, episodes=8)))
    assert not torch.equal(plain, weights(101))


@pytest.mark.parametrize("memory", MEMORIES)
def test_training_and_acting_have_one_memory_which_a_new_episode_clears(memory):
    network = network_with(memory)
    before, rollout = rollout_of(network, ids.MEMORY)
    torch.testing.assert_close(network.recall(before, rollout.memories), rollout.memories)
    state = None
    for memories in rollout.memories:
        _, state = network.predict(memories[:, :3].numpy(), state)
        np.testing.assert_allclose(state, memories, atol=1e-6)
    restarted = rollout.memories[1:][rollout.not_done[:-1] == 0]
    assert len(restarted) > 10
    torch.testing.assert_close(restarted, rollout.memories[0, 0].expand_as(restarted))


def test_the_stack_holds_the_last_eight_observations():
    network, state = network_with("stacked"), None
    for step in range(1, 11):
        action, state = network.predict(np.array([step, 0, 0], np.float32), state)
    assert action.shape == (1,)
    assert state[0, ::3].tolist() == [10, 9, 8, 7, 6, 5, 4, 3]


def test_the_expected_stop_keeps_the_mean_of_the_targets():
    network = network_with("recurrent")
    _, rollout = rollout_of(network, ids.MEMORY, rows=512)
    expected, drawn = (
        ppo.gae(network, each, 0.7)[0].mean(dim=0)
        for each in (rollout, rollout._replace(discounts=rollout.not_done))
    )
    change = expected - drawn
    assert 0 < abs(change.mean()) < 4 * change.std() / len(change) ** 0.5


@settings(max_examples=25, derandomize=True, deadline=None)
@given(b=st.floats(0.25, 50), c=st.floats(0.25, 50), t=st.floats(0, 10), output=st.floats(-2, 1))
def test_the_raw_shaping_is_the_normalized_id_without_a_clock(b, c, t, output):
    raw, state = network_in(ids.RAW, BRISK).shaping, np.array([[b, c, t]])
    codec = gym.make(ids.NORMALIZED, problem=BRISK).unwrapped._codec
    np.testing.assert_allclose(raw.features(state), codec.observe(b, c, 0), atol=1e-6)
    outputs = torch.tensor([output])
    age = codec.ages(network_in(ids.NORMALIZED, BRISK).actions(outputs, None), b, c)
    assert raw.actions(outputs, state)[0] + BRISK.effective_min_age == pytest.approx(age, rel=1e-5)


def test_the_raw_shaping_takes_the_earlier_discount_out_of_the_reward():
    network = network_in(ids.RAW, BRISK)
    _, rollout = rollout_of(network, ids.RAW)
    costs = -rollout.rewards * network.shaping.reward_unit / rollout.discounts
    assert set(np.round(costs.numpy(), 3).ravel()) == {1, 10}
