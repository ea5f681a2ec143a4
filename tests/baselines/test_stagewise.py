import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from age_env import SCENARIOS, Problem
from baselines.oracle import AccuracyWarning, solve
from baselines.scoring import evaluate, simulate
from baselines.stagewise import solve_stagewise
from tests.reference import problem_of, rows
from tests.report.brute_force import BruteForce
from tests.report.sample import sampled
from tests.tiers import quick_every

solved = cache(solve_stagewise)
# Few stages count here, so the rules stop soon.
BRIEF = Problem(shape=3, failure_cost=5, discount_rate=3, prior_b=20, prior_c=20)


def prior(problem):
    return problem.prior_b, problem.prior_c


@pytest.mark.parametrize(
    "row", quick_every(3, rows("stages")), ids=lambda row: f"{row['name']}-{row['N']:g}"
)
def test_reference_table(row):
    problem = problem_of(row)
    solution = solved(problem, int(row["N"]))
    assert solution.stages == row["N"]
    assert solution.risk(*prior(problem)) == pytest.approx(row["R_1N"], rel=2e-6)
    assert solution.lower(*prior(problem)) == pytest.approx(row["W_1N"], rel=2e-6)
    assert solution.age(*prior(problem)) == pytest.approx(row["a_1N"], rel=1e-3)
    assert 0 < solution.error <= 1e-6


@pytest.mark.parametrize(
    "problem",
    quick_every(
        4,
        [
            SCENARIOS["cheap_failure"],
            SCENARIOS["costly_failure"],
            Problem(2.5, 500, 5000, 1e-5, 2e10, 2, min_age=100),
            Problem(shape=3, prior_b=1, prior_c=1, min_age=0.6),
            *map(sampled, (0, 1, 15)),
        ],
    ),
)
@pytest.mark.slow
def test_other_problems_against_brute_force(problem):
    solution, (risk, age) = solved(problem, 3), BruteForce(problem).solve(3)
    assert solution.risk(*prior(problem)) == pytest.approx(risk, rel=2e-5)
    assert solution.age(*prior(problem)) == pytest.approx(age, rel=1e-3)
    lower, _ = BruteForce(problem, "terminate").solve(3)
    assert solution.lower(*prior(problem)) == pytest.approx(lower, rel=2e-5)


@pytest.mark.parametrize("stages", [1, 2])
def test_action_risks_against_brute_force(stages):
    brute, solution = BruteForce(BRIEF), solved(BRIEF, stages)
    expected = brute.action_risks(stages, 30, 21)[0]
    np.testing.assert_allclose(solution.action_risk(30, 21, brute.ages), expected, rtol=2e-5)
    ends = solution.action_risk(30, 21, [0, np.inf])
    np.testing.assert_allclose(ends, expected[[0, -1]], rtol=2e-5)
    with pytest.raises(ValueError, match="NaN"):
        solution.action_risk(30, 21, np.nan)


def test_a_belief_that_no_episode_reaches_is_solved_for():
    solution, elsewhere = (
        solved(BRIEF, 2),
        replace(BRIEF, prior_b=0.5, prior_c=1.5, min_age=1 / 300),
    )
    for answer, last_stage in (solution.risk, "keep the age"), (solution.lower, "terminate"):
        expected, _ = BruteForce(elsewhere, last_stage).solve(2)
        assert answer(0.5, 1.5) == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("stages", [1, 2])
def test_shapes_and_pickling(stages):
    solution = solved(BRIEF, stages)
    copy = pickle.loads(pickle.dumps(solution))
    for name in "risk", "age", "lower", "__call__":
        answer = getattr(copy, name)
        assert isinstance(answer(20, 20), float)
        assert answer(20, 20) == getattr(solution, name)(20, 20)
        assert answer([[30], [40]], [20, 21, 22]).shape == (2, 3)
        assert answer([], []).shape == (0,)
        with pytest.raises(ValueError, match="b must be positive"):
            answer(-1, 1)
        with pytest.raises(ValueError, match="units of b"):
            answer(1e-300, 1)


@pytest.mark.slow
def test_the_policy_can_be_scored():
    problem = Problem(min_age=0.01)
    exact = evaluate(problem, solved(problem, 3))
    sampled_score = simulate(problem, solved(problem, 3), episodes=300, seed=0)
    assert exact.regret > 5 * sampled_score.stderr
    assert exact.regret == pytest.approx(sampled_score.regret, abs=4 * sampled_score.stderr)


@pytest.mark.slow
def test_the_most_stages_reach_the_optimum():
    solution, optimum = solve_stagewise(BRIEF, 10_000), solve(BRIEF).risk(20, 20)
    assert solution.risk(20, 20) == pytest.approx(optimum, rel=2e-6)
    assert solution.lower(20, 20) == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("rule", [20, 21])
def test_a_rule_stops_at_the_first_stage_that_meets_it(rule):
    found = solve_stagewise(BRIEF, tolerance=1e-4, rule=rule)
    assert found.converged
    b, c = 20 * np.array([[1], [1.5], [4], [100]]), np.array([20, 21, 25, 40])
    risk = found.risk(b, c)
    np.testing.assert_allclose(risk, solved(BRIEF, found.stages).risk(b, c), rtol=1e-5)
    other = solved(BRIEF, found.stages - 1).risk(b, c) if rule == 20 else found.lower(b, c)
    assert np.abs(other / risk - 1).max() <= found.gap < 1e-4

    with pytest.warns(AccuracyWarning, match=f"rule {rule} did not hold by max_stages"):
        capped = solve_stagewise(BRIEF, tolerance=1e-4, rule=rule, max_stages=found.stages - 1)
    assert (capped.stages, capped.converged) == (found.stages - 1, False)
    assert capped.gap >= 1e-4


def test_a_cap_of_one_stage():
    with pytest.warns(AccuracyWarning):
        capped = solve_stagewise(BRIEF, tolerance=1e-3, max_stages=1)
    assert capped.risk(20, 20) == solved(BRIEF, 1).risk(20, 20)


def test_rule_20_can_stop_far_from_the_optimum():
    problem = Problem()
    found = solve_stagewise(problem, tolerance=0.01)
    assert found.risk(*prior(problem)) / solve(problem).risk(*prior(problem)) - 1 > 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(({"stages": bad}, "whole number") for bad in (0, -3, 2.5, "5", True, np.nan)),
        ({"stages": 10_001}, "limit of 10,000"),
        ({}, "either stages"),
        ({"stages": 3, "tolerance": 0.1}, "not both"),
        *(({"tolerance": bad}, "tolerance must") for bad in (0, 1, -1, np.nan, "1e-3")),
        *(({"tolerance": 0.1, "rule": bad}, "20 or 21") for bad in (19, "20", None)),
        ({"tolerance": 0.1, "max_stages": 0}, "max_stages must"),
        ({"tolerance": 0.1, "max_stages": 10**9}, "limit of 10,000"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve_stagewise(Problem(), **arguments)
