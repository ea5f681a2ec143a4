"""An assigned setting holds from the next reset, or the assignment raises."""

import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from age_env import Problem
from tests.age_env.episodes import (
    ADAPTING,
    BATCHED_IDS,
    FAMILY,
    FLEET,
    HORIZON,
    IDS,
    NORMALIZED,
    RAW,
    UNIT_BOX_IDS,
    cycle,
    episode,
    plain,
    play,
    started,
)

OTHER = Problem(shape=2.5, failure_cost=4, discount_rate=0.3, prior_b=3, prior_c=2)
TRUTHS = [("true_rate", 5.0), ("true_shape", 2.0), ("problem", Problem(failure_cost=30))]
CHANGES = [
    *((env_id, *change) for env_id in IDS for change in TRUTHS),
    *((env_id, "problem", OTHER) for env_id in UNIT_BOX_IDS),
    (ADAPTING, "adapting_cost", 0.5),
    (ADAPTING, "max_stages", 2),
    (HORIZON, "spares", 2),
    (HORIZON, "problem", Problem(discount_rate=0.5)),
]


@pytest.mark.parametrize(("env_id", "name", "value"), CHANGES)
def test_it_spares_the_running_episode_and_rules_the_next(env_id, name, value):
    env, action = started(env_id, 4), cycle(env_id)[1]
    env.set_wrapper_attr(name, value)
    assert getattr(env, name) == value
    assert plain(episode(env, action)) == plain(episode(started(env_id, 4), action))
    env.reset(seed=1)
    made_so = started(env_id, 1, **{name: value})
    assert play(env, cycle(env_id), 40) == play(made_so, cycle(env_id), 40)


@pytest.mark.parametrize(
    ("env_id", "name", "value"), [change for change in CHANGES if change[0] in BATCHED_IDS]
)
def test_in_a_batch_each_row_changes_at_its_own_reset(env_id, name, value):
    envs, old, new = (
        gym.make_vec(env_id, 100, autoreset_mode="Disabled", **arguments)
        for arguments in ({}, {}, {name: value})
    )
    restarted, actions = np.arange(100) >= 50, np.full(100, 0.9)
    for batch in (envs, old, new):
        batch.reset(seed=4)
    setattr(envs, name, value)
    for batch in (envs, old, new):
        batch.reset(seed=7, options={"reset_mask": restarted})
    new.np_random.bit_generator.state = envs.np_random.bit_generator.state
    ours, kept, changed = (np.c_[batch.step(actions)[:3]] for batch in (envs, old, new))
    np.testing.assert_allclose(ours, np.where(restarted[:, None], changed, kept), rtol=1e-6)
    assert not np.allclose(kept, changed)
    np.testing.assert_equal(envs.reset(seed=2), new.reset(seed=2))
    np.testing.assert_equal(envs.step(actions), new.step(actions))


def test_a_curriculum_needs_no_call_of_reset():
    envs = gym.make_vec(NORMALIZED, 20, discount_rate=0.5)
    envs.reset(seed=0)
    envs.problem, envs.true_rate = OTHER, 5.0
    infos = [envs.step(np.ones(20))[4] for _ in range(200)][150:]
    assert {cost for info in infos for cost in info["cost"][info["_cost"]]} == {4}
    assert {rate for info in infos if "rate" in info for rate in info["rate"][info["_rate"]]} == {5}


@pytest.mark.parametrize("env_id", [RAW, NORMALIZED, "AgeReplacementMemory-v0", FAMILY])
def test_set_attr_of_a_native_batch_takes_effect_or_names_the_sync_form(env_id):
    envs = gym.make_vec(env_id, 2)
    envs.set_attr("true_rate", 5.0)
    for name, value in (("true_rate", [1.0, 2.0]), ("true_rates", 1.0)):
        with pytest.raises(ValueError, match='vectorization_mode="sync"'):
            envs.set_attr(name, value)
    assert envs.get_attr("true_rate") == (5, 5)
    envs.reset(seed=0)
    first, second = envs.get_attr("problem")
    assert (first != second) == (env_id == FAMILY)
    infos = [envs.step(np.ones(2))[4] for _ in range(500)]
    assert {rate for info in infos if "rate" in info for rate in info["rate"][info["_rate"]]} == {5}


def test_set_attr_reaches_the_environments_of_a_sync_batch():
    envs = gym.make_vec(RAW, 2, "sync")
    envs.set_attr("true_rate", [5.0, 7.0])
    envs.reset(seed=0)
    assert [episode(env, np.inf)[-1][4]["rate"] for env in envs.envs] == [5, 7]


@pytest.mark.parametrize(
    ("env_id", "name", "value", "error", "message"),
    [
        *((env_id, "true_rate", -1, ValueError, "above 0") for env_id in IDS),
        *((env_id, "problem", OTHER, ValueError, "other spaces") for env_id in (RAW, FLEET)),
        (FAMILY, "problem", "vague", ValueError, "must be a Problem"),
        (NORMALIZED, "problem", Problem(discount_rate=0), ValueError, "Horizon"),
        (HORIZON, "spares", 99, ValueError, "other spaces"),
        (RAW, "failure_cost", 3, AttributeError, "a whole Problem"),
        (RAW, "scenario", "vague", AttributeError, "a whole Problem"),
        (RAW, "tail", 0.1, AttributeError, "when you make"),
        (FLEET, "items", 2, AttributeError, "when you make"),
        (HORIZON, "horizon", 1, AttributeError, "when you make"),
        (HORIZON, "downtime_cost", 1, AttributeError, "when you make"),
    ],
)
def test_a_refused_one_changes_nothing(env_id, name, value, error, message):
    env = started(env_id)
    with pytest.raises(error, match=message):
        setattr(env, name, value)
    assert play(env, cycle(env_id), 300) == play(started(env_id), cycle(env_id), 300)


@pytest.mark.parametrize("env_id", [RAW, NORMALIZED, FLEET, ADAPTING, HORIZON])
def test_a_released_pickle_takes_one_too(env_id):
    env = pickle.loads(
        (Path(__file__).parents[1] / f"released/ab7e7c8/{env_id}.pickle").read_bytes()
    )
    env.true_rate = 5.0
    env.reset(seed=0)
    assert episode(env, cycle(env_id)[3])[-1][4]["rate"] == 5
