import math
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from age_env import SCENARIOS, Problem
from baselines._bellman import grid, newton, refined_table
from baselines._bellman.sweep import sweep
from baselines._bellman.table import Table
from baselines.adapting import solve_adapting
from baselines.heuristics import clairvoyant_risk
from baselines.known_rate import solve_known_rate
from baselines.oracle import AccuracyWarning, solve
from baselines.stagewise import solve_stagewise
from tests.public import oracle_of
from tests.reference import problem_of, rows
from tests.tiers import quick_every


@pytest.mark.parametrize("row", rows("optimum"), ids=lambda row: row["name"])
def test_matches_the_reference_optimum(row):
    oracle, prior = oracle_of(problem_of(row)), (row["prior_b"], row["prior_c"])
    assert oracle.converged
    assert oracle.error <= 1e-6
    assert oracle.risk(*prior) == pytest.approx(row["risk"], rel=1e-6)
    assert oracle.risk(*prior) == pytest.approx(row["risk"], rel=oracle.error + 2e-7)
    assert oracle.age(*prior) == pytest.approx(row["age"], rel=2e-3)


@pytest.mark.parametrize("row", quick_every(8, rows("tracks")), ids=lambda row: row["name"])
def test_matches_the_reference_on_the_problems_of_the_tracks(row):
    oracle, prior = oracle_of(problem_of(row)), (row["prior_b"], row["prior_c"])
    assert oracle.converged
    assert oracle.risk(*prior) == pytest.approx(row["risk"], rel=2e-6)
    assert oracle.age(*prior) == pytest.approx(row["age"], rel=2e-3)


def backup_by_quadrature(oracle, b, c, age):
    """Equation 13's right side, integrated over the lifetime by SciPy."""
    p = oracle.problem

    def failure(x):
        density = p.shape * c * x ** (p.shape - 1) / b * (1 + x**p.shape / b) ** (-c - 1)
        future = oracle.risk(b + x**p.shape, c + 1)
        return density * math.exp(-p.discount_rate * x) * (p.failure_cost + future)

    survival = (1 + age**p.shape / b) ** -c * math.exp(-p.discount_rate * age)
    planned = survival * (p.planned_cost + oracle.risk(b + age**p.shape, c))
    return planned + quad(failure, 0, age, epsrel=1e-7)[0]


@pytest.mark.parametrize(("b", "c"), [(0.25, 0.25), (40.0, 2.25), (300.0, 140.25)])
def test_action_risk_is_the_bellman_backup(b, c):
    oracle = oracle_of(Problem())
    for age in (oracle.age(b, c), 1.7):
        expected = backup_by_quadrature(oracle, b, c, age)
        assert oracle.action_risk(b, c, age) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["vague", "cheap_failure"])
def test_no_age_beats_the_best_one(name):
    problem = SCENARIOS[name]
    oracle = oracle_of(problem)
    b = problem.prior_b * np.geomspace(1, 1e9, 40)[:, None, None]
    c = problem.prior_c + np.array([0, 1, 4])[:, None]
    ages = np.append(np.geomspace(0.01, 500, 150), np.inf)
    scanned = oracle.action_risk(b, c, ages).min(axis=-1, keepdims=True)
    assert np.all(oracle.risk(b, c) <= scanned * (1 + 1e-7))
    assert np.isinf(oracle.age(b, c)).any()
    assert np.isfinite(oracle.age(b, c)).any()


def test_finds_a_best_age_beyond_the_peak_of_the_predictive_hazard():
    problem = Problem(1.06, 1, 10, 1e-5, 625693.86, 13, 250)
    oracle, prior = solve(problem), (problem.prior_b, problem.prior_c)
    search = minimize_scalar(lambda a: oracle.action_risk(*prior, a), bounds=(5e4, 4e5))
    assert oracle.age(*prior) == pytest.approx(search.x, rel=2e-3)
    assert search.x**1.06 > 0.06 * problem.prior_b


