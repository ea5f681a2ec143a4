"""The plant in Gymnasium's forms. test_contract.py holds it to what every id promises."""

import copy
import pickle
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from age_env import SCENARIOS, Problem
from baselines.scoring import as_policy, evaluate
from tests.age_env.episodes import NORMALIZED, PLANT, episode, note_frames, plain, play, started
from tests.pickling import private_modules

DIALS = {"machines": 3, "distractors": 4, "pay_every": 5}
SHORT = {"discount_rate": 0.7}  # for episodes of a few steps
BRISK = Problem(discount_rate=0.3)
ACTIONS = np.array([-0.6, -0.3, 0.1])
MODES = list(AutoresetMode)


def mixing_matrix(width):
    halves = np.arange(width) + 0.5
    return np.sqrt(2 / width) * np.cos(np.pi * np.outer(halves, halves) / width)


@cache
def exact(action):
    env = gym.make(NORMALIZED, problem=BRISK)
    return evaluate(BRISK, as_policy(lambda seen: np.full(len(seen), action), env))


def run(envs, actions, steps, seed=0):
    """What each step of a batch returned, through resets in any mode."""
    if seed is not None:
        envs.reset(seed=seed)
    record = []
    for _ in range(steps):
        record.append(envs.step(np.broadcast_to(actions, envs.action_space.shape)))
        over = record[-1][2] | record[-1][3]
        if envs.autoreset_mode is AutoresetMode.DISABLED and over.any():
            envs.reset(options={"reset_mask": over})
    return record


def columns(record):
    """The observations, rewards, terminations and truncations, each with an axis of steps."""
    return [np.array(column) for column in list(zip(*record, strict=True))[:4]]


# It is the same problem.


def test_the_mean_return_is_minus_the_mean_of_the_machines_risks():
    envs = gym.make_vec(PLANT, 20_000, problem=BRISK, **DIALS, autoreset_mode="SameStep")
    envs.reset(seed=0)
    returns, live = np.zeros(envs.num_envs), np.ones(envs.num_envs, bool)
    while live.any():
        _, rewards, terminated, _, _ = envs.step(np.tile(ACTIONS, (envs.num_envs, 1)))
        returns += rewards * live
        live &= ~terminated
    risk = np.mean([exact(action).risk for action in ACTIONS])
    assert abs(returns.mean() + risk) < 4 * stats.sem(returns) < 0.03 * risk


@pytest.mark.parametrize("mode", MODES)
def test_one_machine_gives_the_normalized_batch(mode):
    ours, theirs = (
        columns(run(gym.make_vec(name, 5, autoreset_mode=mode, **SHORT), -0.3, 40))
        for name in (PLANT, NORMALIZED)
    )
    assert plain(ours[1:]) == plain(theirs[1:])
    running = ours[0][..., 2] == 1
    assert (running == (~ours[2] | (mode is AutoresetMode.SAME_STEP))).all()
    assert ours[0][running, :2].tolist() == theirs[0][running].tolist()


def test_one_machine_gives_the_normalized_ids_rewards():
    ours, theirs = (play(started(name), [[-0.3], [0.4]], 200) for name in (PLANT, NORMALIZED))
    assert [step[1] for step in ours] == pytest.approx([step[1] for step in theirs], rel=1e-12)
    assert [step[2] for step in ours] == [step[2] for step in theirs]


def test_the_machines_are_a_batch_of_normalized_episodes():
    actions = np.linspace(-0.6, 0.6, 8)
    env, batch = gym.make(PLANT, machines=8), gym.make_vec(NORMALIZED, 8)
    seen, running = batch.reset(seed=3)[0], np.ones(8, bool)
    observation, _ = env.reset(seed=3)
    rates, lengths = np.zeros(8), np.zeros(8)
    while running.any():
        assert observation.tolist() == (np.c_[seen, np.ones(8)] * running[:, None]).ravel().tolist()
        observation, reward, over, _, info = env.step(actions)
        seen, rewards, ended, _, theirs = batch.step(actions)
        assert reward == pytest.approx(rewards[running].sum() / 8)
        rates += theirs.get("rate", 0) * running
        lengths += running
        running &= ~ended
        assert (over, bool(info)) == (not running.any(),) * 2
    assert plain(info) == {"rate": rates.tolist()}
    assert observation.tobytes() == bytes(4 * 24)  # and no negative zero
    assert len(set(lengths)) > 4


