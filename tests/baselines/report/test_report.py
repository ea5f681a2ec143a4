import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread
from scipy import stats
from scipy.integrate import quad

from age_env import Problem
from baselines.report import characterize, cost_per_unit_time, stage_cost, stage_discount, truncate
from baselines.stagewise import solve_stagewise
from tests.public import age_dp
from tests.report.brute_force import BruteForce

HOURS = Problem(2.5, 500, 5000, 1e-5, 2e10, 2)
WAVY = Problem(shape=8, failure_cost=2)  # at c = 0.1, every case is plain to see


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@pytest.mark.parametrize("problem", [Problem(), HOURS, Problem(shape=1.05, prior_c=30)])
def test_cost_and_discount_against_brute_force(problem):
    brute, belief = BruteForce(problem), (problem.prior_b, problem.prior_c)
    cost, discount = brute.cost(*belief)[0], brute.expect(*belief, np.ones_like, np.ones_like)[0]
    np.testing.assert_allclose(stage_cost(problem, *belief, brute.ages), cost, rtol=1e-6)
    np.testing.assert_allclose(stage_discount(problem, *belief, brute.ages), discount, rtol=1e-6)
    ends = stage_cost(problem, *belief, [0, np.inf])
    np.testing.assert_allclose(ends, [problem.planned_cost, cost[-1]], rtol=1e-6)
    assert stage_discount(problem, *belief, 0) == 1


@pytest.mark.parametrize(("case", "b"), [(1, 2000), (2, 2), (3, 70_000), (4, 1e7), (5, 7.0**7)])
def test_each_case_of_figure_2(case, b):
    found, ages = characterize(WAVY, b, 0.1), np.linspace(0, 60, 6001)
    cost, never = stage_cost(WAVY, b, 0.1, ages), stage_cost(WAVY, b, 0.1, np.inf)
    assert found.case == case
    assert found.threshold == pytest.approx(7.0**7)
    assert np.count_nonzero(np.diff(np.diff(cost) > 0)) == (2 if case <= 3 else 0)
    assert np.count_nonzero(np.diff(cost > never)) == {1: 2, 2: 1}.get(case, 0)
    assert math.isnan(found.shortest_age) == (case == 4)
    assert math.isnan(found.longest_age) == (case >= 3)
    if case <= 3:
        assert found.shortest_age == pytest.approx(ages[np.argmax(np.diff(cost) > 0)], abs=0.01)
    if case <= 2:
        assert found.longest_age > found.shortest_age
        assert stage_cost(WAVY, b, 0.1, found.longest_age) == pytest.approx(never, rel=1e-10)


def test_the_shortest_age_solves_a_quadratic_at_shape_2():
    problem, b, c = replace(HOURS, shape=2), np.array([1e6, 1e9]), 3
    half = c * 4500 / (500 * 1e-5)
    expected = b / (half + np.sqrt(half**2 - b))
    np.testing.assert_allclose(characterize(problem, b, c).shortest_age, expected, rtol=1e-12)


def test_the_longest_age_has_no_step_where_its_formula_changes():
    c = 1e5 / 36 * np.array([1 - 1e-6, 1 + 1e-6])
    longest = characterize(Problem(), c, c).longest_age
    np.testing.assert_allclose(longest, 360 * c - 9, rtol=1e-8)


def test_the_threshold_at_a_huge_c():
    assert characterize(Problem(shape=2), 1, 1e30).threshold == pytest.approx(9e31**2)


def test_a_small_discount_rate_gives_case_2():
    assert (
        characterize(replace(WAVY, discount_rate=1e-4), [2000, 7e4, 1e7], 0.1).case.tolist()
        == [2] * 3
    )


@given(powers_of_ten(-1.6, 1.2), powers_of_ten(-1.3, 3.9), powers_of_ten(-1.3, 9))
def test_theorem_3_all_over_the_range(wear, surcharge, c):
    problem = Problem(1 + wear, 1, 1 + surcharge, 1, 1, 1, min_age=1e-6)
    b = c * np.geomspace(1e-3, 100, 12) ** problem.shape
    found, ages = characterize(problem, b, c), solve_stagewise(problem, 1).age(b, c)
    assert ((found.case == 4) == (b > found.threshold * (1 + 1e-9)))[found.case != 5].all()
    finite = np.isfinite(ages)
    assert (found.case[finite] <= 2).all()
    assert (ages[finite] > found.shortest_age[finite] * (1 - 1e-5)).all()
    assert (ages[finite] < found.longest_age[finite]).all()


