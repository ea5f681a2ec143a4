import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from age_env import Problem
from baselines.advice import _assumptions, advise
from baselines.advice._assumptions import fit_shape, life_conflict, rate_conflict
from baselines.advice._costs import predicted_survival, run_to_failure_risk
from baselines.advice._records import checked_records
from tests.reference import problem_of, rows

COSTS = {"planned_cost": 1, "failure_cost": 10}
ASSUMED = {"shape": 3, "typical_life": 2, "discount_rate": 0.1, **COSTS}


def records(times, failed, counts=None, entry_ages=None):
    return checked_records(times, failed, counts, entry_ages)


def shape_conflict(log, shape):
    return _assumptions.shape_conflict(fit_shape(log), shape)


def simulated(shape, size, seed, entry_share=0.0):
    random = np.random.default_rng(seed)
    entries = entry_share * random.random(size)
    lives = (entries**shape + random.exponential(size=size)) ** (1 / shape)
    stops = entries + 2 * random.random(size)
    return records(np.minimum(lives, stops), lives <= stops, None, entries)


# The posteriors of three published logs (tyres, car parts, fans), solved independently.
@pytest.mark.parametrize(
    ("shape", "discount_rate", "b", "c", "risk", "age", "verdict"),
    [
        (8.7, 0.1, 65.766185, 12, 14.5874, 0.750, "replace"),
        (1.15, 1e-6, 8501922.6, 11, 76.4845, 132_000, "flat"),
        (1.06, 1e-5, 625693.86, 13, 38.5680, 180_000, "flat"),
    ],
)
def test_reference_advice(shape, discount_rate, b, c, risk, age, verdict):
    life = (b / c) ** (1 / shape)
    assumed = {"shape": shape, "typical_life": life, "discount_rate": discount_rate}
    advice = advise([life, life], [1, 1], prior_c=c - 2, **assumed, **COSTS)
    assert (advice.b, advice.c) == pytest.approx((b, c), rel=1e-12)
    assert advice.risk == pytest.approx(risk, rel=1e-5)
    assert advice.age == pytest.approx(age, rel=1e-2)
    assert advice.verdict == verdict


def test_the_posterior_and_its_interval():
    advice = advise(
        [2, 3, 0, 9], [1, 0, 0, 1], counts=[3, 2, 1, 0], entry_ages=[0, 1, 0, 0], **ASSUMED
    )
    assert (advice.b, advice.c) == (8 + 3 * 8 + 2 * 26, 4)
    assert (advice.failures, advice.survivors, advice.warnings) == (3, 3, ())
    rates = np.array(advice.typical_life_interval) ** -3
    assert stats.gamma(4, scale=1 / 84).sf(rates) == pytest.approx([0.025, 0.975])


def test_without_records_the_advice_is_the_optimum_at_the_prior():
    row = next(row for row in rows("optimum") if row["name"] == "cheap_failure")
    assumed = {name: row[name] for name in (*COSTS, "shape", "discount_rate", "prior_c")}
    advice = advise([], [], typical_life=1, **assumed)
    assert advice.risk == pytest.approx(row["risk"], rel=1e-5)
    assert (advice.age, advice.verdict) == (math.inf, "run_to_failure")
    assert advice.good_ages[1] == math.inf
    # Later parts are replaced early, so there is a saving although this one is not.
    never = next(r["run_to_failure"] for r in rows("heuristics") if r["name"] == "cheap_failure")
    assert advice.saving == pytest.approx(1 - row["risk"] / never, abs=1e-5)
    assert advice.saving > 0.01


@pytest.mark.parametrize("row", rows("heuristics"), ids=lambda row: row["name"])
def test_run_to_failure_risk(row):
    assert run_to_failure_risk(problem_of(row)) == pytest.approx(row["run_to_failure"], rel=1e-5)


def test_at_a_known_rate_the_good_ages_cost_one_percent_more_for_ever():
    advice = advise([], [], prior_c=1e7, **ASSUMED)

    def discounted_survival(age):
        return math.exp(-0.1 * age - (age / 2) ** 3)

    for age in advice.good_ages:
        share = 0.1 * integrate.quad(discounted_survival, 0, age)[0]
        planned = discounted_survival(age)
        risk = (planned + 10 * (1 - share - planned)) / share
        assert risk / advice.risk == pytest.approx(1.01, abs=1e-5)
    assert advice.good_ages[0] < advice.age < advice.good_ages[1]


def test_predicted_survival_is_the_mean_over_the_belief():
    problem = Problem(shape=3, prior_b=5, prior_c=2)
    mean = stats.gamma(2, scale=1 / 5).expect(lambda rate: np.exp(-rate * 1.5**3))
    assert predicted_survival(problem, np.array(1.5)) == pytest.approx(mean)


@given(st.lists(st.tuples(st.integers(0, 6), st.booleans(), st.integers(1, 3)), min_size=1))
def test_kaplan_meier_is_that_of_scipy(parts):
    times, failed, counts = map(np.array, zip(*parts, strict=True))
    ages, shares = records(times, failed, counts).kaplan_meier()
    sample = stats.CensoredData.right_censored(times.repeat(counts), ~failed.repeat(counts))
    assert ages.tolist() == sorted(set(times[failed]))
    assert shares == pytest.approx(stats.ecdf(sample).sf.evaluate(ages))


