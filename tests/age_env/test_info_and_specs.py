"""What TorchRL and Minari ask of every id. `make clients` runs the libraries themselves."""

import json
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from age_env import Problem
from tests.age_env.episodes import BATCHED_IDS, IDS, cycle, episode, play, started


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("env_id", IDS)
def test_a_wrong_keyword_raises_pythons_error_and_ours(env_id, make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        make(env_id, frameskip=1)
    assert isinstance(caught.value, ValueError)
    assert "fields are shape" in str(caught.value)


@pytest.mark.parametrize("env_id", IDS)
def test_a_spec_with_a_problem_survives_json(env_id):
    env = started(env_id, problem=Problem(shape=3, prior_b=2), failure_cost=7)
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    twin.reset(seed=0)
    assert twin.problem == Problem(shape=3, prior_b=2, failure_cost=7)
    assert play(twin, cycle(env_id), 20) == play(env, cycle(env_id), 20)


@pytest.mark.parametrize("env_id", BATCHED_IDS)
def test_a_batchs_spec_survives_json(env_id):
    envs = gym.make_vec(env_id, 3, problem=Problem(shape=3), autoreset_mode="SameStep")
    twin = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert (twin.num_envs, twin.problem, twin.metadata) == (3, envs.problem, envs.metadata)


@pytest.mark.parametrize("env_id", IDS)
def test_info_suits_json_and_becomes_numpy_for_torchrl(env_id, monkeypatch):
    plain = [step[4] for step in episode(started(env_id), cycle(env_id)[3])]
    assert json.loads(json.dumps(plain)) == plain
    assert type(plain[0]["failed"]) is bool
    assert plain[-1]["rate"].dtype == plain[0]["discount"].dtype == np.float64
    monkeypatch.setitem(sys.modules, "torchrl", sys)
    typed = [step[4] for step in episode(started(env_id), cycle(env_id)[3])]
    assert typed == plain
    assert all(isinstance(value, np.generic) for info in typed for value in info.values())


@pytest.mark.parametrize("env_id", IDS)
def test_uniform_info_has_one_layout_and_still_hides_the_rate(env_id):
    env = started(env_id, uniform_info=True)
    infos = [env.reset(seed=4)[1], *(step[4] for step in episode(env, cycle(env_id)[1]))]
    assert len({tuple((key, value.dtype) for key, value in info.items()) for info in infos}) == 1
    assert [info["rate"] > 0 for info in infos] == [False] * (len(infos) - 1) + [True]
    for info, step in zip(infos[1:], episode(started(env_id, 4), cycle(env_id)[1]), strict=True):
        assert info.items() >= step[4].items()


@pytest.mark.parametrize("env_id", BATCHED_IDS)
def test_uniform_info_in_a_batch(env_id):
    envs = gym.make_vec(env_id, 2, uniform_info=True)
    first = envs.reset(seed=0)[1]
    for _ in range(20):
        _, _, ended, _, info = envs.step([0.5, 1.0])
        assert info.keys() == first.keys()
        assert np.array_equal(info["rate"] > 0, ended)


def test_minaris_own_reset_option_is_let_through():
    env = gym.make(IDS[0])
    assert env.reset(options={"minari_autoseed": False})[0].tolist() == [0.25, 0.25, 0]