def test_truncation_follows_equations_39_to_46():
    problem, epsilon, c = Problem(2, 3, 12, 0.5, 1, 1), 0.1, 1
    nu1, nu2 = 36, 2 * 13 * 2 * 4 * 2 / epsilon
    found = truncate(problem, [1, 1e4], c, epsilon=epsilon, stages=4)
    assert characterize(problem, 1, c).threshold == pytest.approx(nu1)
    assert found.age[0] == pytest.approx(math.sqrt(nu2 - 1))
    nu3 = found.age[1]
    assert 3 * math.exp(-0.5 * nu3) / (1 + nu3**2 / 1e4) == pytest.approx(epsilon / 2)
    most = stage_discount(problem, 1, c, 6 - math.sqrt(35))
    assert found.bound == pytest.approx(6 * epsilon + epsilon / (1 - most))
    alone = truncate(problem, 1e4, c, epsilon=epsilon, stages=1)
    assert alone.bound == pytest.approx(epsilon / (1 - stage_discount(problem, 1e4, c, nu3)))


@given(powers_of_ten(-1, 1), powers_of_ten(-1.3, 6), powers_of_ten(-2, 1))
def test_cost_per_unit_time_is_the_limit(wear, c, age):
    problem = Problem(1 + wear, 2, 9, 1e-5, c, c)
    vanishing = replace(problem, discount_rate=1e-8, prior_b=c * 1e3**problem.shape)
    stage = vanishing, c, c, age
    expected = 1e-8 * stage_cost(*stage) / (1 - stage_discount(*stage))
    assert cost_per_unit_time(problem, c, c, age) == pytest.approx(expected, rel=1e-4)


def test_cost_per_unit_time_in_closed_form():
    problem, age = Problem(shape=2, discount_rate=0), np.array([1e-200, 0.3, 40, 1e100])
    for c, length in (0.5, np.arcsinh(age)), (1, np.arctan(age)), (1.5, age / np.hypot(1, age)):
        expected = (10 - 9 * (1 + age**2) ** -c) / length
        np.testing.assert_allclose(cost_per_unit_time(problem, 1, c, age), expected, rtol=1e-9)
    never = cost_per_unit_time(problem, [1, 1, 1e12], [0.5, 1, 1e12], np.inf)
    np.testing.assert_allclose(never, [0, 20 / np.pi, 10 / math.gamma(1.5)], rtol=1e-9)
    assert cost_per_unit_time(problem, 1, [0.5, 1], 0).tolist() == [np.inf, np.inf]


def test_section_3_3_is_not_the_long_run_cost_under_the_belief():
    problem = Problem(shape=2, prior_b=1, prior_c=1)
    true_mean = quad(lambda rate: 10 * rate**0.5 / math.gamma(1.5) * stats.expon.pdf(rate), 0, 50)
    assert true_mean[0] == pytest.approx(10)
    assert cost_per_unit_time(problem, 1, 1, np.inf) == pytest.approx(6.366, abs=1e-3)


@pytest.mark.parametrize("formula", [stage_cost, stage_discount, cost_per_unit_time])
def test_formulas_broadcast_and_refuse_bad_input(formula):
    assert isinstance(formula(Problem(), 1, 1, 1), float)
    assert formula(Problem(), [[1], [2]], 1, [1, 2, 3]).shape == (2, 3)
    assert formula(Problem(), [], 1, 1).shape == (0,)
    for bad, message in ((1, 1, -1), "negative"), ((1, 1, np.nan), "NaN"), ((1, 0, 1), "c must"):
        with pytest.raises(ValueError, match=message):
            formula(Problem(), *bad)
    with pytest.raises(ValueError, match="must be a Problem"):
        formula("default", 1, 1, 1)


@pytest.mark.parametrize(
    ("b", "epsilon", "stages", "message"),
    [(1, 1, 1, "below both"), (1, 0, 1, "above 0"), (1, 0.1, 0, "stages"), ([], 0.1, 1, "empty")],
)
def test_truncate_refuses_bad_input(b, epsilon, stages, message):
    with pytest.raises(ValueError, match=message):
        truncate(Problem(), b, 1, epsilon=epsilon, stages=stages)


@pytest.mark.slow
def test_the_command_draws_four_figures(tmp_path, capsys):
    flags = ["report", "--out", str(tmp_path / "new"), "--scenario", "informed", "--stages", "2"]
    assert age_dp([*flags, "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert [imread(file).std() > 0.05 for file in document["files"]] == [True] * 4
    problem = Problem(**document["problem"])
    assert [row["stages"] for row in document["rows"]] == [1, 2]
    for row in document["rows"]:
        solution = solve_stagewise(problem, row["stages"])
        for name in "risk", "lower", "age":
            assert row[name] == pytest.approx(getattr(solution, name)(5, 5), rel=1e-5)
        assert row["regret"] > 0
    assert age_dp(flags) == 0
    assert f"{document['rows'][1]['risk']:.5g}" in capsys.readouterr().out


@pytest.mark.parametrize("flags", [["--stages", "1"], ["--stages", "9999"], ["--shape", "50"]])
def test_the_command_refuses_before_it_writes(flags, tmp_path, capsys):
    assert age_dp(["report", "--out", str(tmp_path / "new"), *flags]) == 2
    assert capsys.readouterr().err.count("\n") == 1
    assert not (tmp_path / "new").exists()