def visited_beliefs(env_id, problem):
    envs = gym.make_vec(env_id, 64, problem=problem)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    beliefs = []
    for step in range(40):
        envs.step(envs.action_space.sample() * np.linspace(0, 1, 64)[:, None] ** (step % 4))
        beliefs.append(np.array(envs.unwrapped._state[:2]))
    return np.concatenate(beliefs, axis=1)


@pytest.mark.parametrize("env_id", ["AgeReplacement-v0", "AgeReplacementNormalized-v0"])
@pytest.mark.parametrize("name", ["vague", "cheap_failure"])
def test_later_beliefs_agree_with_a_solve_that_starts_there(env_id, name):
    problem = SCENARIOS[name]
    oracle = solve(problem)
    b, c = visited_beliefs(env_id, problem)
    risks = oracle.risk(b, c)
    assert len(oracle._solution._results) == 1, "a visited belief needed another solve"
    for index in (c.argmax(), (b / c).argmax(), 700):
        later = replace(problem, prior_b=b[index], prior_c=c[index], min_age=0.01)
        assert risks[index] == pytest.approx(solve(later).risk(b[index], c[index]), rel=1e-5)


@pytest.mark.parametrize(("b", "c"), [(2.0, 2.0), (1e-3, 0.25), (1e-2, 300.25)])
def test_beliefs_that_no_episode_reaches_are_solved_for(b, c):
    expected = solve(Problem(prior_b=b, prior_c=c, min_age=0.01))
    oracle = solve(Problem())
    assert oracle.risk(b, c) == pytest.approx(expected.risk(b, c), rel=1e-5)
    assert oracle.age(b, c) == pytest.approx(expected.age(b, c), rel=2e-3)


def test_limits_of_the_belief_have_closed_forms():
    oracle = oracle_of(Problem())
    known = solve_known_rate(shape=4, rate=2, planned_cost=1, failure_cost=10, discount_rate=0.1)
    assert oracle.risk(5e19, 1e20) == pytest.approx(known.risk, rel=1e-6)
    assert oracle.age(5e19, 1e20) == pytest.approx(known.age, rel=1e-4)
    for b in (1e20, 1e200):  # the first failure is all that counts
        assert oracle.risk(b, 1.25) == pytest.approx(10 * 24e4 * 1.25 / b, rel=1e-6, abs=0)


def test_arguments_broadcast_and_scalars_give_floats():
    oracle = oracle_of(Problem())
    b, c = np.array([[1.0], [2.0]]), np.array([0.25, 1.25, 30.25])
    assert oracle.risk(b, c)[1, 2] == pytest.approx(oracle.risk(2, 30.25), rel=1e-12)
    assert oracle(b, c, 5.0).shape == oracle.action_risk(b, c, 1).shape == (2, 3)
    assert isinstance(oracle.age(1, 0.25), float)
    assert oracle.risk([], []).shape == (0,)
    assert oracle.action_risk(1, 0.25, -3) == oracle.action_risk(1, 0.25, 0.01)
    assert pickle.loads(pickle.dumps(oracle)).risk(1, 0.25) == oracle.risk(1, 0.25)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda o: o.risk(math.nan, 1), "b must be positive"),
        (lambda o: o.age(1, [1, -1]), "c must be positive"),
        (lambda o: o.risk(math.inf, 1), "finite"),
        (lambda o: o.risk([1, 2], [1, 2, 3]), "broadcast"),
        (lambda o: o.action_risk(1, 0.25, math.nan), "age is NaN"),
        (lambda o: o.risk(1e-60, 0.25), "units of b"),
        (lambda o: o.risk(1, 0.001), "limit of 0.05"),
        (lambda o: o.risk(1, np.linspace(1, 2, 50)), "fractional parts"),
    ],
)
def test_refuses_bad_beliefs(call, message):
    with pytest.raises(ValueError, match=message):
        call(oracle_of(Problem()))


