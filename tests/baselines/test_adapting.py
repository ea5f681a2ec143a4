import gymnasium as gym
import numpy as np
import pytest

from age_env import SCENARIOS, Problem
from baselines.adapting import solve_adapting
from baselines.heuristics import HEURISTICS
from baselines.scoring._policies import shared_oracle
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
    assert free.risk(*prior) == pytest.approx(shared_oracle(problem).risk(*prior), rel=1e-5)
    assert free.age(*prior) == pytest.approx(shared_oracle(problem).age(*prior), rel=2e-3)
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


@pytest.mark.parametrize("max_stages", [None, 2])
def test_its_simulated_loss_is_the_risk_that_it_predicts(max_stages):
    problem, episodes = Problem(planned_cost=2, failure_cost=10, discount_rate=0.5), 3000
    settings = {"adapting_cost": 0.02, "max_stages": max_stages}
    solution = solve_adapting(problem, **settings)
    envs = [
        gym.make("AgeReplacementAdapting-v0", problem=problem, **settings) for _ in range(episodes)
    ]
    observations = np.array([env.reset(seed=seed)[0] for seed, env in enumerate(envs)])
    losses, fees, running = np.zeros(episodes), 0.0, list(range(episodes))
    while running:
        for index, action in zip(running[:], solution.act(observations[running]), strict=True):
            observations[index], reward, ended, _, info = envs[index].step(action)
            losses[index] -= reward
            fees += info["fee"]
            if ended:
                running.remove(index)
    assert fees > 0, "the problem should be one in which adapting pays"
    assert abs(losses.mean() - solution.risk(0.25, 0.25)) < 4 * losses.std() / np.sqrt(episodes)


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
