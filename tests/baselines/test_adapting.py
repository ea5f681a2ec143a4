import pytest

from age_env import SCENARIOS, Problem
from baselines.adapting import solve_adapting
from baselines.heuristics import HEURISTICS
from tests.luck import mean_loss
from tests.public import oracle_of
from tests.reference import problem_of, rows

HEURISTIC_ROWS = {row["name"]: row for row in rows("heuristics")}


@pytest.mark.parametrize("row", rows("adapting"))
def test_matches_the_reference(row):
    solution = solve_adapting(problem_of(row), row["adapting_cost"], int(row["max_stages"]))
    assert solution.risk(row["prior_b"], row["prior_c"]) == pytest.approx(row["risk"], rel=1e-3)


@pytest.mark.parametrize("name", ["default", "cheap_failure", "costly_failure"])
def test_the_fee_moves_it_from_the_oracle_to_the_best_fixed_age(name):
    problem = SCENARIOS[name]
    prior = problem.prior_b, problem.prior_c
    free, dear = solve_adapting(problem, 0), solve_adapting(problem, 1e6)
    assert free.risk(*prior) == pytest.approx(oracle_of(problem).risk(*prior), rel=1e-5)
    assert free.age(*prior) == pytest.approx(oracle_of(problem).age(*prior), rel=2e-3)
    assert dear.risk(*prior) == pytest.approx(HEURISTIC_ROWS[name]["best_fixed_age"], rel=2e-5)
    assert dear.age(*prior) == pytest.approx(HEURISTICS["best_fixed_age"](problem)(*prior))
    assert dear.freezes(*prior)
    assert not free.freezes(*prior)


def test_a_high_cap_is_no_cap_and_used_stages_count_against_it():
    uncapped, capped = (solve_adapting(Problem(), 0.2, cap) for cap in (None, 40))
    assert capped.risk(0.25, 0.25) == pytest.approx(uncapped.risk(0.25, 0.25), rel=2e-4)
    one_left = solve_adapting(Problem(), 0.2, 1).risk(0.25, 0.25)
    assert capped.risk(0.25, 0.25, stages=39) == pytest.approx(one_left, rel=2e-4)
    assert capped.freezes(0.25, 0.25, stages=[39, 40]).tolist() == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize("max_stages", [None, 2])
def test_its_simulated_loss_is_the_risk_that_it_predicts(max_stages):
    problem = Problem(5, 2, 20, 0.3, prior_b=0.1, prior_c=0.1)
    settings = {"adapting_cost": 0.15, "max_stages": max_stages}
    solution = solve_adapting(problem, **settings)
    arguments = {"problem": problem, **settings}
    loss, error = mean_loss("AgeReplacementAdapting-v0", solution.act, 1500, **arguments)
    assert not solution.freezes(0.1, 0.1), "adapting should pay, so that there is a fee to miss"
    assert abs(loss - solution.risk(0.1, 0.1)) < 4 * error < settings["adapting_cost"] / 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve_adapting(Problem(), -1), "adapting_cost"),
        (lambda: solve_adapting(Problem(), 0.1, 1.5), "max_stages"),
        (lambda: solve_adapting(Problem(), 0.1, 10**6), "limit of 500"),
        (lambda: solve_adapting(Problem(), tolerance=1e-8), "tolerance"),
        (lambda: solve_adapting(Problem(), 0.1, 1).risk(1, 0.25, stages=2), "stages must"),
        (lambda: solve_adapting(Problem(), 0.1, 0).act([1, 1, 0]), "observation has shape"),
    ],
)
def test_refuses_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