@settings(max_examples=25)
@given(st.integers(1, 5), st.integers(1, 9), st.integers(1, 7), st.sampled_from(MODES))
def test_the_other_dials_change_no_part(machines, distractors, pay_every, mode):
    def played(**dials):
        envs = gym.make_vec(PLANT, 3, machines=machines, autoreset_mode=mode, **SHORT, **dials)
        return columns(run(envs, -0.3, 30))

    seen, rewards, ended, _ = played()
    mixed, paid, same_ends, _ = played(distractors=distractors, pay_every=pay_every)
    assert (ended == same_ends).all()
    assert (mixed @ mixing_matrix(mixed.shape[-1]))[..., : 3 * machines] == pytest.approx(
        seen, abs=1e-5
    )
    owed, steps = np.zeros(3), np.zeros(3)
    for step in range(30):
        owed += rewards[step]
        steps += 1 - (step > 0 and mode is AutoresetMode.NEXT_STEP) * ended[step - 1]
        due = ended[step] | (steps % pay_every == 0)
        assert paid[step] == pytest.approx(owed * due)
        owed[due], steps[ended[step]] = 0, 0


def test_the_other_dials_change_no_part_of_later_single_episodes():
    plain_env, dialled = started(PLANT, machines=3, **SHORT), started(PLANT, **DIALS, **SHORT)
    for _ in range(10):
        steps, late = episode(plain_env, ACTIONS), episode(dialled, ACTIONS)
        assert (len(steps), plain(steps[-1][4])) == (len(late), plain(late[-1][4]))
        assert sum(step[1] for step in steps) == pytest.approx(sum(step[1] for step in late))
        assert not any(step[1] for number, step in enumerate(late[:-1], 1) if number % 5)
        plain_env.reset(), dialled.reset()


def test_the_distractors_are_fresh_and_say_nothing():
    envs = gym.make_vec(PLANT, 100, distractors=3, autoreset_mode="SameStep", **SHORT)
    seen, rewards, _, _ = columns(run(envs, -0.3, 50))
    unmixed = seen @ mixing_matrix(6)
    noise = unmixed[..., 3:]
    assert stats.kstest(noise.ravel(), stats.norm(0, 0.5).cdf).pvalue > 1e-3
    others = np.dstack([noise[1:], noise[:-1], unmixed[1:, :, 0], rewards[1:], rewards[:-1]])
    correlations = np.corrcoef(others.reshape(-1, 9).T)[:3]
    assert correlations == pytest.approx(np.eye(9)[:3], abs=4 / np.sqrt(4900))


def test_an_ended_machine_ignores_its_action():
    env, twin = started(PLANT, machines=3), started(PLANT, machines=3)
    running, ignored = np.ones(3, bool), 0
    while running.any():
        ignored += np.count_nonzero(~running)
        step = env.step(np.where(running, ACTIONS, np.nan))
        assert plain(step) == plain(twin.step(ACTIONS))
        running = step[0][2::3] == 1
    assert ignored


# Batches.


@pytest.mark.parametrize("mode", MODES)
def test_a_batch_of_one_plays_the_single_episode(mode):
    steps = episode(started(PLANT, **DIALS), ACTIONS)
    record = run(gym.make_vec(PLANT, 1, **DIALS, autoreset_mode=mode), ACTIONS, len(steps))
    assert [step[1][0] for step in record] == [step[1] for step in steps]
    *_, terminated, _, info = record[-1]
    assert (terminated[0], info["rate"][0].tolist()) == (True, steps[-1][4]["rate"].tolist())
    assert not any(step[4] for step in record[:-1])


def test_a_same_step_reset_keeps_the_last_observation_and_info():
    envs = gym.make_vec(PLANT, 6, machines=3, autoreset_mode="SameStep", **SHORT)
    first, _ = envs.reset(seed=0)
    ends = [step for step in run(envs, ACTIONS, 30) if step[2].any()]
    for seen, _, ended, _, info in ends:
        assert info.keys() == {
            x + y for x in ("", "_") for y in ("rate", "final_obs", "final_info")
        }
        assert plain([info["_final_obs"], info["final_info"]["_rate"]]) == [ended.tolist()] * 2
        assert not info["final_obs"][ended].any()
        assert (seen[ended] == first[ended]).all()
        assert ((info["final_info"]["rate"] > 0) == ended[:, None]).all()
    assert len(ends) > 5


