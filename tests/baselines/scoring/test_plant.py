"""Scoring in the plant, against `evaluate` on each machine's own policy."""

from functools import cache, partial

import gymnasium as gym
import numpy as np
import pytest

from baselines._ranking import choice
from baselines._shared import score_agent, shared_oracle
from baselines.scoring import (
    RecordRegret,
    as_agent,
    as_policy,
    diagnose,
    evaluate,
    play,
    step_regret,
    trace,
)
from baselines.scoring._sampled import meter
from tests.baselines.scoring.faults import (
    on_one_machine,
    sound,
    tried,
)
from tests.baselines.scoring.support import BRIEF, NORMALIZED, PLANT, CountsFirstSteps, always

pytestmark = pytest.mark.usefixtures("patches")

ACTIONS = -0.6, -0.3, 0.1
MODES = "NextStep", "SameStep", "Disabled"


def plants(count, mode=None, **options):
    options = {"problem": BRIEF, "machines": 3} | options
    if count is None:
        return gym.make(PLANT, **options)
    return gym.make_vec(PLANT, count, mode, **options)


def constant(observations):
    return np.tile(ACTIONS, (len(observations), 1))


def exactly(agent, problem=BRIEF):
    return evaluate(problem, as_policy(agent, gym.make(NORMALIZED, problem=problem)))


@cache
def truth():
    scores = [exactly(always(action)) for action in ACTIONS]
    return np.mean([(each.risk, each.regret) for each in scores], axis=0)


@pytest.mark.parametrize("mode", MODES)
def test_the_regret_and_the_losses_are_the_means_of_the_machines(mode):
    run = play(constant, plants(500, autoreset_mode=mode, distractors=2, pay_every=3), 2000)
    risk, regret = truth()
    assert abs(run.regret - regret) < 3.5 * run.stderr
    assert run.stderr < 0.03 * regret  # what a benchmark's score asks for
    assert abs(run.losses.mean() - risk) < 3.5 * run.losses.std() / 2000**0.5


def test_one_machine_scores_as_the_normalized_id():
    plant = play(sound, plants(100, machines=1, pay_every=4), 100)
    plain = play(sound, gym.make_vec(NORMALIZED, 100, problem=BRIEF), 100)
    assert np.array_equal(plant.losses, plain.losses)
    assert plant.regret == pytest.approx(plain.regret, rel=1e-9)


@pytest.mark.parametrize("count", [None, 5])
@pytest.mark.parametrize("dials", [{}, {"machines": 1, "distractors": 40}, {"pay_every": 4}])
def test_the_oracle_has_no_regret_at_any_dial(count, dials):
    env = plants(count, **dials)
    assert abs(play(as_agent(shared_oracle(BRIEF), env), env, 10).regret) < 1e-5


@pytest.mark.parametrize(
    "make",
    [
        partial(plants, None),
        partial(plants, 3, "sync"),
        partial(plants, 50, autoreset_mode="SameStep"),
        pytest.param(partial(plants, 2, "async"), marks=pytest.mark.slow),
    ],
)
def test_the_weights_fit_the_machine_that_each_extra_episode_picks(make, monkeypatch):
    monkeypatch.setattr(meter, "Advantages", CountsFirstSteps)
    env = make()
    run = play(lambda seen: np.ones((len(seen), 3)), env, 200)
    assert abs(run.regret - 1) < 4 * run.stderr < 0.06
    env.close()


def test_the_weights_hold_for_an_agent_that_couples_its_machines():
    # It suffers whenever another machine has ended, as most have late in an extra episode.
    def agent(seen):
        return np.where(seen[:, 2::3].all(axis=1, keepdims=True), -0.4, 0.9).repeat(3, axis=1)

    env = RecordRegret(plants(4000), per_step=False)
    observations, _ = env.reset(seed=1)
    regrets = np.full(4000, np.nan)
    while np.isnan(regrets).any():
        observations, _, over, _, info = env.step(agent(observations))
        if over.any():
            regrets = np.where(over & np.isnan(regrets), info["episode_regret"], regrets)
    run = play(agent, plants(4000))
    assert abs(run.regret - regrets.mean()) < 3.5 * np.hypot(run.stderr, regrets.std() / 4000**0.5)


