"""What TorchRL and Minari ask of every id. `make clients` runs the libraries themselves."""

import inspect
import json
import re
import sys
from numbers import Number
from pkgutil import resolve_name

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import age_env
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
def test_info_suits_json_whatever_is_imported(env_id, monkeypatch):
    plain = [step[4] for step in episode(started(env_id), cycle(env_id)[3])]
    assert json.loads(json.dumps(plain)) == plain
    assert type(plain[0]["failed"]) is bool
    assert plain[-1]["rate"].dtype == plain[0]["discount"].dtype == np.float64
    monkeypatch.setitem(sys.modules, "torchrl", sys)
    again = [step[4] for step in episode(started(env_id), cycle(env_id)[3])]
    assert json.dumps(again) == json.dumps(plain)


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


@pytest.mark.parametrize("env_id", IDS)
def test_uniform_info_holds_only_what_gymnasium_converts_and_stacks(env_id):
    """NumpyToTorch takes numbers and arrays, and a sync batch makes objects of all else."""
    env, envs = (
        started(env_id, uniform_info=True),
        gym.make_vec(env_id, 2, "sync", uniform_info=True),
    )
    for info in (env.reset()[1], env.step(cycle(env_id)[1])[4]):
        assert all(isinstance(value, Number | np.ndarray) for value in info.values())
    assert envs.reset()[1]["failed"].dtype == bool


@pytest.mark.parametrize("env_id", IDS)
def test_one_sync_batch_does_not_change_what_another_reports(env_id):
    first, second = (
        gym.make_vec(env_id, 1, "sync", vector_kwargs={"autoreset_mode": mode})
        for mode in ("SameStep", "Disabled")
    )
    assert [envs.metadata["autoreset_mode"].value for envs in (first, second)] == [
        "SameStep",
        "Disabled",
    ]
    assert "autoreset_mode" not in gym.make(env_id).metadata


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("env_id", BATCHED_IDS)
def test_a_numpy_integer_is_a_seed(env_id, make):
    env, twin = make(env_id), make(env_id)
    env.reset(seed=np.int64(3))
    twin.reset(seed=3)
    np.testing.assert_equal(env.step([1.0]), twin.step([1.0]))


@pytest.mark.parametrize("seeds", [[3, 4], np.array([3, 4]), range(3, 5)])
def test_the_form_recommended_for_several_seeds_takes_them(seeds):
    with pytest.raises(ValueError, match='vectorization_mode="sync"'):
        gym.make_vec(IDS[0], 2).reset(seed=seeds)
    envs = gym.make_vec(IDS[0], 2, vectorization_mode="sync")
    envs.reset(seed=seeds)
    assert envs.step([[9.0]] * 2)[1].tolist() == [started(IDS[0], x).step(9.0)[1] for x in (3, 4)]


def test_help_lists_every_id_and_each_constructor_names_its_arguments():
    specs = [spec for spec in gym.registry.values() if spec.id.startswith("AgeReplacement")]
    assert re.findall(r"^    (Age\S+)", age_env.__doc__, re.M) == [spec.id for spec in specs]
    for entry in filter(
        None, (x for spec in specs for x in (spec.entry_point, spec.vector_entry_point))
    ):
        names = inspect.signature(resolve_name(entry)).parameters.keys()
        assert names >= {"problem", "scenario", "true_rate", "true_shape", "uniform_info"}