def test_a_partial_reset_leaves_the_other_observations_as_they_were():
    envs = gym.make_vec(PLANT, 2, **DIALS, autoreset_mode="Disabled")
    before = run(envs, ACTIONS, 1)[0][0]
    after, _ = envs.reset(options={"reset_mask": np.array([True, False])})
    assert (before == after).all(axis=1).tolist() == [False, True]


@pytest.mark.parametrize("mode", MODES)
def test_a_step_limit_loses_no_reward(mode):
    def played(pay_every):
        options = {"machines": 3, "pay_every": pay_every, "max_episode_steps": 4}
        return columns(run(gym.make_vec(PLANT, 8, autoreset_mode=mode, **options), ACTIONS, 20))

    (_, rewards, terminated, truncated), (_, paid, _, _) = played(1), played(64)
    over = terminated | truncated
    assert truncated[3].any()
    assert not paid[~over].any()
    assert paid.cumsum(axis=0)[over] == pytest.approx(rewards.cumsum(axis=0)[over])


def test_an_assigned_problem_holds_from_each_plants_next_reset():
    envs = gym.make_vec(PLANT, 4, machines=2, autoreset_mode="SameStep", **SHORT)
    envs.reset(seed=0)
    envs.problem = Problem(planned_cost=1e6, failure_cost=1e7, **SHORT)
    token = envs._start_tape()
    _, rewards, ended, _ = columns(run(envs, -0.3, 30, seed=None))
    restarted = ended.cumsum(axis=0) > ended
    assert ((rewards < -100) == restarted).all()
    mixed = next(step for step, row in enumerate(restarted) if len(set(row)) == 2)
    costs = envs._read_tape(token)[mixed].problem.planned_cost
    assert ((costs == 1e6) == restarted[mixed].repeat(2)).all()


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_reset_shows_the_prior_of_an_assigned_problem(make):
    env, twin = make(PLANT, machines=2).unwrapped, make(PLANT, machines=2, scenario="vague")
    env.reset(seed=0)
    env.problem = SCENARIOS["vague"]
    env.reset(seed=0)[0][:] = 7  # an observation is the caller's to change
    assert plain(env.reset(seed=0)) == plain(twin.reset(seed=0))


def test_the_tape_has_each_machines_own_steps():
    envs = gym.make_vec(PLANT, 4, machines=3, **SHORT)
    token = envs._start_tape()
    seen, rewards, _, _ = columns(run(envs, ACTIONS, 30))
    for step, taped in enumerate(envs._read_tape(token)):
        assert -(taped.loss * taped.active).mean(axis=1) == pytest.approx(rewards[step])
        stepped = taped.active.any(axis=1)
        assert ((taped.active & ~taped.last) == seen[step, :, 2::3])[stepped].all()
        assert not (taped.last | taped.failed)[~taped.active].any()


# What the other ids meet.


