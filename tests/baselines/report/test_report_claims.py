"""The claims of Fox's report. `python -m tests.report` tries them on more problems."""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from age_env import SCENARIOS, Problem
from baselines._bellman.growing_table import GrowingTable
from baselines._bellman.scaled import ScaledProblem
from baselines.known_rate import solve_known_rate
from baselines.oracle import solve
from baselines.report import characterize, stage_cost
from baselines.scoring import evaluate
from baselines.stagewise import solve_stagewise
from baselines.stagewise._sequences import future_of, keep_the_age
from tests.report.brute_force import BruteForce
from tests.report.claims import CLOSE, Trial, costs_of, minimax_gap, share_of_truncation_bound
from tests.report.sample import problems, sampled

trial_of = cache(Trial)
# Two of the sample whose discount rate is large enough for N to stay small.
BRIEF = sampled(15), sampled(23)


@pytest.mark.parametrize("problem", [SCENARIOS["default"], BRIEF[0]])
def test_lemma_3_and_theorem_1(problem):
    trial, rate = trial_of(problem), 3.0
    beliefs = list(trial.learn(rate, 400))
    early, late = trial.errors(rate, *beliefs[9]), trial.errors(rate, *beliefs[-1])
    assert late[0] < early[0] / 2
    assert late[1] < early[1] / 4
    b, c = beliefs[-1]
    assert (np.abs(c / b - rate) < 4 * np.sqrt(rate / b)).all()
    known = solve_known_rate(shape=problem.shape, rate=rate, **costs_of(problem))
    ages = solve_stagewise(problem, 2)(*trial.after_exposure(rate, 1e8))
    np.testing.assert_allclose(ages, known.age, rtol=1e-3)


@pytest.mark.parametrize("problem", [SCENARIOS["default"], *BRIEF])
def test_r_1n_tends_to_r_and_theorem_2(problem):
    ratios, policy = trial_of(problem).approach(keep_the_age, most=100)
    assert np.abs(ratios[-1] - 1).max() < CLOSE
    assert trial_of(problem).regret(policy) < 1e-4


@pytest.mark.parametrize("problem", BRIEF)
def test_w_1n_rises_to_r(problem):
    ratios = trial_of(problem).lower_approach()
    assert ratios[0, 0] < 0.5
    assert (np.diff(ratios, axis=0) > -1e-9).all()
    assert 1 - CLOSE < ratios[-1].min() <= ratios.max() < 1 + 1e-5


@pytest.mark.slow
def test_the_regret_does_not_fall_at_every_stage():
    first, second = (evaluate(Problem(), solve_stagewise(Problem(), n)) for n in (1, 2))
    assert (first.regret, second.regret) == pytest.approx((0.0119, 0.0477), abs=1e-4)


@pytest.mark.parametrize("problem", problems(24).values(), ids=problems(24))
def test_theorem_3_and_appendix_i(problem):
    trial = Trial(problem)
    b, c = trial.b[::3], trial.c[::3]
    found, ages = characterize(problem, b, c), solve_stagewise(problem, 1).age(b, c)
    assert (np.isinf(ages) | ((found.shortest_age < ages) & (ages < found.longest_age))).all()
    assert minimax_gap(problem) == (pytest.approx(0, abs=1e-8), np.inf)


@pytest.mark.parametrize(("epsilon", "stages"), [(0.9, 1), (0.01, 1), (0.1, 3)])
@pytest.mark.parametrize("problem", [SCENARIOS["cheap_failure"], BRIEF[0]])
def test_theorem_4(problem, epsilon, stages):
    assert 0.01 < share_of_truncation_bound(problem, epsilon, stages) < 1