def test_kaplan_meier_allows_for_late_entry():
    ages, shares = simulated(3, 20_000, seed=0, entry_share=1).kaplan_meier()
    assert np.abs(shares - np.exp(-(ages**3))).max() < 0.02


@pytest.mark.parametrize("entry_share", [0, 1])
def test_the_right_assumptions_are_rarely_contradicted(entry_share):
    logs = [simulated(3, 30, seed, entry_share) for seed in range(200)]
    # At a level of 0.001, more than 2 alarms in 200 has a chance of about 0.001.
    assert sum(shape_conflict(log, 3) is not None for log in logs) <= 2
    assert sum(life_conflict(log, 3, 1, 1) is not None for log in logs) <= 2


@pytest.mark.parametrize(("true", "assumed"), [(1.5, 4), (6, 2), (0.7, 2)])
def test_a_wrong_shape_is_named_with_scipys_estimate(true, assumed):
    log = simulated(true, 80, seed=0)
    sample = stats.CensoredData.right_censored(log.times, ~log.failed)
    message = shape_conflict(log, assumed)
    fitted = float(message.split("about ")[1].split()[0])
    assert fitted == pytest.approx(stats.weibull_min.fit(sample, floc=0)[0], rel=0.01)
    assert ("do not wear out" in message) == (true < 1)


def test_the_shapes_interval_is_where_scipys_likelihood_drops_by_the_chi_squared_bound():
    log = simulated(2.5, 40, seed=1)
    sample = stats.CensoredData.right_censored(log.times, ~log.failed)

    def log_likelihood(shape):
        life = stats.weibull_min(*stats.weibull_min.fit(sample, fc=shape, floc=0))
        return np.where(log.failed, life.logpdf(log.times), life.logsf(log.times)).sum()

    fit = fit_shape(log)
    drops = [2 * (log_likelihood(fit.shape) - log_likelihood(end)) for end in fit.interval]
    assert drops == pytest.approx([3.8415, 3.8415], abs=2e-3)


@pytest.mark.parametrize("entry_share", [0, 1])
def test_the_shapes_interval_covers_the_truth(entry_share):
    ends = np.array([fit_shape(simulated(3, 60, s, entry_share)).interval for s in range(300)])
    # Three standard errors of a share of 0.95 among 300.
    assert np.mean((ends[:, 0] < 3) & (ends[:, 1] > 3)) == pytest.approx(0.95, abs=0.038)


def test_the_ages_at_the_intervals_ends_are_the_advice_at_those_shapes():
    log = simulated(3, 30, seed=0)
    assumed = ASSUMED | {"typical_life": 1}
    advice = advise(log.times, log.failed, **assumed)
    for shape, age in zip(advice.shape_interval, advice.ages_at_shape_interval, strict=True):
        assert advise(log.times, log.failed, **assumed | {"shape": shape}).age == age
    assert not advice.no_wear_out


@pytest.mark.parametrize(
    ("rate", "life", "unit", "doubted"),
    [
        (9e-6, 5000, "hours", False),
        (2.1e-4, 5000, "hours", True),
        (2.1e-4, 200, "days", False),
        (9e-6, 200, "days", True),
        (0.08, 60, "years", False),
        (8, 2, "years", True),
        (0.008, 5000, None, True),
        (9e-6, 2, "cycles", True),
        (0.1, 1, None, False),
    ],
)
def test_a_discount_rate_for_another_unit_is_noticed(rate, life, unit, doubted):
    problem = Problem(shape=2, prior_b=life**2, prior_c=1, discount_rate=rate)
    assert (rate_conflict(problem, unit) is not None) == doubted


def test_logs_that_cannot_contradict_the_shape():
    assert shape_conflict(simulated(3, 100_000, seed=0), 3.2) is None
    assert shape_conflict(records([5, 3], [1, 0], [9, 1]), 2) is None
    assert shape_conflict(records([0, 0, 4], [1, 1, 0]), 2) is None


def test_a_typical_life_in_another_unit_is_noticed():
    log = simulated(3, 30, seed=0)
    assert "far longer" in life_conflict(log, 3, 1 / 24, 1)
    assert "far less long" in life_conflict(log, 3, 24, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": [1, -2]}, r"times\[1\] is -2"),
        ({"times": [None, 2]}, r"times\[0\] is nan"),
        ({"times": [[1, 2]]}, "flat array"),
        ({"times": [True, False]}, "times must hold plain numbers"),
        ({"times": np.array([1, 2], "timedelta64[D]")}, "times must hold plain numbers"),
        ({"times": np.ma.array([1, 2], mask=[0, 1])}, "masked"),
        ({"times": [1e200, 1]}, "too large for floating point"),
        ({"failed": [1, 2]}, r"failed\[1\] is 2"),
        ({"failed": ["F", "S"]}, "failed must hold plain numbers"),
        ({"failed": [1]}, "failed has length 1 and times 2"),
        ({"counts": [1, 0.5]}, r"counts\[1\] is 0.5"),
        ({"counts": 1e12}, "prior_c plus the number of failures"),
        ({"entry_ages": [0, 3]}, r"entry_ages\[1\] is 3"),
        ({"typical_life": 0}, "typical_life must be above 0"),
        ({"discount_rate": 1e3}, "check that discount_rate is per unit"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(ValueError, match=message):
        advise(**{"times": [1, 2], "failed": [1, 0], **ASSUMED, **changes})
