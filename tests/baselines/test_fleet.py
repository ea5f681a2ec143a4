import json

import numpy as np
import pytest
from scipy import integrate, stats

from age_env import SCENARIOS, Problem
from age_env._shared import Codec
from baselines.fleet import FoxRule
from baselines.fleet._episodes import estimate_risk
from baselines.scoring._tabulated import Tabulated
from tests.luck import mean_loss
from tests.public import age_dp, oracle_of
from tests.reference import rows

SHORT = Problem(discount_rate=1.0)


def reference(table, column):
    return next(row[column] for row in rows(table) if row["name"] == "default")


def test_the_bounds_are_the_clairvoyant_and_the_one_item_risks():
    expected = [7 * reference("heuristics", "clairvoyant"), 7 * reference("optimum", "risk")]
    assert FoxRule(Problem()).bounds(7) == pytest.approx(expected, rel=1e-5)


def test_one_item_has_the_optimal_risk():
    result = FoxRule(Problem()).simulate(1, episodes=4000)
    assert abs(result.risk - reference("optimum", "risk")) < 4 * result.stderr < 0.3


def test_sharing_lowers_the_risk_per_item_towards_the_clairvoyant_one():
    rule = FoxRule(SHORT)
    lower, upper = rule.bounds(1)
    small, large = (rule.simulate(items, episodes=1000) for items in (4, 16))
    assert lower < (large.risk - 4 * large.stderr) / 16
    assert (large.risk + 4 * large.stderr) / 16 < (small.risk - 4 * small.stderr) / 4
    assert (small.risk + 4 * small.stderr) / 4 < upper


def test_the_estimate_and_its_error_are_right_where_the_risk_is_known():
    """Under a fixed limit the items are independent, and each loses the fixed-age risk."""
    problem, age = Problem(discount_rate=1.0, prior_b=3, prior_c=3), 0.7

    def risk_at(rate):
        planned = np.exp(-age - rate * age**4)
        failure = integrate.quad(lambda x: 4 * rate * x**3 * np.exp(-x - rate * x**4), 0, age)[0]
        return (planned + 10 * failure) / (1 - planned - failure)

    exact = 3 * stats.gamma(3, scale=1 / 3).expect(risk_at)
    codec = Codec(problem, 1e-6)
    runs = [estimate_risk(codec, lambda b, c, t: age + 0 * b, 3, 200, seed) for seed in range(60)]
    scores = np.array([(risk - exact) / stderr for risk, stderr in runs])
    assert abs(scores.mean()) < 4 / np.sqrt(60)
    assert 0.7 < scores.std() < 1.4


@pytest.mark.slow
def test_the_rule_loses_in_its_environment_what_it_predicts():
    rule = FoxRule(SHORT)
    loss, error = mean_loss("AgeReplacementFleet-v0", rule.act, 600, problem=SHORT, items=3)
    predicted = rule.simulate(3)
    assert abs(loss - predicted.risk) < 4 * np.hypot(error, predicted.stderr) < 0.015 * loss


def test_act_takes_one_observation_too():
    rule = FoxRule(SHORT)
    assert rule.act([2.0, 1.25, 3.0, 0.1, 0.2]).tolist() == [oracle_of(SHORT).age(2.0, 1.25)]
    with pytest.raises(ValueError, match="observation has shape"):
        rule.act([2.0, 1.25])


@pytest.mark.parametrize("scenario", ["default", "cheap_failure"])
def test_the_table_stands_in_for_the_oracle(scenario):
    problem, random = SCENARIOS[scenario], np.random.default_rng(0)
    oracle, codec = oracle_of(problem), Codec(problem)
    c = problem.prior_c + np.floor(np.exp(random.uniform(-1, 7, 3000)))
    b = c * np.exp(random.uniform(-4, 26, 3000))
    ages, exact = Tabulated(oracle, codec)(b, c, 0 * b), oracle.age(b, c)
    assert codec.ages(ages, b, c) == pytest.approx(codec.ages(exact, b, c), rel=1e-3)
    assert 100 < np.isinf(ages).sum() < 2900


def test_the_command(capsys, tmp_path):
    flags = ["fleet", "--discount-rate", "1", "--items", "4", "1", "--episodes", "300"]
    assert age_dp([*flags, "--json", "--plot", str(tmp_path / "fleet.png")]) == 0
    document = json.loads(capsys.readouterr().out)
    assert [fleet["items"] for fleet in document["fleets"]] == [1, 4]
    risk = document["fleets"][1]["risk_per_item"]
    assert risk == FoxRule(SHORT).simulate(4, 300).risk / 4
    assert document["clairvoyant_risk_per_item"] < risk < document["no_sharing_risk_per_item"]
    assert (tmp_path / "fleet.png").read_bytes().startswith(b"\x89PNG")
    assert age_dp(flags) == 0
    text = capsys.readouterr().out
    assert "heuristic" in text
    assert f"{risk:#.4g}" in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--items 0", "items must be a whole number"),
        ("--items 1 20000", "past the limit of 10,000"),
        ("--items 1 10000", "Pass fewer items"),
        ("--items 100 --episodes 1000000", "Pass fewer episodes or items"),
        ("--episodes 2", "episodes must be a whole number of at least 30"),
        ("--seed -1", "seed must be"),
        ("--discount-rate 0", "discount_rate is 0"),
    ],
)
def test_the_command_refuses_in_one_line(capsys, flags, message):
    assert age_dp(["fleet", *flags.split()]) == 2
    output = capsys.readouterr()
    assert message in output.err
    assert (output.out, output.err.count("\n")) == ("", 1)
