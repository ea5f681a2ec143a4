import math

import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.stats import gamma, kstest

from age_env import SCENARIOS, Problem
from baselines.heuristics import HEURISTICS, clairvoyant_risk
from baselines.known_rate import solve_known_rate
from baselines.scoring import evaluate
from tests.reference import problem_of, rows
from tests.tiers import quick_every

COSTS = {"shape": 4, "planned_cost": 1, "failure_cost": 10, "discount_rate": 0.1}


@pytest.mark.parametrize("row", quick_every(3, rows("heuristics")), ids=lambda row: row["name"])
def test_risks_match_the_reference(row):
    problem = problem_of(row)
    assert clairvoyant_risk(problem) == pytest.approx(row["clairvoyant"], rel=1e-5)
    for name in ("certainty_equivalent", "best_fixed_age", "run_to_failure"):
        score = evaluate(problem, HEURISTICS[name](problem))
        assert score.risk == pytest.approx(row[name], rel=2e-5), name
        assert score.error < 2e-5 * (1 + score.regret)


def test_best_fixed_age_under_the_vague_prior_by_direct_quadrature():
    """With c = 0.1, much of the prior lies at rates that a quadrature in the rate misses."""

    def known_rate_risk(age, rate):
        discounting = 0.1 * quad(lambda x: math.exp(-0.1 * x - rate * x**5), 0, age)[0]
        planned = math.exp(-0.1 * age - rate * age**5)
        return (planned + 10 * (1 - discounting - planned)) / discounting

    def risk(age):  # u = (b * rate)^c has a flat density at 0
        mean = quad(lambda u: known_rate_risk(age, 10 * u**10) * math.exp(-(u**10)), 0, 1.6)[0]
        return mean / math.gamma(1.1)

    best = minimize_scalar(risk, (0.4, 0.5, 0.6))
    problem = SCENARIOS["vague"]
    policy = HEURISTICS["best_fixed_age"](problem)
    assert policy(1, 1, 0) == pytest.approx(best.x, rel=1e-3)
    assert evaluate(problem, policy).risk == pytest.approx(best.fun, rel=1e-6)


@pytest.mark.parametrize("row", [row for row in rows("stages") if row["N"] == 1])
def test_myopic_minimises_equation_14(row):
    policy = HEURISTICS["myopic"](problem_of(row))
    assert policy(row["prior_b"], row["prior_c"], 0) == pytest.approx(row["a_1N"], rel=1e-3)


@pytest.mark.parametrize(
    ("problem", "percent", "digits"),
    quick_every(
        3,
        [
            (SCENARIOS["default"], 1.17, 2),
            (SCENARIOS["informed"], 0.001, 3),
            (SCENARIOS["vague"], 5.65, 2),
            (SCENARIOS["cheap_failure"], 0.49, 2),
            (SCENARIOS["costly_failure"], 0.075, 3),
            (SCENARIOS["patient"], 1.11, 2),
            (SCENARIOS["explore"], 8.0, 1),
            (SCENARIOS["bold"], 26.6, 1),
        ],
    ),
)
@pytest.mark.slow
def test_best_fixed_ratio_has_the_regret_of_the_best_constant_action(problem, percent, digits):
    score = evaluate(problem, HEURISTICS["best_fixed_ratio"](problem))
    assert round(100 * score.regret, digits) == percent


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "rivals"),
    [
        (Problem(shape=1.5, failure_cost=1.5), [1, 3]),
        (Problem(min_age=0.6), [1e-3, math.inf]),
        # The least age is nearly enough, so s lies far below its usual range.
        (Problem(1.83, 1, 5516, 1e-5, 24, 24), [0, 1.5e-4, 2.3e-4]),
    ],
)
def test_best_fixed_ratio_reaches_the_ends_of_its_range(problem, rivals):
    def risk(s):
        least, k = problem.effective_min_age, problem.shape
        return evaluate(problem, lambda b, c, t: least + s * (b / c) ** (1 / k)).risk

    found = HEURISTICS["best_fixed_ratio"](problem)(1, 1, 0) - problem.effective_min_age
    assert risk(found) < min(map(risk, rivals))
    assert math.isinf(found) == (problem.failure_cost == 1.5)


def test_thompson_draws_its_rates_from_the_belief():
    ages = HEURISTICS["thompson"](Problem())(np.full(2000, 3.0), 2.25, 0)
    rates = np.geomspace(1e-4, 30, 500)
    known_ages = solve_known_rate(rate=rates, **COSTS).age
    drawn = np.interp(ages, known_ages[::-1], rates[::-1])
    assert kstest(drawn, gamma(2.25, scale=1 / 3).cdf).pvalue > 1e-3


def test_thompson_does_not_see_the_rate_of_an_environment_with_its_seed():
    env = gym.make("AgeReplacement-v0")
    env.reset(seed=0)
    while not (step := env.step(np.inf))[2]:
        pass
    clairvoyant_age = solve_known_rate(rate=step[4]["rate"], **COSTS).age
    age = HEURISTICS["thompson"](Problem(), seed=0)(0.25, 0.25, 0)
    assert age != pytest.approx(clairvoyant_age, rel=1e-3)


@pytest.mark.parametrize("name", HEURISTICS)
def test_policies_broadcast_and_keep_to_the_least_age(name):
    policy = HEURISTICS[name](Problem(min_age=0.6))
    ages = policy(np.array([[1e-300], [1.0], [1e300]]), np.array([0.25, 50.25]), 0.0)
    assert ages.shape == (3, 2)
    assert np.all(ages >= 0.6)
    assert isinstance(policy(1, 1, 0), float)
