import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from age_env import FAMILY_PROBLEMS, Problem
from baselines.oracle import AccuracyWarning, solve
from baselines.scoring._advantage import Advantages
from tests.public import oracle_of
from tests.reference import menu_of, problem_of, rows
from tests.tiers import quick_every

BRISK = Problem(discount_rate=0.5)
ON_BOTH_MENUS = pytest.mark.parametrize("memory", [False, True], ids=["belief", "memory"])


def beliefs(problem, count, seed=0):
    random = np.random.default_rng(seed)
    c = problem.prior_c + random.geometric(0.3, count) - 1
    return problem.prior_b + c * random.lognormal(0, 2, count), c


@pytest.mark.parametrize(
    "row",
    quick_every(7, rows("discrete")),
    ids=lambda row: f"{row['name']}-{row['memory']:.0f}-{row['actions']:.0f}",
)
def test_matches_the_reference(row):
    problem, prior = problem_of(row), (row["prior_b"], row["prior_c"])
    menu = menu_of(int(row["actions"]), row["memory"])
    oracle = solve(problem, menu=menu)
    assert oracle.converged
    assert oracle.error <= 2e-5
    assert oracle.risk(*prior) == pytest.approx(row["risk"], rel=oracle.error + row["error"])
    assert oracle.action_risk(*prior, np.inf) == pytest.approx(row["risk_of_never"], rel=2e-5)
    assert oracle.age(*prior) == menu.ages(problem, *prior)[0, int(row["first_action"])]


@pytest.mark.parametrize("name", quick_every(2, ["Memory", "Normalized"]))
def test_the_risk_on_four_actions_is_that_of_raw_returns(name):
    envs = gym.make_vec(f"AgeReplacement{name}-v0", 40_000, problem=BRISK, actions=4)
    oracle = oracle_of(BRISK, menu := envs.unwrapped.menu)
    envs.reset(seed=0)
    b, c = np.full((2, envs.num_envs), 0.25)
    losses, going = np.zeros(envs.num_envs), np.ones(envs.num_envs, bool)
    while going.any():
        actions = np.full(envs.num_envs, 3)
        actions[going] = menu.nearest(BRISK, b[going], c[going], oracle.age(b[going], c[going]))
        _, rewards, ended, _, info = envs.step(actions)
        losses -= going * rewards
        going &= ~ended
        b, c = b + info["duration"] ** BRISK.shape, c + info["failed"]
    stderr = losses.std() / np.sqrt(len(losses))
    assert losses.mean() == pytest.approx(oracle.risk(0.25, 0.25), abs=3.5 * stderr)
    assert losses.mean() > oracle_of(BRISK).risk(0.25, 0.25) + 7 * stderr


@ON_BOTH_MENUS
@pytest.mark.parametrize("size", [4, 200])
def test_the_best_action_has_the_least_risk_and_no_regret(size, memory):
    menu, (b, c) = menu_of(size, memory), beliefs(BRISK, 150)
    oracle, advantages = oracle_of(BRISK, menu), Advantages(BRISK, menu=menu)
    ages = menu.ages(BRISK, b, c)
    risks = oracle.action_risk(b[:, None], c[:, None], ages)
    assert advantages.action_risks(b, c) == pytest.approx(risks, rel=2e-5)
    assert oracle.risk(b, c) == pytest.approx(risks.min(axis=1), rel=1e-7)
    best = advantages.oracle.age(b, c)
    assert (best[:, None] == ages).any(axis=1).all()
    assert not advantages(b, c, best).any()
    gaps = (risks[:, 1] - risks.min(axis=1)) / oracle.risk(0.25, 0.25)
    assert advantages(b, c, ages[:, 1]) == pytest.approx(gaps, abs=1e-7)


@settings(max_examples=2, deadline=None, derandomize=True)
@given(st.sampled_from(FAMILY_PROBLEMS["test"]), st.integers(2, 12))
def test_a_menu_costs_no_less_than_one_that_holds_it(problem, size):
    few, more = (solve(problem, 1e-4, menu_of(n)) for n in (size, 3 * size))
    prior = problem.prior_b, problem.prior_c
    assert few.risk(*prior) >= more.risk(*prior) * (1 - few.error - more.error)
    assert more.risk(*prior) >= oracle_of(problem).risk(*prior) * (1 - more.error - 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "size"),
    [
        (Problem(7.6, 1, 18.3, 0.029, 0.09, 0.09, 0.01), 32),
        (Problem(2.95, 1, 6.1, 0.0465, 0.082, 0.082, 0.01), 32),
        (Problem(8, 1, 100, 0.02, 0.05, 0.05), 4),
    ],
)
def test_settles_where_the_shortest_age_is_far_too_short(problem, size):
    rough, fine = (solve(problem, each, menu_of(size, memory=True)) for each in (2e-5, 4e-6))
    prior = problem.prior_b, problem.prior_c
    assert rough.risk(*prior) == pytest.approx(fine.risk(*prior), rel=rough.error + fine.error)


def test_the_memory_menu_keeps_its_ages_at_a_belief_that_needs_another_solve():
    menu = menu_of(4, memory=True)
    oracle = oracle_of(BRISK, menu)
    assert oracle.risk(3.0, 2.2501) == pytest.approx(oracle.risk(3.0, 2.25), rel=5e-4)


def test_a_tolerance_out_of_reach_gets_a_warning(monkeypatch):
    monkeypatch.setattr("baselines._bellman.grid._MOST_NODES", 200)
    with pytest.warns(AccuracyWarning, match="error at the prior"):
        oracle = solve(BRISK, 1e-9, menu_of(4, memory=True))
    assert not oracle.converged


def test_a_pickle_keeps_its_menu():
    oracle = oracle_of(BRISK, menu_of(4))
    copy = pickle.loads(pickle.dumps(oracle))
    assert (copy.menu, copy.risk(0.25, 0.25)) == (oracle.menu, oracle.risk(0.25, 0.25))


def test_a_count_is_no_menu():
    with pytest.raises(ValueError, match=r"unwrapped\.menu"):
        solve(BRISK, menu=32)
