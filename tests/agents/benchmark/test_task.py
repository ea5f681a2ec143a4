"""Every step of an own agent is counted, and every change to its task is recorded."""

import copy
import gc
import pickle
from functools import partial
from unittest.mock import Mock

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import NormalizeReward
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from age_env import Problem
from agents._runs.measure import is_policy
from agents.benchmark import Task
from baselines.scoring import as_policy, evaluate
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
def test_only_steps_that_run_an_item_are_charged(mode, size, seed):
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
        task.checkpoint(lambda b, c, t: pytest.fail("it was told"))


@pytest.mark.parametrize("track", ["control", "memory"])
def test_a_checkpoint_tells_the_regret_on_tuning_seeds_alone(track):
    def agent(observations):
        return 0 * observations[:, :1] - 1 / 3

    assert Task(Problem(), 99, 16, track).checkpoint(agent) is None
    ages = {"control": lambda b, c, t: 0.01 + (b / c) ** 0.25 / 2, "memory": lambda b, c, t: 0.26}
    task, exact = Task(Problem(), 100, 16, track), evaluate(Problem(), ages[track]).regret
    first = task.checkpoint(agent)
    task.steps_taken = 1
    assert first == task.checkpoint(agent) == task._curve.points[0]["regret"]
    assert first == pytest.approx(exact, rel=0.3 if track == "memory" else 1e-3)


def test_a_checkpoint_that_is_not_due_and_not_read_is_not_scored():
    Task(Problem(), 100, 1000).checkpoint(lambda b, c, t: pytest.fail("it was scored"))


def test_an_object_that_holds_its_task_loads_after_the_run():
    content = pickle.dumps(Task(Problem(), 7, 1000))
    gc.collect()
    task = pickle.loads(content)
    assert task.seed == 7
    with pytest.raises(ValueError, match="has ended"):
        task.make_env()


class Halves(gym.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


RESCALE = partial(gym.wrappers.RescaleAction, min_action=np.float32(0), max_action=np.float32(1))


@pytest.mark.parametrize("size", [None, 2])
@pytest.mark.parametrize("wrapper", [RESCALE, Halves, gym.wrappers.NormalizeObservation])
def test_a_wrapper_that_scoring_will_lack_is_warned_of(wrapper, size):
    with pytest.warns(UserWarning, match="inside the agent that train returns"):
        Task(Problem(), 0, 1000).make_env(size, wrappers=[wrapper])


@pytest.mark.parametrize(
    ("make", "warned"),
    [
        (lambda task: RESCALE(task.make_env()), ["RescaleAction"]),
        (lambda task: gym.wrappers.FrameStackObservation(task.make_env(), 2), ["FrameStack"]),
        (lambda t: gym.wrappers.vector.NormalizeObservation(t.make_env(2)), ["NormalizeObs"]),
        (lambda task: VecNormalize(DummyVecEnv([task.make_env])), ["VecNormalize"]),
        (lambda task: VecNormalize(DummyVecEnv([task.make_env]), norm_obs=False), []),
        (lambda task: gym.wrappers.ClipAction(task.make_env()), []),
        (lambda t: t.make_env(2, wrappers=[NormalizeReward], autoreset_mode="SameStep"), []),
    ],
)
def test_so_is_one_that_the_agent_puts_on_itself(make, warned, recwarn):
    env = make(task := Task(Problem(), 0, 1000))
    env.reset()
    env.step(np.zeros((1, 1) if isinstance(env, VecNormalize) else env.action_space.shape, "f"))
    for name, message in zip(warned, task._journal.notes("warnings"), strict=True):
        assert name in message


def test_policies_are_told_from_agents():
    class Predicts:
        def predict(self, observation, state=None, episode_start=None, deterministic=False): ...

    class Module(Predicts, torch.nn.Module): ...

    class Forward(torch.nn.Module):
        def forward(self, observations): ...

    policies = [
        lambda b, c, t: 1,
        lambda x, y, z=0: 1,
        lambda b, *_: 1,
        lambda *state: 1,
        as_policy(np.tanh, Task(Problem(), 0, 1).make_env()),
    ]
    agents = [lambda observations: 0, lambda obs, gain=1, shift=0: 0, Predicts()]
    agents += [
        Module(),
        Forward(),
        ActorCriticPolicy(*[gym.spaces.Box(0, 1)] * 2, lambda _: 0, optimizer_class=Mock()),
    ]
    assert all(map(is_policy, policies))
    assert not any(map(is_policy, agents))
