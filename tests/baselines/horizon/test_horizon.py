import json
import math
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from age_env import Problem
from baselines.horizon import _grid as grid
from baselines.horizon import solve_horizon
from baselines.oracle import AccuracyWarning, solve
from tests.luck import mean_loss
from tests.public import age_dp
from tests.reference import problem_of, rows
from tests.tiers import quick_every

DEFAULT = Problem()
UNDISCOUNTED = Problem(shape=3, discount_rate=0, prior_b=2, prior_c=2)


@pytest.fixture(scope="module")
def solution():
    return solve_horizon(DEFAULT, horizon=2.0, spares=3, downtime_cost=20.0)


def first_risk(solution):
    return solution.risk(solution.problem.prior_b, solution.problem.prior_c, 0, solution.spares)


def by_enumeration(problem, horizon, loss, steps=1200):
    """The risk of two items, from every pair of ages on a uniform grid. No interpolation."""
    k, alpha = problem.shape, problem.discount_rate
    times = np.arange(2 * steps + 1) / (2 * steps) * horizon  # the odd ones are for failures
    stop = np.array([loss(t) for t in np.minimum(times, np.nextafter(horizon, 0))])

    def run(b, c, start, after_planned, after_failure, stride):
        ages = times[: len(times) - start]
        alive, discount = (1 + ages**k / b) ** -c, np.exp(-alpha * times[start:])
        failed = problem.failure_cost * discount + after_failure[start:]
        if stride == 2:
            mean = failed[1::2]
        else:
            # A jump of L lies on a node, and L takes the value of its right there.
            jumps = np.abs(np.diff(stop[start:])) > 1
            mean = np.where(jumps, failed[:-1], (failed[:-1] + failed[1:]) / 2)
        failures = np.r_[0, np.cumsum(-np.diff(alive[::stride]) * mean)]
        planned = (alive * (problem.planned_cost * discount + after_planned[start:]))[::stride]
        allowed = ages[::stride] >= problem.effective_min_age - 1e-12
        return (failures + planned)[allowed].min(initial=min(stop[start], failures[-1]))

    b, c = problem.prior_b, problem.prior_c
    last = np.array([run(b + t**k, c + i % 2, i, stop, stop, 1) for i, t in enumerate(times)])
    return run(b, c, 0, last, last, 2)


@pytest.mark.parametrize("row", rows("horizon"))
def test_matches_the_reference(row):
    found = solve_horizon(problem_of(row), row["horizon"], int(row["spares"]), row["downtime_cost"])
    assert found.error <= 1e-3
    # The table is rounded to five digits.
    assert first_risk(found) == pytest.approx(row["risk"], rel=min(1e-3, found.error + 1e-4))


@pytest.mark.parametrize(
    ("problem", "loss"),
    quick_every(
        2,
        [
            (Problem(shape=1.2, failure_cost=3, prior_b=1, prior_c=1), lambda s: 9 * (2 - s)),
            (Problem(shape=12, failure_cost=200, prior_b=1e4, prior_c=1e4), lambda s: 50 * (2 - s)),
            (Problem(shape=2, discount_rate=3, prior_b=0.1, prior_c=0.1), lambda s: 4.0),
            (replace(UNDISCOUNTED, min_age=0.9), lambda s: 15 * (2 - s)),
            (DEFAULT, lambda s: 30.0 if s < 1.25 else 0.0),
            (DEFAULT, lambda s: 40 * max(0, 1.25 - s)),
            (DEFAULT, lambda s: 20 * (2 - s) - 4),
        ],
    ),
    ids=["slow wear", "sharp wear", "steep discount", "min_age", "jump", "kink", "salvage"],
)
def test_matches_enumeration_within_its_error(problem, loss):
    found = solve_horizon(problem, 2, 2, terminal_loss=loss)
    assert found.error <= 1e-3
    truth = by_enumeration(problem, 2, loss)
    assert first_risk(found) == pytest.approx(truth, rel=found.error + 1e-5)


def test_a_later_state_is_a_problem_of_its_own(solution):
    later = replace(DEFAULT, prior_b=0.25 + 0.4**4, prior_c=1.25, min_age=0.01)
    truth = by_enumeration(later, 1.6, lambda s: 200 * (math.exp(-0.1 * s) - math.exp(-0.16)))
    risk = solution.risk(later.prior_b, later.prior_c, 0.4, 2)
    assert risk == pytest.approx(math.exp(-0.04) * truth, rel=1e-3)


