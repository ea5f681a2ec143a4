import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from age_env import Problem
from baselines._wrong_shape import compare_shapes
from baselines.heuristics import HEURISTICS
from baselines.oracle import solve
from baselines.scoring import evaluate
from tests.public import age_dp

# The typical life is 2, so that the prior really has to be carried between shapes. The prior
# is vague, so that the policies lie far apart.
PROBLEM = Problem(shape=4, discount_rate=0.4, prior_b=0.5 * 2**4, prior_c=0.5)


@pytest.fixture(scope="module")
def results():
    return compare_shapes(PROBLEM, [4, 2], episodes=4000, seed=0)


def by_name(result):
    return {extra.policy: extra for extra in result.policies}


@pytest.mark.slow
def test_the_right_shape_costs_the_oracle_nothing_and_a_wrong_one_does(results):
    wrong, right = (by_name(result) for result in results)
    assert list(right) == ["oracle", *HEURISTICS]
    assert (right["oracle"].low, right["oracle"].high) == (0, 0)
    assert all(extra.low > 0 for extra in wrong.values())


@pytest.mark.parametrize("name", ["best_fixed_age", "run_to_failure"])
def test_a_fixed_age_loses_what_quadrature_says(results, name):
    truth = replace(PROBLEM, shape=2, prior_b=0.5 * 2**2)
    age = HEURISTICS[name](PROBLEM)(PROBLEM.prior_b, PROBLEM.prior_c, 0.0)

    def risk_at(rate):
        planned = np.exp(-0.4 * age - rate * age**2)
        failure, _ = integrate.quad(lambda x: 2 * rate * x * np.exp(-0.4 * x - rate * x**2), 0, age)
        return (planned + 10 * failure) / (1 - planned - failure)

    rates = stats.gamma(0.5, scale=1 / 2)
    optimum = solve(truth, tolerance=1e-4).risk(2, 0.5)
    exact = rates.expect(risk_at, lb=1e-9, ub=rates.isf(1e-12)) / optimum - 1
    extra = by_name(results[0])[name]
    assert results[0].optimal_risk == pytest.approx(optimum, rel=1e-4)
    assert abs(extra.extra_loss - exact) < extra.high - extra.low  # about four standard errors


@pytest.mark.parametrize("name", ["myopic", "best_fixed_ratio"])
@pytest.mark.slow
def test_under_the_right_shape_the_extra_loss_is_the_regret(results, name):
    extra, exact = by_name(results[1])[name], evaluate(PROBLEM, HEURISTICS[name](PROBLEM)).regret
    assert abs(extra.extra_loss - exact) < extra.high - extra.low < 0.02


def test_the_command_gives_the_same_in_another_unit_of_time(results, capsys, tmp_path):
    hours = f"--discount-rate {0.4 / 8760!r} --prior-b {8 * 8760**4} --prior-c 0.5 --episodes 4000"
    plot = tmp_path / "shape.svg"
    assert age_dp([*f"wrong-shape {hours} --true-shape 2 --json --plot".split(), str(plot)]) == 0
    (result,) = json.loads(capsys.readouterr().out)["results"]
    expected = [extra.extra_loss for extra in results[0].policies]
    assert [row["extra_loss"] for row in result["policies"]] == pytest.approx(expected, abs=1e-6)
    assert "<svg" in plot.read_text()


def test_the_table_states_how_the_prior_is_carried(results, capsys, monkeypatch):
    monkeypatch.setattr("baselines._wrong_shape.compare_shapes", lambda *_: results)
    assert age_dp(["wrong-shape"]) == 0
    text = capsys.readouterr().out
    oracle_row = next(line for line in text.splitlines() if line.startswith("oracle"))
    assert oracle_row.split()[1::3] == [f"{results[0].policies[0].extra_loss:.1%}", "0.0%"]
    assert "keeps the typical life" in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--true-shape 1", "true_shape is 1, past the solver's limits"),
        ("--true-shape nan", "true_shape must be finite"),
        ("--episodes 1000000000", "past the limit"),
        ("--discount-rate 1e-4 --episodes 1000000", "Pass fewer episodes"),
        ("--discount-rate 0", "discount_rate is 0"),
        ("--shape 90", "past the solver's limits"),
    ],
)
def test_the_command_refuses_in_one_line(capsys, flags, message):
    assert age_dp(["wrong-shape", *flags.split()]) == 2
    output = capsys.readouterr()
    assert message in output.err
    assert (output.out, output.err.count("\n")) == ("", 1)
