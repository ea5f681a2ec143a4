import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from baselines.known_rate import solve_known_rate, solve_lifetime
from tests.reference import rows

COSTS = {"planned_cost": 1, "failure_cost": 5, "discount_rate": 0.1}


def solve(distribution, **changes):
    return solve_lifetime(distribution, **COSTS | changes)


def scan(distribution, failure_cost, end):
    """Ages and their risks by the midpoint rule, on the report's own formula."""
    ages = np.linspace(0, end, 200_001)
    alive = distribution.sf(ages)
    failures = np.cumsum(-np.diff(alive) * np.exp(-0.05 * (ages[1:] + ages[:-1])))
    planned = (alive * np.exp(-0.1 * ages))[1:]
    return ages[1:], (planned + failure_cost * failures) / (1 - planned - failures)


class TwoModes(stats.rv_continuous):
    """A share of the items fails near age 1, and the rest near age 4."""

    def _pdf(self, x, share):
        return share * stats.gamma.pdf(x, 200, 0, 0.005) + (1 - share) * stats.gamma.pdf(
            x, 80, 0, 0.05
        )

    def _cdf(self, x, share):
        return share * stats.gamma.cdf(x, 200, 0, 0.005) + (1 - share) * stats.gamma.cdf(
            x, 80, 0, 0.05
        )


@pytest.mark.parametrize("row", rows("other_lifetimes") + rows("known_rate"))
def test_matches_the_references(row):
    shape, rate = row["shape"], row["rate"]
    if "family" in row:
        distribution = getattr(stats, row["family"])(shape, scale=1 / rate)
    else:
        distribution = stats.weibull_min(shape, scale=rate ** (-1 / shape))
    best = solve(distribution, **{name: row[name] for name in COSTS})
    assert best.age == pytest.approx(row["age"], rel=1e-8, abs=0)
    assert best.risk == pytest.approx(row["risk"], rel=1e-8, abs=0)


@given(st.floats(1.5, 200), st.floats(0.3, 8), st.floats(-10, 0.5), st.floats(-100, 100))
def test_agrees_with_the_weibull_solver_at_any_scale(shape, log_cost, log_discount, log_scale):
    costs = {"failure_cost": 10**log_cost, "discount_rate": 10**log_discount}
    truth = solve_known_rate(shape=shape, rate=1, **COSTS | costs)
    scale = 10**log_scale
    costs["discount_rate"] /= scale
    best = solve(stats.weibull_min(shape, scale=scale), **costs)
    assert best.age / scale == pytest.approx(truth.age, rel=1e-8, abs=0)
    assert best.risk == pytest.approx(truth.risk, rel=1e-8, abs=0)


@pytest.mark.parametrize(("share", "early"), [(0.1, False), (0.6, True)])
def test_finds_the_lower_of_two_minima(share, early):
    distribution = TwoModes(a=0)(share)
    ages, risks = scan(distribution, 8, 5)
    assert np.sum((risks[1:-1] < risks[:-2]) & (risks[1:-1] < risks[2:])) == 2
    best = solve(distribution, failure_cost=8)
    assert (best.age < 1) == early
    assert best.age == pytest.approx(ages[risks.argmin()], abs=1e-4)
    assert best.risk == pytest.approx(risks.min(), rel=1e-8)


@pytest.mark.parametrize(
    "distribution",
    [
        stats.uniform(0, 2),
        stats.beta(3, 0.5),
        stats.triang(0.3, 0.5, 1),
        stats.gamma(3, loc=0.5, scale=0.3),
        stats.lognorm(0.4),
        stats.fisk(4),
        stats.truncnorm(-0.7 / 0.3, np.inf, 0.7, 0.3),
        stats.rv_histogram(([1, 0, 0, 9, 2, 30, 0, 5], np.linspace(0, 2, 9))),
    ],
)
def test_agrees_with_a_scan(distribution):
    ages, risks = scan(distribution, 5, 2)
    best = solve(distribution)
    assert best.age == pytest.approx(ages[risks.argmin()], abs=1e-4)
    assert best.risk == pytest.approx(risks.min(), rel=1e-8)


@pytest.mark.parametrize("shape", [1, 0.5, 0.01])
@pytest.mark.parametrize("discount", [1e-9, 0.1, 1e9])
def test_never_replaces_an_item_that_does_not_wear(shape, discount):
    best = solve(stats.gamma(shape), discount_rate=discount)
    assert best.age == math.inf
    assert best.risk == pytest.approx(5 / math.expm1(shape * math.log1p(discount)), rel=1e-8, abs=0)


@pytest.mark.parametrize("discount", [1e-12, 0.1, 100])
def test_a_tail_with_no_mean(discount):
    best = solve(stats.levy(), discount_rate=discount)
    assert best.age == math.inf
    assert best.risk == pytest.approx(5 / math.expm1(math.sqrt(2 * discount)), rel=1e-8, abs=0)


def test_a_local_minimum_can_lose_to_never_replacing():
    ages, risks = scan(stats.lognorm(0.7), 3.6, 60)
    assert (np.diff(risks[ages < 3]) > 0).any()
    best = solve(stats.lognorm(0.7), failure_cost=3.6)
    assert best.age == math.inf
    assert best.risk == pytest.approx(risks[-1], rel=1e-7)


@pytest.mark.parametrize(
    "distribution",
    [stats.expon(2), stats.gamma(0.1, 2), stats.pareto(3, scale=2), stats.uniform(2, 1e-13)],
)
def test_replaces_just_as_failures_become_possible(distribution):
    best = solve(distribution, failure_cost=50)
    assert best.age == pytest.approx(2, rel=1e-12)
    assert best.risk == pytest.approx(1 / math.expm1(0.2), rel=1e-10)


def test_rounding_in_the_far_tail_is_not_taken_for_wear():
    class DensityOnly(stats.rv_continuous):
        def _pdf(self, x):
            return np.exp(-x)

    best = solve(DensityOnly(a=0)())
    assert best.age == math.inf
    assert best.risk == pytest.approx(50, rel=1e-8)


def test_nothing_fails_before_the_discount_has_vanished():
    best = solve(stats.expon(1e6))
    assert (best.age, best.risk) == (math.inf, 0)


@pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="added in SciPy 1.15")
def test_takes_scipys_newer_distributions():
    halves = [stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=2)]
    best, truth = solve(stats.Mixture(halves)), solve(stats.uniform(0, 2))
    assert (best.age, best.risk) == pytest.approx((truth.age, truth.risk), rel=1e-10)


@pytest.mark.parametrize(
    ("distribution", "changes", "message"),
    [
        (stats.norm(100, 1), {}, "negative lifetimes"),
        (stats.gamma(2, loc=-1e-6), {}, "negative lifetimes"),
        (stats.poisson(3), {}, "continuous"),
        (stats.gamma, {}, "no parameters"),
        (stats.gamma(-1), {}, "not valid"),
        (stats.gamma([2, 3]), {}, "one at a time"),
        ("gamma", {}, "expected a SciPy distribution"),
        (stats.gamma(2), {"failure_cost": 1}, "above planned_cost"),
        (stats.gamma(2), {"discount_rate": 0}, "discount_rate must be above 0"),
    ],
)
def test_refuses_bad_input(distribution, changes, message):
    with pytest.raises(ValueError, match=message):
        solve(distribution, **changes)
