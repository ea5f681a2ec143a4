"""Laws that hold over the whole stated range."""

import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines.heuristics import HEURISTICS, clairvoyant_risk
from baselines.known_rate import solve_known_rate
from baselines.oracle import solve
from baselines.scoring import evaluate
from tests.public import oracle_of
from tests.range_check import HIGH, LOW, problem_at

pytestmark = pytest.mark.filterwarnings("error")


def log_uniform(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


problems = st.builds(problem_at, *map(log_uniform, LOW, HIGH))


def optimum(problem):
    return oracle_of(problem).risk(problem.prior_b, problem.prior_c)


@pytest.mark.slow
@settings(max_examples=8)
@given(problems)
def test_the_optimum_lies_between_the_clairvoyant_and_every_heuristic(problem):
    assert clairvoyant_risk(problem) <= optimum(problem) * (1 + 1e-6)
    for name in HEURISTICS.keys() - {"thompson"}:
        score = evaluate(problem, HEURISTICS[name](problem))
        assert score.regret >= -score.error, name
        assert score.error <= 2e-5 * (1 + score.regret), name


@settings(max_examples=8)
@given(problems, log_uniform(1e-3, 1e3), log_uniform(1e-3, 1e3))
def test_units_change_nothing(problem, time, money):
    scaled = replace(
        problem,
        planned_cost=problem.planned_cost * money,
        failure_cost=problem.failure_cost * money,
        discount_rate=problem.discount_rate / time,
        prior_b=problem.prior_b * time**problem.shape,
    )
    assert optimum(scaled) == pytest.approx(optimum(problem) * money, rel=1e-6, abs=0)
    age = oracle_of(problem).age(problem.prior_b, problem.prior_c)
    scaled_age = oracle_of(scaled).age(scaled.prior_b, scaled.prior_c)
    assert scaled_age == pytest.approx(age * time, rel=2e-3, abs=0)


@pytest.mark.slow
@settings(max_examples=8)
@given(problems, st.floats(1.001, 3))
def test_a_dearer_failure_raises_the_risk_by_at_most_its_factor(problem, factor):
    dearer = optimum(replace(problem, failure_cost=problem.failure_cost * factor))
    assert optimum(problem) * (1 - 2e-6) <= dearer <= optimum(problem) * factor * (1 + 2e-6)


@settings(max_examples=8)
@given(problems)
def test_the_risk_tends_to_the_known_rate_one(problem):
    rate = problem.prior_c / problem.prior_b
    known = solve_known_rate(
        shape=problem.shape,
        rate=rate,
        planned_cost=problem.planned_cost,
        failure_cost=problem.failure_cost,
        discount_rate=problem.discount_rate,
    )
    unbound = replace(problem, min_age=min(problem.effective_min_age, known.age / 3))
    for c in (1e2, 1e4, 1e7):
        risk = solve(replace(unbound, prior_b=c / rate, prior_c=c)).risk(c / rate, c)
        assert abs(risk / known.risk - 1) < 1 / c + 1e-6
