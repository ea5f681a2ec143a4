"""What every id promises."""

import random

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from age_env import SCENARIOS, Problem
from tests.age_env.episodes import (
    FLEET,
    HORIZON,
    IDS,
    PLANT,
    RAW,
    action_for,
    cycle,
    episode,
    note_frames,
    play,
    started,
)

pytestmark = pytest.mark.parametrize("env_id", [*IDS, PLANT])


@pytest.mark.filterwarnings("error", "ignore:.*symmetric and normalized")
def test_gymnasium_checker(env_id):
    check_env(gym.make(env_id).unwrapped, skip_render_check=env_id != RAW)  # all draw alike


def test_ways_to_name_a_problem(env_id):
    vague = SCENARIOS["vague"]
    assert gym.make(env_id).unwrapped.problem == Problem()
    assert gym.make(env_id, shape=3.0).unwrapped.problem == Problem(shape=3)
    assert gym.make(env_id, problem=vague).unwrapped.problem == vague
    changed = gym.make(env_id, scenario="vague", failure_cost=7).unwrapped.problem
    assert changed == Problem(shape=5, prior_b=0.1, prior_c=0.1, failure_cost=7)


@pytest.mark.parametrize(
    "form",
    [tuple, np.float32, np.float64, np.float16, lambda action: np.array([action])],
    ids=["tuple", "float32", "float64", "float16", "row"],
)
@pytest.mark.parametrize("value", [0.5, np.inf, -np.inf])
def test_action_forms_agree(env_id, form, value):
    action = action_for(env_id, value)
    assert play(started(env_id), [form(action)], 5) == play(started(env_id), [action], 5)


@pytest.mark.parametrize(("edge", "beyond"), [("low", -1e300), ("high", 1e300), ("high", np.inf)])
def test_actions_outside_the_box_act_as_its_edge(env_id, edge, beyond):
    env = started(env_id, min_age=0.25)
    at_edge = play(env, [action_for(env_id, getattr(env.action_space, edge)[0])], 20)
    assert play(started(env_id, min_age=0.25), [action_for(env_id, beyond)], 20) == at_edge
    assert edge == "high" or env_id == PLANT or at_edge[0][4]["duration"] == 0.25


def test_all_randomness_comes_from_np_random(env_id):
    def global_states():
        return random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002

    def run(generator):
        env = gym.make(env_id)
        env.unwrapped.np_random = generator
        env.reset()
        return play(env, cycle(env_id), 200)

    before = global_states()
    assert run(np.random.default_rng(1)) == run(np.random.default_rng(1))
    assert run(np.random.default_rng(1)) != run(np.random.default_rng(2))
    assert global_states() == before


def test_a_seed_wipes_out_the_past(env_id):
    used = started(env_id, seed=9)
    for _ in range(7):
        if used.step(used.action_space.high)[2]:
            used.reset()
    used.reset(seed=0)
    assert play(used, cycle(env_id), 50) == play(started(env_id), cycle(env_id), 50)


def test_observations_stay_as_handed_out_and_in_their_space(env_id):
    env = started(env_id)
    env.action_space.seed(0)
    handed = []
    for _ in range(400):
        observation, _, terminated, _, _ = env.step(env.action_space.sample())
        handed.append((observation, observation.copy()))
        if terminated:
            observation, _ = env.reset()
            handed.append((observation, observation.copy()))
    assert all(np.array_equal(now, then) and now in env.observation_space for now, then in handed)


def test_changing_an_observation_does_not_change_the_episode(env_id):
    env, twin = started(env_id, seed=4), started(env_id, seed=4)
    env.step(cycle(env_id)[0])[0][:] = 7
    assert not twin.step(cycle(env_id)[0])[2]
    assert play(env, cycle(env_id), 20) == play(twin, cycle(env_id), 20)


def test_the_rate_is_revealed_on_the_last_step_only(env_id):
    env = started(env_id, true_rate=2.0)
    steps = play(env, cycle(env_id), 600)
    assert {step[2] for step in steps} == {True, False}
    for _, _, terminated, truncated, info in steps:
        assert (info.get("rate"), truncated) == (2.0 if terminated else None, False)
        assert env_id == PLANT or info.keys() >= {"failed", "duration", "cost", "discount"}
    assert env.reset()[1] == {}


