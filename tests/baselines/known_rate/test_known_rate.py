import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from baselines.known_rate import iterate_known_rate, solve_known_rate
from tests.reference import rows

ITEM = {"shape": 3, "rate": 1, "planned_cost": 1, "failure_cost": 5, "discount_rate": 0.2}


def item_of(row):
    return {name: row[name] for name in ITEM}


def log_uniform(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


@pytest.mark.parametrize("row", rows("known_rate"))
def test_matches_the_reference(row):
    solution = solve_known_rate(**item_of(row))
    assert type(solution.age) is type(solution.risk) is float
    assert solution.age == pytest.approx(row["age"], rel=1e-9, abs=0)
    assert solution.risk == pytest.approx(row["risk"], rel=1e-9, abs=0)


def test_solves_the_whole_table_many_times_in_one_call():
    table = rows("known_rate") * 300
    columns = {name: np.array([row[name] for row in table]) for name in table[0]}
    solution = solve_known_rate(**item_of(columns))
    np.testing.assert_allclose(solution.age, columns["age"], rtol=1e-9)
    np.testing.assert_allclose(solution.risk, columns["risk"], rtol=1e-9)


def test_broadcasts():
    grid = solve_known_rate(**ITEM | {"shape": [[2], [3]], "failure_cost": [4, 5, 6]})
    assert grid.age.shape == grid.risk.shape == (2, 3)
    assert grid.age[1, 1] == pytest.approx(solve_known_rate(**ITEM).age, rel=1e-12)
    assert solve_known_rate(**ITEM | {"rate": []}).age.shape == (0,)


@given(log_uniform(0.02, 999), log_uniform(0.05, 1e4), log_uniform(1e-12, 100))
def test_agrees_with_adaptive_quadrature(excess_shape, excess_cost, discount):
    k, c2 = 1 + excess_shape, 1 + excess_cost
    best = solve_known_rate(**ITEM | {"shape": k, "failure_cost": c2, "discount_rate": discount})
    end = min(best.age, 50 ** (1 / k), (60 + 3 * k) / discount)

    def alive(x):
        return math.exp(-discount * x - x**k)

    options = {"epsabs": 0, "epsrel": 1e-12, "limit": 200, "points": [end * (1 - 1 / k) ** 20]}
    uptime = integrate.quad(alive, 0, end, **options)[0]
    failures = integrate.quad(lambda x: k * x ** (k - 1) * alive(x), 0, end, **options)[0]
    hazard = (1 / excess_cost + failures) / uptime
    assert best.age == pytest.approx((hazard / k) ** (1 / (k - 1)), rel=1e-9, abs=0)
    risk = (alive(end) + c2 * failures) / (discount * uptime)
    assert best.risk == pytest.approx(risk, rel=1e-9, abs=0)


@pytest.mark.parametrize("shape", [1.5, 2, 4, 8])
@pytest.mark.parametrize("discount", [1e12, 1e30])
def test_a_steep_discount_has_a_closed_form(shape, discount):
    best = solve_known_rate(**ITEM | {"shape": shape, "discount_rate": discount})
    assert best.age == pytest.approx((discount / 4 / shape) ** (1 / (shape - 1)), rel=1e-9)
    assert best.risk == pytest.approx(5 * math.gamma(shape + 1) / discount**shape, rel=1e-9, abs=0)


def test_an_age_too_large_for_a_float_is_infinite():
    best = solve_known_rate(**ITEM | {"shape": 1.02, "discount_rate": 1e30})
    assert best.age == math.inf
    assert best.risk == pytest.approx(5 * math.gamma(2.02) / 1e30**1.02, rel=1e-9, abs=0)


def test_never_gives_nan_or_a_warning():
    random = np.random.default_rng(0)

    def powers(low, high):
        return 10 ** random.uniform(low, high, 5000)

    planned = powers(-100, 100)
    best = solve_known_rate(
        shape=1 + powers(-15, 2.99),
        rate=powers(-300, 300),
        planned_cost=planned,
        failure_cost=planned * (1 + powers(-15, 100)),
        discount_rate=powers(-300, 300),
    )
    assert (best.age >= 0).all()
    assert (best.risk >= 0).all()


@given(log_uniform(1e-6, 1e6), log_uniform(1e-6, 1e6))
def test_units_do_not_matter(time, money):
    plain = solve_known_rate(**ITEM)
    scaled = solve_known_rate(
        shape=3, rate=time**-3, planned_cost=money, failure_cost=5 * money, discount_rate=0.2 / time
    )
    assert scaled.age / time == pytest.approx(plain.age, rel=1e-11)
    assert scaled.risk / money == pytest.approx(plain.risk, rel=1e-11)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shape": 1}, "shape must be above 1"),
        ({"shape": 1e4}, "at most 1000"),
        ({"rate": [1, math.nan]}, "rate must be positive and finite, got nan"),
        ({"rate": "1"}, "rate must be a number"),
        ({"rate": [[1], [1, 2]]}, "unequal length"),
        ({"discount_rate": 0}, "discount_rate must be positive"),
        ({"failure_cost": [5, 1]}, "above planned_cost, got 1"),
        ({"rate": [1, 2], "shape": [2, 3, 4]}, r"shape \(3,\), rate \(2,\)"),
    ],
)
def test_refuses_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        solve_known_rate(**ITEM | change)


def test_importing_leaves_scipy_stats_out():
    code = "import sys, baselines.known_rate; sys.exit('scipy.stats' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_iteration_rises_to_the_optimum():
    items = ITEM | {"shape": [[1.3], [3], [12]], "failure_cost": [1.5, 5, 100]}
    steps, best = iterate_known_rate(**items, stages=3000), solve_known_rate(**items)
    assert steps.age.shape == steps.risk.shape == (3000, 3, 3)
    for values, limit in ((steps.age, best.age), (steps.risk, best.risk)):
        assert (np.diff(values[:50], axis=0) > 0).all()
        assert (values <= limit * (1 + 1e-9)).all()
        np.testing.assert_allclose(values[-1], limit, rtol=1e-8)


def test_the_iteration_starts_at_the_least_cost_of_one_stage():
    first = iterate_known_rate(**ITEM, stages=1)
    age = math.sqrt(0.2 / (4 * 3))  # the report's bound (iv)
    failures = integrate.quad(lambda x: 3 * x**2 * math.exp(-0.2 * x - x**3), 0, age)[0]
    assert first.age == pytest.approx([age], rel=1e-12)
    assert first.risk == pytest.approx([math.exp(-0.2 * age - age**3) + 5 * failures], rel=1e-12)


def test_the_iteration_takes_an_age_too_large_for_a_float():
    item = ITEM | {"shape": 1.02, "discount_rate": 1e30}
    steps = iterate_known_rate(**item, stages=2)
    assert steps.age[-1] == math.inf
    assert steps.risk[-1] == pytest.approx(solve_known_rate(**item).risk, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("stages", "items", "message"),
    [(0, 1, "whole"), (2.0, 1, "whole"), (10**9, 1, "limit of 10,000"), (10_000, 2000, "items")],
)
def test_the_iteration_refuses_a_bad_stage_count(stages, items, message):
    with pytest.raises(ValueError, match=message):
        iterate_known_rate(**ITEM | {"rate": np.ones(items)}, stages=stages)
