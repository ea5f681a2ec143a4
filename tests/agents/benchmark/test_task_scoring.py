"""What a task does with the agents and the numbers that it is given."""

import copy
import json
import math
import multiprocessing
import pickle
import warnings
from dataclasses import replace
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from age_env import SCENARIOS, Problem
from agents._measure import Curve, Estimate, Scorer
from agents._tracks import CONTROL, TRACKS, Scenario
from agents.benchmark import Task
from agents.sb3 import VecEnvAdapter
from baselines.oracle import solve
from baselines.scoring import as_policy, evaluate

SCORER = Scorer(CONTROL, CONTROL.scenario("default"))


def constant(action):
    return lambda observations: np.full((len(observations), 1), action)


@cache
def true_regret(action, problem=Problem()):  # noqa: B008
    env = gym.make("AgeReplacementNormalized-v0", problem=problem)
    return evaluate(problem, as_policy(constant(action), env)).regret


@pytest.fixture
def scorings(monkeypatch):
    """Stands in for the quick score: an agent's regret is its action. Lists those scored."""
    scored = []

    def quick(scorer, agent):
        scored.append(float(agent(np.zeros((1, 2)))[0, 0]))
        return Estimate(scored[-1], 0.0, "evaluate")

    monkeypatch.setattr(Scorer, "quick", quick)
    return scored


# The curve


@pytest.mark.parametrize(("track", "count"), [("control", 16), ("family", 3)])
def test_points_are_evenly_spaced_in_log_steps(track, count, scorings):
    curve = Curve(Scorer(TRACKS[track], TRACKS[track].columns[0]), 25_600)
    for steps in range(25_601):
        curve.offer(steps, constant(0))
    steps = [point["steps"] for point in curve.points]
    assert [*steps, 25_600] == pytest.approx(np.geomspace(100, 25_600, count + 1), abs=1)
    assert len(scorings) == count


@pytest.mark.parametrize("track", ["control", "memory"])
def test_a_point_holds_the_true_regret_within_its_error(track):
    task = Task(Problem(), 0, 256, track)
    task.steps_taken = 1
    agent = constant(-1 / 3)
    assert task.offer(agent) is None
    (point,) = task._journal.curve.points
    # On the memory id, this action is a fixed age.
    truth = true_regret(-1 / 3) if track == "control" else evaluate(Problem(), fixed_age).regret
    assert abs(point["regret"] - truth) <= 3 * point["error"] < 0.6 * truth
    assert point["method"] == ("evaluate" if track == "control" else "play")


def test_a_point_on_many_problems_holds_their_mean_regret_within_its_error():
    family = TRACKS["family"]
    scorer = Scorer(family, replace(family.columns[0], group=family.columns[0].group[:3]))
    truth = np.mean([true_regret(-0.2, problem) for problem in scorer.scenario.problems])
    found = scorer.quick(constant(-0.2))
    assert abs(found.regret - truth) < 3 * found.error < 0.5 * truth
    assert found.method == "play"


def fixed_age(b, c, t):
    return 0.26


def test_regret_is_for_tuning_seeds_alone():
    assert Task(Problem(), 100, 1).regret(constant(0)) == pytest.approx(true_regret(0))
    with pytest.raises(ValueError, match="for tuning seeds"):
        Task(Problem(), 99, 1).regret(constant(0))


def test_on_a_menu_a_policy_and_an_agent_are_held_to_the_same_optimum(monkeypatch):
    problem = Problem(discount_rate=1)
    column = Scenario("few", problem, options={"actions": 4})
    monkeypatch.setitem(TRACKS, "control", replace(CONTROL, columns=(column,)))
    env = gym.make("AgeReplacementNormalized-v0", problem=problem, actions=4)
    best = solve(problem, menu=env.unwrapped.menu).risk(problem.prior_b, problem.prior_c)
    for agent in (first_action, as_policy(first_action, env)):
        record = Task(problem, 0, 1).submit(agent)
        assert record["risk"] / (1 + record["regret"]) == pytest.approx(best, rel=1e-4)


def test_an_agent_that_took_an_id_with_a_menu_is_held_to_the_tracks_optimum():
    task = Task(problem := Problem(discount_rate=1), 0, 1)
    task.make_env(env_id="AgeReplacementDiscrete-v0")
    record, best = task.submit(first_action), solve(problem).risk(problem.prior_b, problem.prior_c)
    assert record["departures"] == ["env_id"]
    assert record["risk"] / (1 + record["regret"]) == pytest.approx(best, rel=1e-6)