def test_a_bad_action_is_refused_and_changes_nothing(env_id):
    env = started(env_id)
    size = env.action_space.shape[0]
    nans = [action_for(env_id, np.nan), np.full(size, np.nan, np.float32), [0.5, np.nan][-size:]]
    for action in [*nans, None, "1", ["1"] * size, [], [1.0] * 3, [1j] * size, [[1], [1, 2]]]:
        with pytest.raises(ValueError, match=r"^action .*Pass"):
            env.step(action)
    with pytest.raises(ValueError, match="no options"):
        env.reset(seed=5, options={"rate": 2})
    assert play(env, cycle(env_id), 20) == play(started(env_id), cycle(env_id), 20)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shape": 1}, "shape must be above 1"),
        ({"failure_cost": 1}, "failure_cost .* must be above planned_cost"),
        ({"prior_b": np.nan}, "prior_b must be finite"),
        ({"discount_rate": -1}, "discount_rate must not be negative"),
        ({"scenario": "nope"}, "unknown scenario 'nope'. Choose from default"),
        ({"scenario": "vague", "problem": Problem()}, "only one"),
        ({"problem": "vague"}, "problem must be a Problem"),
        ({"shpae": 3}, "unknown argument 'shpae'"),
        ({"true_rate": 0}, "true_rate must be above 0"),
        ({"true_shape": np.nan}, "true_shape must be finite"),
        ({"true_shape": 1e-3}, "true_shape is 0.001, outside the limits"),
        ({"shape": 900}, "past the limit"),
        ({"prior_c": 1e-9}, "prior_c is 1e-09, outside the limits"),
        ({"planned_cost": 1e299, "failure_cost": 1e300}, "planned_cost .* unit of money"),
        ({"min_age": 1e-60}, "min_age .* unit of time"),
    ],
)
def test_a_bad_argument_is_named(env_id, arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make(env_id, **arguments)


def test_only_the_finite_horizon_allows_no_discounting(env_id):
    if env_id == HORIZON:
        assert started(env_id, discount_rate=0).step([0.01, 0])[1] == -1
        return
    for arguments, message in [
        ({"discount_rate": 0}, "Horizon"),
        ({"tail": 1}, "tail must lie"),
        ({"tail": 0}, "tail must lie"),
        ({"min_age": 100}, "Lower min_age"),
        ({"discount_rate": 1e-40}, "outside the limits"),
    ]:
        with pytest.raises(ValueError, match=message):
            gym.make(env_id, **arguments)


def test_stepping_outside_an_episode(env_id):
    action = cycle(env_id)[3]
    with pytest.raises(gym.error.ResetNeeded):
        gym.make(env_id).step(action)
    env = started(env_id, true_rate=1e-3)
    last = episode(env, action)[-1]
    with pytest.warns(UserWarning, match="Call reset"):
        observation, reward, terminated, _, _ = env.step(action)
    assert (observation.tolist(), reward, terminated) == (last[0].tolist(), 0, True)


def test_rendering_shows_progress_and_changes_nothing(env_id, monkeypatch):
    if env_id == PLANT:
        pytest.skip("it has a picture of its own, which test_plant.py tests")
    note_frames(monkeypatch)
    env = started(env_id, seed=4, shape=3.0, render_mode="rgb_array")
    first = problem, history, b, c = env.render()
    assert (problem, history, b, c) == (env.problem, [], problem.prior_b, problem.prior_c)
    steps = play(env, cycle(env_id), 3)
    _, history, later_b, later_c = env.render()
    times, ages, failed = np.array(history).T
    assert times == pytest.approx(np.cumsum([step[4]["duration"] for step in steps]))
    assert ages == pytest.approx(times if env_id == FLEET else np.diff(times, prepend=0))
    assert failed.tolist() == [step[4]["failed"] for step in steps]
    assert (later_b > b, later_c) == (True, pytest.approx(c + failed.sum()))
    assert steps == play(started(env_id, seed=4, shape=3.0), cycle(env_id), len(steps))
    env.reset(seed=4)
    assert env.render() == first


def test_rendering_must_be_asked_for(env_id):
    with pytest.warns(UserWarning, match="render_mode"):
        assert started(env_id).render() is None
    with pytest.warns(UserWarning, match="ansi"), pytest.raises(ValueError, match="rgb_array"):
        gym.make(env_id, render_mode="ansi")