@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker():
    check_env(gym.make(PLANT, **DIALS).unwrapped, skip_render_check=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dials", [{}, DIALS])
def test_the_checkers_that_render_or_need_pytorch(dials):
    from stable_baselines3.common import env_checker

    env_checker.check_env(gym.make(PLANT, **dials))
    check_env(gym.make(PLANT, **dials).unwrapped)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_continues_the_episode(clone):
    env, envs = gym.make(PLANT, **DIALS), gym.make_vec(PLANT, 2, **DIALS)
    assert plain(clone(env).reset(seed=1)) == plain(env.reset(seed=1))
    assert plain(run(clone(envs), ACTIONS, 3)) == plain(run(envs, ACTIONS, 3))
    play(env, [ACTIONS], 3)  # so that a reward is owed
    assert plain(play(clone(env), [ACTIONS], 99)) == plain(play(env, [ACTIONS], 99))
    assert plain(run(clone(envs), ACTIONS, 99, None)) == plain(run(envs, ACTIONS, 99, None))
    assert not private_modules((env, envs))


def test_a_spec_makes_the_same_plant():
    env = gym.make(PLANT, scenario="vague", **DIALS)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert plain(again.reset(seed=0)) == plain(env.reset(seed=0))


@pytest.mark.parametrize(
    ("name", "dials"),
    [("Machines16", (16, 0, 1)), ("Distractors256", (1, 256, 1)), ("PayEvery4", (1, 0, 4))],
)
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_rung_is_one_dial_on_vague(name, dials, make):
    env = make(f"AgeReplacement{name}-v0").unwrapped
    assert (env.machines, env.distractors, env.pay_every) == dials
    assert env.problem == SCENARIOS["vague"]


def test_uniform_info_always_has_the_rates():
    env = gym.make(PLANT, **DIALS, uniform_info=True)
    infos = [env.reset(seed=0)[1], *(step[4] for step in episode(env, ACTIONS))]
    assert plain(infos[:-1]) == [{"rate": [0, 0, 0]}] * (len(infos) - 1)
    assert infos[-1]["rate"].all()
    envs = gym.make_vec(PLANT, 2, **DIALS, uniform_info=True)
    for info in (envs.reset(seed=0)[1], *(step[4] for step in run(envs, ACTIONS, 50))):
        assert {key: x.shape for key, x in info.items()} == {"rate": (2, 3), "_rate": (2,)}


@pytest.mark.parametrize("mode", MODES[:2])
def test_gymnasiums_own_batch_takes_it(mode):
    options = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    envs = gym.make_vec(PLANT, 2, **DIALS, **SHORT, **options)
    assert any("rate" in step[4].get("final_info", step[4]) for step in run(envs, ACTIONS, 30))


@pytest.mark.parametrize("scenario", ["explore", "cheap_failure"])
@pytest.mark.parametrize("distractors", [0, 1])
def test_wild_actions_stay_in_the_space(scenario, distractors):
    envs = gym.make_vec(PLANT, 20, machines=16, distractors=distractors, scenario=scenario)
    actions = np.random.default_rng(0).choice([-np.inf, -1, 0, 0.99, 1, np.inf], (20, 16))
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        record = run(envs, actions, 200)
    assert all(step[0] in envs.observation_space and np.isfinite(step[1]).all() for step in record)


def test_the_picture_is_of_each_machines_replacements(monkeypatch):
    note_frames(monkeypatch, "draw_plant")
    env = started(PLANT, **DIALS, render_mode="rgb_array")
    envs = gym.make_vec(PLANT, 1, **DIALS, render_mode="rgb_array")
    token = env.unwrapped._start_tape()
    steps = episode(env, ACTIONS)
    assert plain(steps) == plain(episode(started(PLANT, **DIALS), ACTIONS))
    tape = env.unwrapped._read_tape(token)
    _, history, _, running = env.render()
    expected = [(m, step.failed[m]) for step in tape for m in np.flatnonzero(step.active)]
    assert ([entry[1:] for entry in history], running.any()) == (expected, False)
    run(envs, ACTIONS, len(steps))
    assert plain(envs.render()[0][1:]) == plain(env.render()[1:])
    env.reset(), envs.step(ACTIONS)
    assert env.render()[1] == envs.render()[0][1] == []


# It refuses what it cannot do.


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("dial", DIALS)
@pytest.mark.parametrize("value", [-1, 2.0, 2.5, "4", True, None, np.nan, [2], 10**10])
def test_a_dial_is_a_whole_number_in_its_range(make, dial, value):
    with pytest.raises(ValueError, match=f"^{dial} (must be a whole number|.*past the limit)"):
        make(PLANT, **{dial: value})


def test_the_limits():
    env = started(PLANT, machines=np.int64(4096), distractors=16_384, pay_every=10**9)
    assert env.step(np.zeros(4096))[0].shape == (3 * 4096 + 16_384,)
    for dials in ({"machines": 0}, {"pay_every": 0}, {"machines": 4097}, {"distractors": 16_385}):
        with pytest.raises(ValueError, match=next(iter(dials))):
            gym.make(PLANT, **dials)
    with pytest.raises(ValueError, match="Pass num_envs=9765 or less"):
        gym.make_vec(PLANT, 10**6, machines=1024)
    with pytest.raises(AttributeError, match="Pass machines when you make"):
        env.unwrapped.machines = 2


@pytest.mark.parametrize(
    "actions", [np.zeros((3, 2)), np.zeros(6), np.zeros(3), 0.0, np.full((2, 3), np.nan), "1"]
)
def test_a_bad_action_is_refused_and_changes_nothing(actions):
    envs = gym.make_vec(PLANT, 2, **DIALS)
    expected = run(envs, ACTIONS, 5)
    envs.reset(seed=0)
    with pytest.raises(ValueError, match=r"^action .*Pass"):
        envs.step(actions)
    assert plain(run(envs, ACTIONS, 5, None)) == plain(expected)
