"""A menu of actions, and the ids that hide the belief of a drawn problem."""

import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Discrete, MultiDiscrete
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

from age_env import SCENARIOS, Problem
from tests.age_env.episodes import (
    DISCRETE_IDS,
    FAMILY,
    MEMORY,
    META,
    NORMALIZED,
    PLANT,
    RAW,
    note_frames,
    plain,
    play,
    started,
)
from tests.pickling import private_modules

MENU_IDS = (NORMALIZED, MEMORY, FAMILY, META, PLANT)
FORMS = [gym.make, gym.make_vec]


def close(ours, theirs):
    for mine, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(mine, other, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("env_id", MENU_IDS)
@settings(max_examples=5, deadline=None, derandomize=True)
@given(size=st.integers(2, 1024), seed=st.integers(0, 99))
def test_an_action_is_the_continuous_one_and_a_seed_gives_the_same_parts(
    env_id, batched, size, seed
):
    dials = {"machines": 3, "distractors": 2} if env_id == PLANT else {}
    make, more = (gym.make_vec, {"num_envs": 3, **dials}) if batched else (gym.make, dials)
    env, twin = make(env_id, actions=size, **more), make(env_id, **more)
    np.testing.assert_equal(env.reset(seed=seed), twin.reset(seed=seed))
    env.action_space.seed(seed)
    for _ in range(20):
        action = env.action_space.sample()
        step = env.step(action)[:3]
        close(step, twin.step(2 * (action + 1) / size - 1)[:3])
        if step[2] is True:
            env.reset(), twin.reset()


@pytest.mark.parametrize(("env_id", "power"), [(NORMALIZED, 1), (MEMORY, 2), (META, 2)])
def test_the_ages_are_the_stated_ones(env_id, power):
    problem, size = Problem(prior_b=4, min_age=0.125), 30  # a typical life of 2
    ages = 0.125 + 2 * (np.arange(1, size) / np.arange(size - 1, 0, -1)) ** power
    expected = np.append(np.where(ages < 10 * math.log(1e4), ages, np.inf), np.inf)
    envs = gym.make_vec(env_id, size, problem=problem, actions=size, true_rate=1e-30)
    envs.reset(seed=0)
    info = envs.step(np.arange(size))[4]
    assert np.where(info["cost"] > 0, info["duration"], np.inf) == pytest.approx(expected)
    assert envs.menu.ages(problem, 4, 0.25)[0] == pytest.approx(expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", [*DISCRETE_IDS, PLANT])
def test_they_meet_what_the_other_ids_meet(env_id, monkeypatch):
    arguments = {"actions": 5, "machines": 2} if env_id == PLANT else {}
    env = gym.make(env_id, **arguments)
    check_env(env, skip_render_check=True)
    assert env.action_space == (MultiDiscrete([5, 5]) if arguments else Discrete(32))

    actions = [env.action_space.sample() for _ in range(5)]
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert plain(again.reset(seed=4)) == plain(env.reset(seed=4))
    assert plain(play(again, actions, 3)) == plain(play(env, actions, 3))
    twin = pickle.loads(pickle.dumps(env))
    assert plain(play(twin, actions, 40)) == plain(play(env, actions, 40))
    assert {twin.menu, again.menu} == {env.menu}
    assert not private_modules((env, env.menu))

    note_frames(monkeypatch, "draw_plant" if arguments else "draw_frame")
    drawn = started(env_id, render_mode="rgb_array", **arguments)
    drawn.step(0 * actions[0])
    assert len(drawn.render()[1]) == arguments.get("machines", 1)


def test_an_id_with_a_menu_takes_another_or_none():
    assert gym.make(DISCRETE_IDS[0], actions=np.int64(8)).action_space == Discrete(8)
    assert gym.make(DISCRETE_IDS[0], actions=None).menu is gym.make(NORMALIZED).menu is None
    assert gym.make(DISCRETE_IDS[0]).menu == gym.make_vec(FAMILY, actions=32).menu
    assert gym.make(DISCRETE_IDS[0]).menu != gym.make(DISCRETE_IDS[1]).menu
    with pytest.raises(AttributeError, match="Pass actions when you make"):
        gym.make(DISCRETE_IDS[0]).actions = 8


@pytest.mark.parametrize(
    "form", [np.int64, np.uint8, np.array, float, lambda j: [j], lambda j: np.int32([[j]])]
)
def test_action_forms_agree(form):
    env, twin = started(DISCRETE_IDS[0]), started(DISCRETE_IDS[0])
    assert play(env, [form(13)], 5) == play(twin, [13], 5)


@pytest.mark.parametrize("make", FORMS)
@pytest.mark.parametrize("env_id", [NORMALIZED, PLANT])
def test_a_bad_action_is_refused_and_changes_nothing(env_id, make):
    env, twin = make(env_id, actions=32), make(env_id, actions=32)
    env.reset(seed=4), twin.reset(seed=4)
    for action in [-1, 32, np.int64(-32), 2**70, 2.5, np.nan, np.inf, True, None, "1", [1, 2], []]:
        with pytest.raises(ValueError, match=r"^action .*Pass"):
            env.step(action)
    np.testing.assert_equal(env.step([3]), twin.step([3]))


def test_the_action_of_what_has_ended_is_ignored():
    envs = gym.make_vec(PLANT, 8, machines=2, actions=4, discount_rate=5.0)
    seen, _ = envs.reset(seed=0)
    ignored = 0
    for _ in range(10):
        running = seen[:, 2::3] == 1
        seen, ignored = envs.step(np.where(running, 1, -7))[0], ignored + (~running).sum()
    assert ignored > 20


@pytest.mark.parametrize("make", FORMS)
@pytest.mark.parametrize("actions", [1, 0, -3, 1025, 32.0, "32", True, [32]])
def test_a_bad_size_is_refused(make, actions):
    with pytest.raises(ValueError, match=r"actions (must be a whole number|is 1,025, past)"):
        make(NORMALIZED, actions=actions)


@pytest.mark.parametrize("make", FORMS)
def test_the_raw_id_has_no_menu_and_only_the_plant_has_dials(make):
    with pytest.raises(ValueError, match="use AgeReplacementDiscrete-v0"):
        make(RAW, actions=32)
    with pytest.raises(TypeError, match="Use AgeReplacementPlant-v0"):
        make(MEMORY, machines=2)


def test_only_a_rung_speaks_of_its_own_scenario():
    with pytest.raises(ValueError, match="scenario=None"):
        gym.make("AgeReplacementMachines4-v0", problem=Problem())
    with pytest.raises(ValueError, match=r"Pass only one of them\.( was raised.*)?$"):
        gym.make(NORMALIZED, problem=Problem(), scenario="vague")


def test_a_batch_tells_its_step_limit():
    assert gym.make_vec(RAW, 2, max_episode_steps=7).max_episode_steps == 7
    assert gym.make_vec(RAW, 2).get_attr("max_episode_steps") == (None, None)


# The meta id.


def test_given_a_problem_it_is_the_memory_id_that_also_shows_the_problem():
    actions = [[-0.2], [0.1], [1.0]]
    meta, memory, family = (
        play(started(each, scenario="vague"), actions, 60) for each in (META, MEMORY, FAMILY)
    )
    certainty = 2 * math.log(SCENARIOS["vague"].prior_c / math.sqrt(0.05 * 2)) / math.log(40)
    for ours, theirs in zip(meta, memory, strict=True):
        assert ours[1:] == theirs[1:]
        assert ours[0] == pytest.approx([*theirs[0], *family[0][0][2:], certainty])


@pytest.mark.parametrize("make", FORMS)
def test_it_draws_the_familys_problems(make):
    meta, family = make(META), make(FAMILY)
    for seed in range(3):
        seen, other = meta.reset(seed=seed)[0].ravel(), family.reset(seed=seed)[0].ravel()
        np.testing.assert_equal(vars(meta.problem), vars(family.problem))
        assert seen[:6].tolist() == [0, 0, 1, *other[2:]]
        assert 0.05 * 40 ** ((seen[6] + 1) / 2) == pytest.approx(meta.problem.prior_c, rel=1e-5)