def first_action(observations):
    return np.zeros(len(observations), int)


# Metrics


@given(st.integers(1, 3000))
def test_a_metric_is_thinned_evenly_and_keeps_its_ends(count):
    curve = Curve(SCORER, 1)
    for steps in range(count):
        curve.log(steps, loss=steps / 3)
    steps, values = np.transpose(curve.metrics["loss"])
    assert steps == pytest.approx(np.linspace(0, count - 1, min(count, 32)), abs=count / 100)
    assert (steps[0], steps[-1]) == (0, count - 1)
    assert values == pytest.approx(steps / 3, rel=5e-4)


def test_metrics_reach_the_record_from_copies_and_other_processes():
    task = Task(Problem(), 0, 100)
    task.log(loss=torch.ones(1, requires_grad=True) / 4, steps=np.int64(3))
    task.steps_taken = 5
    copy.deepcopy(task).log(loss=math.nan)
    child = multiprocessing.get_context("fork").Process(target=task.log, kwargs={"r2": 1 / 3})
    child.start()
    child.join()
    record = task.submit(constant(-0.35))
    assert record["metrics"] == {
        "loss": [[0, 0.25], [5, None]],
        "steps": [[0, 3]],
        "r2": [[5, 1 / 3]],
    }
    assert record["format_version"] == 4
    json.dumps(record, allow_nan=False)


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        ({"loss": "0.3"}, "must be one number"),
        ({"loss": None}, "must be one number"),
        ({"loss": np.ones(2)}, "must be one number"),
        ({"loss": torch.ones(2)}, "must be one number"),
        ({"regret": 1}, "is the learning curve"),
        ({"a\nb": 1}, "cannot name a metric"),
        ({f"m{each}": 1 for each in range(100)}, "at most 100 metrics"),
    ],
)
def test_a_bad_metric_is_refused_and_nothing_is_kept(metrics, message):
    task = Task(Problem(), 0, 100)
    with pytest.raises(ValueError, match=message):
        task.log(good=1, **metrics)
    assert task._journal.curve.metrics == {}


# What may be scored


class Net(torch.nn.Module):
    def forward(self, observations):
        return torch.tanh(observations[:, :1]) * 0 - 0.35


class Recurrent(torch.nn.Module):
    def forward(self, x, h, done): ...

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full((len(observation), 1), -0.35), None


def decorated(function):
    return lambda *arguments: function(*arguments)