@pytest.mark.slow
def test_is_within_the_tolerance_where_one_more_item_starts_to_pay():
    problem, horizon = Problem(8, 1, 100, 0, 2, 2), 3.0
    found = solve_horizon(problem, horizon, 5, 50.0)
    # From one table for all plans, on 593 times, with this state as the prior: good to 5e-4.
    assert found.risk(2.0127, 2, 0.8549, 3) == pytest.approx(21.743, rel=5e-4)
    for time_left in (1.3, 1.4, 1.5):
        later = replace(problem, prior_b=2.05, prior_c=3, min_age=0.01)
        truth = by_enumeration(later, time_left, lambda s, end=time_left: 50 * (end - s), 600)
        assert found.risk(2.05, 3, horizon - time_left, 2) == pytest.approx(truth, rel=1e-3)


def test_its_error_covers_the_states_of_random_episodes():
    task = {"horizon": 2.0, "spares": 4, "downtime_cost": 4.0}
    env, states = gym.make("AgeReplacementHorizon-v0", problem=UNDISCOUNTED, **task), []
    for seed, ages in enumerate(np.random.default_rng(1).uniform(0.05, 1, (300, 3))):
        env.reset(seed=seed)
        for age in ages:
            state, _, done, _, _ = env.step(np.array([age, -1], np.float32))
            if done:
                break
            states.append(state)
    loose, tight = (solve_horizon(UNDISCOUNTED, **task, tolerance=x) for x in (5e-3, 4e-4))
    change = loose.risk(*np.transpose(states)) / tight.risk(*np.transpose(states)) - 1
    assert 0 < np.abs(change).max() < loose.error <= 5e-3


@pytest.mark.slow
def test_a_long_horizon_with_many_spares_approaches_the_oracle():
    problem = Problem(shape=2.5, discount_rate=1.5, prior_b=2, prior_c=2)
    found, oracle = solve_horizon(problem, 7, 30, downtime_cost=50), solve(problem)
    assert first_risk(found) == pytest.approx(oracle.risk(2, 2), rel=1e-3)
    assert found.age(2, 2, 0, 30) == pytest.approx(oracle.age(2, 2), rel=1e-2)
    assert found.risk(2, 2, 0, 3) > 1.1 * oracle.risk(2, 2)


@pytest.mark.parametrize(
    ("problem", "task"),
    quick_every(
        3,
        [
            (DEFAULT, {"horizon": 2, "spares": 3}),
            (UNDISCOUNTED, {"horizon": 3, "spares": 5, "downtime_cost": 4}),
            (DEFAULT, {"horizon": 2, "spares": 2, "terminal_loss": lambda s: 30.0 * (s < 1.25)}),
        ],
    ),
)
def test_its_mean_loss_in_the_environment_is_its_risk(problem, task):
    found = solve_horizon(problem, **task)
    loss, error = mean_loss("AgeReplacementHorizon-v0", found.act, 2000, problem=problem, **task)
    assert abs(loss - first_risk(found)) < 4 * error + found.error * loss < 0.005 * loss


@pytest.mark.parametrize("deadline", [1.1, 1.25, 4 / 3])
def test_an_action_aimed_at_a_jump_in_the_loss_lands_past_it(deadline):
    found = solve_horizon(DEFAULT, 2, 1, terminal_loss=lambda s: 30.0 * (s < deadline))
    t = np.linspace(deadline - 0.7, deadline - 0.5, 200)
    end = t + found.act(np.stack(np.broadcast_arrays(0.25, 0.25, t, 1), axis=-1))[:, 0]
    assert ((deadline <= end) & (end < deadline + 1e-5)).all()


def test_acts_within_the_action_space(solution):
    env = gym.make("AgeReplacementHorizon-v0")
    for seed in range(5):
        observation, done = env.reset(seed=seed)[0], False
        while not done:
            action = solution.act(observation)
            assert action in env.action_space
            observation, _, done, _, _ = env.step(action)


def test_the_age_depends_on_the_time_and_the_spares(solution):
    ages = solution.age(0.25, 0.25, [[0], [0.5], [1.9]], [2, 3])
    assert ages[0, 0] > ages[0, 1] > ages[1, 1]
    assert (ages[2] == math.inf).all()


def test_stops_when_failures_have_shown_that_downtime_is_cheaper():
    found = solve_horizon(UNDISCOUNTED, 1.5, 6, downtime_cost=5)
    assert found.stops(2.01, [2, 7], 0.3, 1).tolist() == [False, True]
    assert found.risk(2.01, 7, 0.3, 1) == pytest.approx(5 * 1.2)
    assert found.act([2.01, 7, 0.3, 1])[1] > 0


