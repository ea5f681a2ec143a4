from dataclasses import replace

import numpy as np
import pytest
import torch

from age_env import Problem
from age_env._shared import ids
from agents._learners import shared_ppo
from agents._tracks import TRACKS
from baselines.scoring import as_policy, evaluate
from tests.agents.learners.support import network_in

SCALE = TRACKS["scale"]
BRISK = Problem(discount_rate=1.0)


def training(learner, scenario="machines_4"):
    return SCALE.training(SCALE.scenario(scenario).on(BRISK), learner, 100)


def test_a_machine_acts_on_its_own_belief_alone():
    agent = shared_ppo.SharedAgent(network_in(ids.NORMALIZED, BRISK))
    plant = np.array([[0.3, -0.5, 1, 0, 0, 0, -0.2, 0.7, 1]], np.float32)
    alone = agent(plant.reshape(3, 3))[:, 0]
    assert agent(plant)[0] == pytest.approx(alone)
    assert agent(plant[0]) == pytest.approx(alone)
    assert alone[0] != alone[2]


@pytest.mark.slow
def test_it_learns_from_the_plants_reward_and_its_critic_finds_one_machines_risk():
    learner = replace(SCALE.agents["ppo_shared"], steps=200_000, num_envs=128, rollout=8)
    network = learner.train(training(learner))
    env = TRACKS["control"].make_env(TRACKS["control"].scenario("default").on(BRISK))
    score = evaluate(BRISK, as_policy(network.agent(), env))
    assert score.regret < 0.1  # it starts at about 80%
    value = network.value(torch.tensor(env.reset(seed=0)[0])).item() * network.shaping.reward_unit
    assert -value == pytest.approx(score.risk, rel=0.25)


def test_it_refuses_a_plant_whose_machines_it_cannot_tell_apart():
    learner = SCALE.agents["ppo_shared"]
    with pytest.raises(ValueError, match="distractors"):
        learner.train(training(learner, "distractors_16"))