@pytest.mark.parametrize(
    "make",
    [
        Net,
        Recurrent,
        lambda: decorated(constant(-0.35)),
        lambda: lambda seen, gain=1, shift=0: gain * seen[:, :1] * 0 - 0.35 + shift,
        lambda: torch.jit.trace(Net(), torch.zeros(3, 2)),
        pytest.param(lambda: torch.compile(Net(), backend="eager"), marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_whatever_play_takes_is_scored(make):
    record = Task(Problem(), 0, 1).submit(make())
    assert record["regret"] == pytest.approx(true_regret(-0.35), abs=1e-5)


def test_a_module_is_scored_through_predict_where_the_belief_is_hidden():
    assert Task(Problem(), 100, 1, "memory").regret(Recurrent()) > 0


@pytest.mark.parametrize(
    "policy",
    [
        lambda x, y, z=0: 1,
        lambda b, *_: 0.5 * b**0.25,
        lambda *state: 1,
        lambda b, c=1, t=0: 0.5 * (b / c) ** 0.25,
        decorated(fixed_age),
        np.vectorize(fixed_age),
    ],
)
def test_a_policy_is_found_out_by_calling_it(policy):
    assert SCORER.is_policy(policy)


def test_what_answers_in_both_ways_or_in_neither_is_not_scored_in_silence():
    with pytest.warns(UserWarning, match="answers both as"):
        assert not SCORER.is_policy(lambda b, *_: np.full(len(b), 0.5))
    with pytest.raises(ValueError, match=r"ZeroDivisionError.*takes 1 positional"):
        SCORER.is_policy(lambda seen: 1 / 0)
    with pytest.raises(ValueError, match="None is not an agent"):
        Task(Problem(), 0, 1).submit(None)


def test_a_run_takes_one_agent_and_then_counts_no_more():
    task = Task(Problem(), 0, 10)
    env = task.make_env(10)
    env.reset(seed=0)
    env.step(np.zeros((10, 1)))
    with pytest.raises(ValueError, match="a copy of the task"):
        copy.copy(task).submit(fixed_age)
    assert task.submit(fixed_age)["steps"] == 10
    env.step(np.zeros((10, 1)))
    assert task.steps_taken == 10
    for late in (task.submit, task.offer, lambda _: task.log(loss=1)):
        with pytest.raises(ValueError, match="its agent was submitted"):
            late(fixed_age)


# The final score against the ages that were applied in training


class Shifts(gym.Wrapper):
    def step(self, action):
        return self.env.step(action - 0.35)


def shifted(batch):
    return gym.wrappers.vector.TransformAction(batch, lambda actions: actions - 0.35)


def trained(task, env, action=0.0, noise=0.0):
    """The task, after a constant action has used up its budget."""
    env.reset(seed=0)
    random = np.random.default_rng(0)
    while task.steps_taken < task.steps:
        over = env.step(action + noise * random.normal(size=env.action_space.shape))[2]
        if over is True:
            env.reset()
    env.close()
    return task


@pytest.mark.parametrize(
    "make",
    [
        lambda task: Shifts(task.make_env()),
        lambda task: shifted(task.make_env(64)),
        pytest.param(
            lambda task: task.make_env(2, wrappers=[Shifts], vectorization_mode="async"),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_wrapper_that_scoring_lacks_is_warned_of(make):
    task = Task(Problem(), 0, 3000)
    trained(task, make(task))
    with pytest.warns(UserWarning, match="likely cause is a wrapper") as caught:
        record = task.submit(constant(0))
    assert record["warnings"] == [str(caught[0].message)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("track", "scenario"), [("family", "test"), ("scale", "machines_4"), ("memory", "default")]
)
def test_so_it_is_on_other_tracks(track, scenario):
    task = Task(TRACKS[track].scenario(scenario).problem, 0, 20_000, track, scenario=scenario)
    env = task.make_env(64)
    trained(task, shifted(env))
    with pytest.warns(UserWarning, match="likely cause is a wrapper"):
        task.submit(lambda seen: np.full((len(seen), *env.single_action_space.shape), 0.6))


@pytest.mark.parametrize(
    ("env_id", "action"), [("AgeReplacementNormalized-v0", -0.1), ("AgeReplacement-v0", 0.7)]
)
def test_the_applied_ages_have_the_regret_of_the_agent_that_applied_them(env_id, action):
    task = Task(Problem(), 0, 200_000)
    trained(task, task.make_env(64, env_id), action)
    regret, error = task._journal.applied.late_regret(task.steps_taken)
    truth = true_regret(action) if action < 0 else evaluate(Problem(), lambda *_: action).regret
    assert abs(regret - truth) < 3 * error < 0.7 * truth


@pytest.mark.parametrize(
    ("scenario", "action", "noise"),
    [("default", -0.35, 0.3), ("default", 0, 0), ("explore", -0.5, 0), ("vague", -0.3, 0.05)],
)
def test_an_agent_that_acts_as_it_trained_gets_no_warning(scenario, action, noise):
    task = Task(SCENARIOS[scenario], 0, 2000)
    trained(task, task.make_env(wrappers=[gym.Wrapper]), action, noise)
    assert "warnings" not in task.submit(constant(action))


def test_score_through_mends_the_score_the_curve_and_the_warning():
    task = Task(Problem(), 0, 3000)
    task.score_through(shifted)
    trained(task, shifted(task.make_env(64))).offer(constant(0))
    with pytest.raises(ValueError, match="scores through wrappers"):
        task.submit(fixed_age)
    record = task.submit(constant(0))
    for score in (record, *record["curve"]):
        assert score["regret"] == pytest.approx(true_regret(-0.35), abs=3 * score["error"])
    assert (len(record["curve"]), record.get("warnings")) == (1, None)


def test_a_trained_normalizer_is_scored_through_and_left_as_it_was():
    task = Task(Problem(), 100, 5000)
    env = gym.wrappers.vector.NormalizeObservation(task.make_env(64))
    trained(task, env, -0.35)
    mean, spread = env.obs_rms.mean.copy(), np.sqrt(env.obs_rms.var)

    def wrap(batch):
        wrapped = gym.wrappers.vector.NormalizeObservation(batch)
        wrapped.obs_rms = env.obs_rms
        return wrapped

    def agent(seen):
        return -0.3 + 0.2 * np.tanh(seen[:, 1:])

    bare, truth = map(task.regret, (agent, lambda seen: agent((seen - mean) / spread)))
    task.score_through(wrap)
    task.offer(agent)
    (point,) = task._journal.curve.points
    assert abs(point["regret"] - truth) < 3 * point["error"] < abs(bare - truth)
    assert np.array_equal(env.obs_rms.mean, mean)


@pytest.mark.parametrize("mode", ["sync", None])
def test_wrappers_get_a_batch_that_resets_as_theirs_did_in_training(mode):
    task = Task(Problem(), 100, 1)
    task.make_env(2, autoreset_mode="SameStep", vectorization_mode=mode)
    task.score_through(lambda batch: VecEnvAdapter(shifted(batch)))
    assert task.regret(constant(0)) == pytest.approx(true_regret(-0.35), rel=0.25)


def test_score_through_may_make_a_batch_of_single_wrapped_environments():
    task = Task(Problem(), 0, 1)
    task.steps_taken = 1
    task.score_through(lambda batch: task.make_env(min(batch.num_envs, 8), wrappers=[Shifts]))
    task.offer(constant(0))
    (point,) = task._journal.curve.points
    assert point["regret"] == pytest.approx(true_regret(-0.35), abs=3 * point["error"])
    assert task.steps_taken == 1


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda kept: None, "returned None"),
        (shifted, "the same environment each time"),
        (lambda kept: gym.make_vec("AgeReplacementNormalized-v0", 2, shape=3), "another problem"),
        (lambda kept: gym.make_vec("AgeReplacementMemory-v0", 2), "another problem, id"),
    ],
)
def test_score_through_cannot_change_the_task_or_disturb_the_training(other, message):
    task = Task(Problem(), 100, 1)
    kept = task.make_env(2)
    task.score_through(lambda batch: other(kept))
    with pytest.raises(ValueError, match=message):
        task.regret(constant(0))
    assert not kept.closed


# checkpoint, for released files


def test_checkpoint_tells_the_regret_on_tuning_seeds_alone():
    assert Task(Problem(), 99, 16).checkpoint(constant(0)) is None
    regret = Task(Problem(), 100, 16).checkpoint(constant(0))
    assert json.loads(json.dumps(regret)) == pytest.approx(true_regret(0))
    assert type(pickle.loads(pickle.dumps(regret))) is float


def test_checkpoints_that_are_kept_are_each_scored_at_once(scorings):
    task, actions = Task(Problem(), 100, 16), [*np.random.default_rng(0).random(50)]
    agents = sorted(map(constant, actions), key=task.checkpoint)
    assert [agent([0])[0, 0] for agent in agents] == sorted(actions)
    task, weights, history = Task(Problem(), 100, 16), np.zeros(1), []
    for weights[0] in actions:
        history.append(task.checkpoint(lambda seen: constant(weights[0])(seen)))
    assert history == actions


def test_checkpoints_that_come_seldom_are_plain_numbers(scorings):
    task = Task(Problem(), 100, 3000)
    for _ in range(30):
        task.steps_taken += 100
        assert json.dumps(task.checkpoint(constant(0.25))) == "0.25"


def test_checkpoints_that_are_dropped_cost_little_and_can_still_be_read(scorings):
    task = Task(Problem(), 100, 16)
    with warnings.catch_warnings(action="error"):
        for _ in range(2000):
            task.checkpoint(constant(0))
    assert len(scorings) == 8
    with pytest.warns(UserWarning, match="put off this scoring"):
        assert 0.2 < task.checkpoint(constant(0.25)) < 0.3
    with warnings.catch_warnings(action="ignore"):
        assert f"{1 - task.checkpoint(constant(0.25)):.0%}" == "75%"
        assert np.sqrt(task.checkpoint(constant(0.25))) == 0.5
        assert min([0.3, 0.1, 0.2], key=lambda each: task.checkpoint(constant(each))) == 0.1
