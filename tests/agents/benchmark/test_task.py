"""Every step of a user's agent is counted, and every change to its task is recorded."""

import copy
import gc
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3.common.vec_env import SubprocVecEnv

from age_env import SCENARIOS, Problem
from agents.benchmark import Task
from tests.pickling import private_modules

RAW = "AgeReplacement-v0"


def departures(task):
    return task._journal.notes("departures")


def test_a_task_counts_every_step_and_holds_the_agent_to_its_budget():
    task = Task(Problem(), seed=0, steps=20)
    single, batch = task.make_env(), task.make_env(10, RAW)
    single.reset(seed=0)
    batch.reset(seed=0)
    single.step([0.0])
    for _ in range(2):
        batch.step(np.ones((10, 1)))
    assert task.steps_taken == 21
    with pytest.raises(ValueError, match="past its budget of 20"):
        batch.step(np.ones((10, 1)))


@given(st.sampled_from([None, "sync"]), st.integers(1, 5), st.integers(0, 99))
def test_only_steps_that_run_a_part_are_charged(mode, size, seed):
    task = Task(Problem(discount_rate=1), seed=0, steps=1000)
    batch = task.make_env(size, vectorization_mode=mode)
    batch.reset(seed=seed)
    paid = sum(np.count_nonzero(batch.step(np.zeros((size, 1)))[1]) for _ in range(30))
    assert task.steps_taken == paid < 30 * size
    assert departures(task) == []


@pytest.mark.parametrize(
    "clone",
    [
        copy.deepcopy,
        lambda env: copy.deepcopy(env.unwrapped),
        lambda e: pickle.loads(pickle.dumps(e)),
    ],
)
@pytest.mark.parametrize("size", [None, 3])
def test_steps_in_copies_are_counted(clone, size):
    task = Task(Problem(), seed=0, steps=1000)
    env = task.make_env(size)
    env.reset(seed=0)
    action = np.zeros(env.action_space.shape)
    in_copy = clone(env).step(action)[1]
    assert task.steps_taken == (size or 1)
    assert np.array_equal(env.step(action)[1], in_copy)


@pytest.mark.parametrize("options", [{}, {"num_envs": 2}])
def test_a_task_and_its_environments_name_no_private_module_in_a_pickle(options):
    task = Task(Problem(), seed=0, steps=1000)
    assert not private_modules([task, task.make_env(**options)])


def test_steps_in_other_processes_are_counted():
    task = Task(Problem(), seed=0, steps=1000)
    theirs = SubprocVecEnv([task.make_env, lambda: task.make_env(true_rate=2)], "fork")
    ours = task.make_env(3, vectorization_mode="async")
    for batch in (theirs, ours):
        batch.reset()
        batch.step(np.zeros((batch.num_envs, 1), np.float32))
        batch.close()
    assert task.steps_taken == 5
    assert departures(task) == ["true_rate"]


@pytest.mark.parametrize("size", [None, 2])
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"true_rate": 2.0}, ["true_rate"]),
        ({"true_shape": 2.0, "tail": 0.5}, ["tail", "true_shape"]),
        ({"failure_cost": 3}, ["failure_cost"]),
        ({"problem": Problem(shape=2)}, ["shape"]),
        ({"env_id": f"age_env:{RAW}"}, ["env_id"]),
        ({"env_id": "age_env:AgeReplacementNormalized-v0", "failure_cost": 10}, []),
        ({"tail": 1e-4, "min_age": Problem().effective_min_age, "true_shape": 4}, []),
        ({"min_age": 0.02}, ["min_age"]),
        ({"prior_b": 1.0}, ["prior_b"]),
        ({"true_rate": None, "render_mode": "rgb_array"}, []),
    ],
)
def test_changes_to_the_task_are_recorded(options, expected, size):
    task = Task(Problem(), seed=0, steps=1000)
    task.make_env(size, **options)
    assert departures(task) == expected