def test_appendix_i_as_a_game():
    """Four families, scaled to one mean discount. Any finite age has a worse worst case."""
    ages, discount = [0.5, 2, 8, np.inf], 0.8

    def failing(life, scale, age):
        return quad(lambda x: math.exp(-0.1 * x) * life(x / scale)[0] / scale, 0, age)[0]

    def risks(life):
        scale = brentq(lambda scale: failing(life, scale, np.inf) - discount, 0.3, 10)
        for age in ages:
            planned = math.exp(-0.1 * age) * life(min(age, 1e3) / scale)[1]
            failed = failing(life, scale, age)
            yield (planned + 5 * failed) / (1 - planned - failed)

    lives = (  # density and survival
        lambda x: (math.exp(-x), math.exp(-x)),
        lambda x: (3 * x**2 * math.exp(-(x**3)), math.exp(-(x**3))),
        lambda x: (x * math.exp(-x), (1 + x) * math.exp(-x)),
        lambda x: (2 / (1 + x) ** 3, 1 / (1 + x) ** 2),
    )
    table = np.array([list(risks(life)) for life in lives])
    np.testing.assert_allclose(table[:, -1], 5 * discount / (1 - discount), rtol=1e-6)
    assert table[1].min() < table[1, -1]  # planning pays against some members of the class
    assert (table[:3, :-1].max(axis=0) > table[0, -1]).all()  # those whose hazard never falls


class Counterexample:
    """Values at the prior: from the solver at 100 times its usual accuracy, and by brute force."""

    def __init__(self, problem):
        self.problem, self.prior = problem, (problem.prior_b, problem.prior_c)
        self.brute = BruteForce(problem)
        solver = partial(GrowingTable, ScaledProblem.of(problem), 1e-8)
        self.solver = cache(lambda stages: solver(partial(future_of, keep_the_age, stages)))

    def confirmed(self, stages):
        if stages == 1:
            solution = solve_stagewise(self.problem, 1)
            risk, age = solution.risk(*self.prior), solution.age(*self.prior)
        else:
            solution = self.solver(stages)
            risk, age = solution.risk(*self.prior), solution.ages(*self.prior, 0)
        brute_risk, brute_age = self.brute.solve(stages)
        assert risk == pytest.approx(brute_risk, rel=1e-5)
        assert age == pytest.approx(brute_age, rel=1e-3)
        return risk, age


@pytest.fixture(scope="module")
def heavy_tail():
    return Counterexample(Problem(shape=2, failure_cost=2, prior_b=0.5, prior_c=0.5))


def test_lemma_5_fails_at_the_first_stage(heavy_tail):
    risks = [heavy_tail.confirmed(stages)[0] for stages in (1, 2)]
    optimum = solve(heavy_tail.problem).risk(*heavy_tail.prior)
    assert [*risks, optimum] == pytest.approx([7.99, 8.98, 17.01], abs=0.005)


@pytest.mark.slow
def test_the_ages_do_not_fall_from_the_second_stage(heavy_tail):
    ages = [heavy_tail.confirmed(stages)[1] for stages in (2, 3)]
    assert ages == pytest.approx([0.031, 0.035], abs=5e-4)


def test_the_first_age_is_not_the_shortest(heavy_tail):
    assert heavy_tail.confirmed(1)[1] == np.inf
    finite = Counterexample(Problem(3, 1, 5, 1, 1, 1))
    ages = [finite.confirmed(stages)[1] for stages in (1, 2)]
    assert ages == pytest.approx([0.580, 0.576], abs=5e-4)


def test_conjecture_i_fails(heavy_tail):
    ages, prior = np.array([1, 10]), heavy_tail.prior
    future = heavy_tail.solver(2).action_risk(*prior, ages)
    future -= stage_cost(heavy_tail.problem, *prior, ages)
    brute = np.interp(ages, heavy_tail.brute.ages, heavy_tail.brute.future(1, *prior)[0])
    np.testing.assert_allclose(future, brute, rtol=1e-4)
    assert future == pytest.approx([11.53, 12.66], abs=0.005)


def test_conjecture_ii_fails(heavy_tail):
    shortest = characterize(heavy_tail.problem, *heavy_tail.prior).shortest_age
    assert heavy_tail.confirmed(2)[1] < 0.7 * shortest
    assert shortest == pytest.approx(0.050, abs=5e-4)


def test_the_counterexample_is_not_made_by_the_least_age(heavy_tail):
    brute = BruteForce(replace(heavy_tail.problem, min_age=1e-5))
    for stages in 2, 3:
        assert brute.solve(stages) == pytest.approx(heavy_tail.brute.solve(stages), rel=2e-3)