@pytest.mark.parametrize("count", [None, 4])
def test_a_trace_has_an_axis_of_machines(count):
    env = plants(count)
    steps = trace(constant, env, 12)
    running, seen = steps["running"], steps["observation"].reshape(-1, 3, 3)
    for name in ("b", "c", "t", "age", "best_age", "best_action", "discount", "regret"):
        assert steps[name].shape == running.shape == steps["action"].shape
    assert np.array_equal(running, seen[..., 2] == 1)
    assert not running.all()
    assert np.array_equal(np.isnan(steps["b"]), ~running)
    assert not steps["regret"][~running].any()
    b, c, age = (steps[name][running] for name in ("b", "c", "age"))
    assert np.log(c) / 2 == pytest.approx(seen[running][:, 1], abs=1e-6)
    assert 3 * steps["regret"][running] == pytest.approx(step_regret(BRIEF, b, c, age))
    run = play(constant, env, 12)
    assert steps["regret"].sum() / 12 == pytest.approx(run.regret)
    assert -np.bincount(steps["episode"], steps["reward"]) == pytest.approx(run.losses)


def test_a_trace_labels_each_machine_with_the_oracles_action():
    env = plants(2, distractors=5)
    steps = trace(as_agent(shared_oracle(BRIEF), env), env, 6)
    assert steps["action"] == pytest.approx(steps["best_action"], abs=1e-4)


@pytest.mark.parametrize("count", [None, 4])
def test_recorded_regret_is_that_of_the_trace(count):
    recorded = []

    def note(env):
        step = env.step
        env.step = lambda action: recorded.append(step(action)) or recorded[-1]
        return env

    steps = trace(constant, note(RecordRegret(plants(count))), count or 1)
    infos = [outcome[4] for outcome in recorded]
    own = steps["regret"][steps["episode"] == 0].sum(axis=1)
    shares = [np.ravel(info["regret"])[0] for info in infos[: len(own)]]
    assert shares == pytest.approx(own)
    assert np.ravel(infos[len(own) - 1]["episode_regret"])[0] == pytest.approx(own.sum())


def test_a_diagnosis_splits_the_regret_of_play_through_a_wrapper():
    env = gym.wrappers.vector.TransformAction(plants(200), np.negative)
    found = diagnose(lambda seen: -constant(seen), env, 200)
    assert found.regret == play(constant, plants(200), 200).regret
    assert found.too_early + found.too_late == pytest.approx(found.regret)
    assert found.by_failures.sum() == pytest.approx(found.regret)


def test_a_time_limit_is_reported_while_any_machine_runs():
    with pytest.warns(UserWarning, match="short"):
        play(constant, plants(20, max_episode_steps=3), 20)


def test_a_plant_and_a_wrapped_batch_are_scored_by_play():
    def negated(count):
        batch = gym.make_vec(NORMALIZED, count, problem=BRIEF)
        return gym.wrappers.vector.TransformAction(batch, np.negative)

    for agent, make, regret in [
        (constant, plants, truth()[1]),
        (always(0.6), negated, exactly(always(-0.6)).regret),
    ]:
        found = score_agent("", agent, make, 200)
        assert found.method == "play"
        assert abs(found.regret - regret) < 3.5 * found.error


def test_long_episodes_of_a_plant_are_scored_from_fewer(monkeypatch):
    def noting(agent, env, episodes, seed):
        counts.append(episodes)
        return play(agent, env, episodes, seed)

    counts = []
    monkeypatch.setattr(choice, "play", noting)
    monkeypatch.setattr(choice, "_MOST_ROUGH_WORK", 20_000)
    for action in (0.0, -1.0):
        found = score_agent("", always(action), partial(plants, machines=1), 200)
        assert abs(found.regret - exactly(always(action)).regret) < 3.5 * found.error
    usual, fewer = counts
    assert fewer < usual == 200


@pytest.mark.slow
def test_the_interval_holds_for_an_agent_that_is_wrong_on_one_machine():
    """coverage_study.py has one whose fault comes late."""
    sample = partial(play, on_one_machine(always(0.3), 3), plants(500), 500)
    truth = (2 * exactly(sound).regret + exactly(always(0.3)).regret) / 3
    errors, stderrs, warned = tried(sample, truth, range(150))
    assert np.mean(abs(errors) < 1.96 * stderrs) >= 0.9
    assert warned.mean() <= 0.1
    assert np.std(errors / stderrs) == pytest.approx(1, abs=0.2)