def test_an_agent_may_add_steps_of_its_own_and_is_marked():
    task = Task(Problem(), seed=0, steps=1000)
    task.steps_taken += 7
    assert (task.steps_taken, departures(task)) == (7, ["steps_taken"])


def test_an_assignment_is_recorded_too():
    task = Task(Problem(), seed=0, steps=1000)
    env = task.make_env()
    env.unwrapped.true_rate = 2.0
    env.reset(seed=0)
    env.step([0.0])
    assert departures(task) == ["true_rate"]


@pytest.mark.parametrize("size", [None, 2])
def test_training_on_a_chosen_problem_leaves_the_family_protocol(size):
    task = Task(None, seed=0, steps=1000, track="family")
    env = task.make_env(size)
    env.reset(seed=0)
    env.step(np.zeros(env.action_space.shape))
    assert departures(task) == []
    task.make_env(size, shape=3)
    assert departures(task) == ["problem"]


def test_the_memory_track_never_hands_over_the_belief():
    task = Task(Problem(), seed=0, steps=1000, track="memory")
    assert task.make_env().reset(seed=0)[0].tolist() == [0, 0, 1]
    with pytest.raises(ValueError, match="hides the belief"):
        task.make_env(env_id=RAW)
    with pytest.raises(ValueError, match="hides the belief"):
        task.offer(lambda b, c, t: pytest.fail("it was told"))


def test_an_object_that_holds_its_task_loads_after_the_run():
    content = pickle.dumps(Task(Problem(), 7, 1000))
    gc.collect()
    task = pickle.loads(content)
    assert task.seed == 7
    with pytest.raises(ValueError, match="has ended"):
        task.make_env()


@pytest.mark.parametrize(
    ("options", "expected"),
    [({}, []), ({"machines": 4, "pay_every": 1}, []), ({"machines": 1}, ["machines"])],
)
def test_the_dials_of_a_scenario_belong_to_the_task(options, expected):
    task = Task(SCENARIOS["vague"], 0, 1000, "scale", scenario="machines_4")
    env = task.make_env(3, **options)
    env.reset(seed=0)
    env.step(np.zeros(env.action_space.shape))
    assert env.action_space.shape == (3, options.get("machines", 4))
    assert (task.steps_taken, departures(task)) == (3, expected)


def test_the_offline_track_refuses_a_problem_that_its_datasets_are_not_from():
    with pytest.raises(ValueError, match="datasets of the offline track come from one problem"):
        Task(Problem(failure_cost=3), 0, 100, "offline")


def test_a_scenario_must_exist_where_it_says_more_than_a_problem():
    assert Task(SCENARIOS["bold"], 0, 1, scenario="bold").problem == SCENARIOS["bold"]
    with pytest.raises(ValueError, match="not among the scenarios of the scale track"):
        Task(SCENARIOS["vague"], 0, 1, "scale", scenario="machines4")


@pytest.mark.parametrize("mode", [None, "async"])
def test_steps_while_measuring_are_free_in_every_process(mode):
    task = Task(Problem(), seed=0, steps=1000)
    env = task.make_env(2, vectorization_mode=mode, autoreset_mode="SameStep")
    env.reset(seed=0)
    with task.measuring():
        with task.measuring():
            env.step(np.zeros((2, 1)))
        env.step(np.zeros((2, 1)))
    assert task.steps_taken == 0
    env.step(np.zeros((2, 1)))
    env.close()
    assert task.steps_taken == 2


def test_a_probes_environment_is_a_departure_only_once_it_is_trained_in():
    task = Task(Problem(), seed=0, steps=1000)
    with task.measuring():
        env = task.make_env(env_id=RAW, true_rate=2.0, tail=0.01)
        env.reset(seed=0)
        env.step([0.5])
    assert departures(task) == task._journal.notes("ids") == []
    env.step([0.5])
    assert departures(task) == ["env_id", "tail", "true_rate"]
