"""Problems and environments pickle by value, and go on exactly."""

import copy
import pickle
import subprocess
import sys
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from age_env import Problem
from baselines.scoring import RecordRegret
from tests.age_env.episodes import (
    ADAPTING,
    BATCHED_IDS,
    FAMILY,
    HORIZON,
    IDS,
    MEMORY,
    META,
    cycle,
    plain,
    started,
)
from tests.pickling import private_modules

FORMS = [*((env_id, False) for env_id in IDS), *((env_id, True) for env_id in BATCHED_IDS)]
every_form = pytest.mark.parametrize(("env_id", "batched"), FORMS)


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


def under_way(env_id, batched, **arguments):
    if batched:
        env = gym.make_vec(env_id, 4, max_episode_steps=9, **arguments)
        env.reset(seed=4)
    else:
        env = started(env_id, seed=4, **arguments)
    env.action_space.seed(0)
    assert not np.all(env.step(np.resize(cycle(env_id)[0], env.action_space.shape))[2])
    return env


def go_on(env, steps=40):
    """Random steps, through resets."""
    record = []
    for _ in range(steps):
        record.append(env.step(env.action_space.sample()))
        if record[-1][2] is True:
            record.append(env.reset())
    return plain(record)


@pytest.mark.parametrize("clone", [copy.deepcopy, pickled])
@every_form
def test_a_copy_goes_on_exactly_with_settings_that_wait_for_a_reset(env_id, batched, clone):
    env = under_way(env_id, batched, true_shape=2.0, uniform_info=True)
    env.true_rate, env.true_shape = 0.01, None
    if env_id not in (FAMILY, META):
        env.problem = Problem(failure_cost=30)
    own = {ADAPTING: {"adapting_cost": 2, "max_stages": 1}, HORIZON: {"spares": 2}}
    for name, value in own.get(env_id, {}).items():
        setattr(env, name, value)
    twin = clone(env)
    assert (type(twin), twin.spec, twin.true_rate) == (type(env), env.spec, 0.01)
    assert go_on(twin, 60) == go_on(env, 60)


@every_form
def test_one_that_has_not_started_starts_alike(env_id, batched):
    env = gym.make_vec(env_id, 2) if batched else gym.make(env_id)
    env.action_space.seed(0)
    twin = pickled(env)
    np.testing.assert_equal(twin.reset(seed=1), env.reset(seed=1))
    assert go_on(twin, 5) == go_on(env, 5)


@every_form
def test_it_names_no_private_module_and_keeps_its_tapes(env_id, batched):
    env = under_way(env_id, batched, render_mode="rgb_array")
    taped = env_id in BATCHED_IDS
    token = env._start_tape() if taped else None
    go_on(env, 3)
    assert not private_modules((env, env.problem))
    if taped:
        twin = pickled(env)
        go_on(env, 2), go_on(twin, 2)
        ours, theirs = (
            [step._replace(problem=vars(step.problem)) for step in each._read_tape(token)]
            for each in (env, twin)
        )
        assert len(ours) == 5
        np.testing.assert_equal(ours, theirs)


def counted_step(env, action):
    env.count += 1
    return type(env).step(env, action)


@pytest.mark.parametrize("clone", [copy.deepcopy, pickled])
@every_form
def test_attributes_that_others_set_follow_the_copy(env_id, batched, clone):
    env = under_way(env_id, batched)
    env.step, env.count = partial(counted_step, env), 7
    twin = clone(env)
    go_on(twin, 3)
    assert (twin.count, env.count) == (10, 7)


class Louder(type(gym.make(IDS[1]))):
    def __init__(self, gain):
        super().__init__(shape=3.0)
        self.gain = gain

    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation, self.gain * reward, *rest


def test_a_users_subclass_keeps_its_class_and_its_attributes():
    env = Louder(5)
    env.reset(seed=0)
    assert pickled(env).step(0.1)[1] == 5 * started(IDS[1], shape=3.0).step(0.1)[1]


def test_a_process_that_has_imported_nothing_opens_it():
    envs = [under_way(*form) for form in FORMS]
    script = (
        "import pickle, sys; envs = pickle.load(sys.stdin.buffer);"
        "print([float(env.step(env.action_space.sample())[0].sum()) for env in envs],"
        "{'scipy', 'matplotlib', 'torch', 'jax'} & sys.modules.keys())"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(envs))
    sums = [float(env.step(env.action_space.sample())[0].sum()) for env in envs]
    assert printed.decode().strip() == f"{sums} set()", "and stepping needs no heavy import"


@pytest.mark.parametrize("batched", [False, True])
def test_under_record_regret_an_episode_keeps_its_running_total(batched):
    make = partial(gym.make_vec, num_envs=3) if batched else gym.make
    env = RecordRegret(make(MEMORY, max_episode_steps=4))
    env.reset(seed=4)
    env.action_space.seed(0)
    env.step(np.full(env.action_space.shape, -0.3))
    assert not private_modules(env)
    twin = pickled(env)
    steps = go_on(env, 15)
    assert any("episode_regret" in step[-1] for step in steps)
    assert go_on(twin, 15) == steps
