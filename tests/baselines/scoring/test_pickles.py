import copy
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from baselines.scoring import RecordRegret, as_policy, diagnose, play
from tests.baselines.scoring.support import BRIEF, MEMORY, NORMALIZED
from tests.pickling import private_modules

AGENT = partial(np.mean, axis=1)


def again(thing):
    assert not private_modules(thing)
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize("tool", [play, diagnose])
def test_a_result_comes_back_whole(tool):
    run = tool(AGENT, gym.make_vec(NORMALIZED, 9, problem=BRIEF), 9)
    assert type(again(run)) is type(run)
    np.testing.assert_equal(vars(again(run)), vars(run))


def test_an_agents_policy_sets_the_same_ages():
    policy = as_policy(AGENT, gym.make(NORMALIZED, problem=BRIEF))
    assert again(policy)(1.0, 1.25) == copy.deepcopy(policy)(1.0, 1.25) == policy(1.0, 1.25)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_recorder_goes_on_in_the_middle_of_an_episode(make):
    def episode_regret(renew):
        env = RecordRegret(make(MEMORY, problem=BRIEF), per_step=False)
        env.note = "the user's"
        # The steps of an assigned problem are put off to the episode's end.
        env.unwrapped.problem = type(BRIEF)(discount_rate=0.4)
        env.reset(seed=4)
        for steps in range(1000):
            env = renew(env)
            if "episode_regret" in (info := env.step(np.array([-0.2]))[4]):
                return steps, float(np.sum(info["episode_regret"])), env.note

    expected = episode_regret(lambda env: env)
    assert expected[0] > 1
    assert episode_regret(again) == expected


def test_a_recorders_spec_names_the_public_function():
    spec = RecordRegret(gym.make(NORMALIZED, discount_rate=1.0), per_step=False).spec
    assert "baselines.scoring:RecordRegret" in spec.to_json()
    env = gym.make(EnvSpec.from_json(spec.to_json()))
    env.reset(seed=0)
    assert env.spec.additional_wrappers == spec.additional_wrappers
    assert "regret" not in env.step([0.0])[4]