@pytest.mark.parametrize(
    ("problem", "tolerance", "message"),
    [
        (Problem(discount_rate=0), 1e-6, "discount_rate is 0"),
        (Problem(shape=50), 1e-6, "shape is 50.*1.02 to 20"),
        (Problem(failure_cost=1e9), 1e-6, "failure_cost / planned_cost"),
        (Problem(prior_c=1e-3), 1e-6, "prior_c"),
        (Problem(discount_rate=1e-9), 1e-6, "typical life"),
        (Problem(min_age=1e-12), 1e-6, "min_age"),
        (Problem(), 1e-14, "tolerance"),
        (Problem(), math.nan, "tolerance"),
        ("default", 1e-6, "must be a Problem"),
    ],
)
def test_refuses_problems_past_its_limits(problem, tolerance, message):
    with pytest.raises(ValueError, match=message):
        solve(problem, tolerance)


def test_says_so_when_the_tolerance_is_not_reached(monkeypatch):
    monkeypatch.setattr(grid, "_MOST_NODES", 200)
    with pytest.warns(AccuracyWarning, match="not reached"):
        oracle = solve(Problem(), tolerance=1e-9)
    assert not oracle.converged
    assert oracle.error > 1e-9


@pytest.mark.parametrize(
    "solver",
    [
        lambda: solve(Problem(), tolerance=1e-9),
        lambda: solve_stagewise(Problem(), 2),
        lambda: solve_stagewise(Problem(), tolerance=0.9),
        lambda: solve_adapting(Problem(), max_stages=1),
    ],
)
def test_every_solver_reports_a_miss_alike(solver, monkeypatch):
    monkeypatch.setattr(grid, "_MOST_NODES", 20)
    with pytest.warns(AccuracyWarning, match="at the prior is .*larger tolerance") as caught:
        solution = solver()
    assert (solution.converged, solution.error > 1e-4) == (False, True)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.slow
def test_says_so_when_newtons_method_gives_up(monkeypatch):
    monkeypatch.setattr(grid, "_MOST_NODES", 200)
    monkeypatch.setattr(newton, "_MOST_STEPS", 2)
    # Every grid starts from a rough guess, and seems to agree with the last.
    monkeypatch.setattr("baselines.oracle.sweep", lambda *on, **how: sweep(*on[:2], None, **how))
    monkeypatch.setattr(Table, "risk", lambda table, z, c: np.ones(len(z)))
    with pytest.warns(AccuracyWarning, match="later beliefs"):
        assert not solve(Problem()).converged


def test_says_so_when_the_first_age_does_not_settle(monkeypatch):
    monkeypatch.setattr(refined_table, "_MOST_AGE_ROUNDS", 0)
    with pytest.warns(AccuracyWarning, match="first age"):
        assert not solve(Problem(12, 1, 1000, 1e-4, 0.1, 0.1)).converged


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        # Policy iteration is slow to settle when a stage is a tiny part of the risk.
        Problem(1.25178, 1, 20.5956, 4.2e-4, 0.13855, 0.13855),
        # With a large c there are few layers, and two grids can share their error.
        Problem(2.593, 1, 12.2, 1.28e-4, 62.931, 62.931),
        Problem(1.863, 1, 5.505, 7.09e-4, 772.183, 772.183),
        # The last grid is finer only at later beliefs, and by chance worse at the prior.
        Problem(1.58555, 2.44614660e-4, 0.0245188976, 8.79819141e-5, 0.132290096, 0.0502312798),
    ],
)
@pytest.mark.filterwarnings("ignore:the accuracy was not reached.*tolerance of 2e-08")
def test_error_covers_the_change_under_a_tighter_tolerance(problem):
    oracle, tight = solve(problem), solve(problem, tolerance=2e-8)
    prior = problem.prior_b, problem.prior_c
    assert oracle.risk(*prior) == pytest.approx(tight.risk(*prior), rel=oracle.error)


def test_solves_where_a_stage_discounts_less_than_the_quadrature_errs():
    # Planned replacement never pays here, so knowing the rate is worth nothing.
    problem = Problem(1.02, 1, 1.05, 1e-5, 0.05, 0.05)
    bound = clairvoyant_risk(problem)
    assert solve(problem).risk(0.05, 0.05) == pytest.approx(bound, rel=1e-6)