def test_the_ends_of_an_episode(solution):
    assert solution.risk(9, 3, 1, 0) == pytest.approx(200 * (math.exp(-0.1) - math.exp(-0.2)))
    assert solution.risk(1, 0.25, [2, 5, math.inf], 3).tolist() == [0, 0, 0]
    assert solution.stops(1, 0.25, 2, 3) is True
    assert solution.risk([], 0.25, 0, 3).shape == (0,)


def test_survives_pickling(solution):
    assert first_risk(pickle.loads(pickle.dumps(solution))) == first_risk(solution)


@settings(max_examples=6)
@given(st.floats(1.05, 8), st.floats(1.2, 1000), st.floats(0.1, 100), st.floats(-6, 6))
def test_spares_never_hurt_and_units_do_not_matter(shape, failure_cost, c, log_unit):
    unit = 10**log_unit
    problem = Problem(shape=shape, failure_cost=failure_cost, prior_b=c, prior_c=c)
    risks = solve_horizon(problem, 1.5, 2, 2 * failure_cost).risk(c, c, 0, [0, 1, 2])
    assert (risks[1:] <= risks[:-1] * (1 + 1e-3)).all()
    scaled = Problem(shape, unit, unit * failure_cost, 0.1 / unit, c * unit**shape, c)
    found = solve_horizon(scaled, 1.5 * unit, 2, 2 * failure_cost)
    assert first_risk(found) / unit == pytest.approx(risks[-1], rel=1e-6)


def test_says_so_when_it_misses_the_tolerance(monkeypatch):
    monkeypatch.setattr(grid, "_MOST_NODES", 25)
    with pytest.warns(AccuracyWarning, match="not the tolerance of 1e-05"):
        found = solve_horizon(DEFAULT, 2, 3, tolerance=1e-5)
    assert not found.converged
    assert abs(first_risk(found) / 6.266 - 1) < found.error


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ((0.2, 0.25, 0, 3), "not solved"),
        ((17, 0.25, 0, 3), "not solved"),
        ((1, 0.5, 1, 1), "not solved"),
        ((1, 2.25, 1, 2), "not solved"),
        ((1, 0.25, 0, 4), "from 0 to the 3"),
        ((1, 0.25, 0, 1.5), "whole number"),
        ((1, 0.25, -1, 1), "t must be"),
        ((1, 0.25, math.nan, 1), "t must be"),
        ((math.nan, 0.25, 0, 1), "b must be"),
        (([1, 2], 0.25, [0, 1, 1], 1), "do not broadcast"),
    ],
)
def test_refuses_a_state_that_it_has_not_solved(solution, state, message):
    with pytest.raises(ValueError, match=message):
        solution.risk(*state)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem": "default"}, "must be a Problem"),
        ({"horizon": 0}, "horizon must be above 0"),
        ({"horizon": 1e4}, "limits of 0 to 500"),
        ({"spares": 0}, "whole number"),
        ({"spares": 10**9}, "limit of 200"),
        ({"tolerance": 1e-12}, "limits of 1e-05"),
        ({"terminal_loss": lambda s: math.nan}, "must be finite"),
        ({"terminal_loss": lambda s: 1e300}, "unit of money"),
        ({"problem": Problem(shape=1e300)}, "size of the grid"),
        ({"problem": UNDISCOUNTED, "horizon": 1e200}, "size of the grid"),
        ({"problem": Problem(shape=30), "horizon": 1000, "spares": 200}, "size of the grid"),
    ],
)
def test_refuses_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        solve_horizon(**{"problem": DEFAULT, "horizon": 2, "spares": 3} | changes)


def test_the_command_prints_json(capsys):
    assert age_dp(["horizon", "--spares", "1", "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["risk"] == pytest.approx(16.579, rel=1e-3)
    assert (document["age"], document["stop"]) == (None, False)


def test_the_command_prints_a_table_and_plots(capsys, tmp_path):
    path = tmp_path / "horizon.svg"
    assert age_dp(["horizon", "--spares", "2", "--downtime-cost", "0.5", "--plot", str(path)]) == 0
    assert "t = 1.5" in capsys.readouterr().out
    assert "<svg" in path.read_text()


def test_the_command_gives_one_line_for_a_mistake(capsys):
    assert age_dp(["horizon", "--spares", "500"]) == 2
    assert capsys.readouterr().err.count("\n") == 1
