import pickle
from dataclasses import replace

import numpy as np
import pytest

from age_env import SCENARIOS, Problem
from baselines.heuristics import HEURISTICS
from baselines.oracle import AccuracyWarning
from baselines.scoring import evaluate, policy_values
from tests.baselines.scoring.by_quadrature import table_policy, table_risk
from tests.public import oracle_of

pytestmark = pytest.mark.filterwarnings("error")


def rollouts(problem, policy, b, c, episodes, first_age=None):
    """Raw discounted losses from a belief, and the beliefs met on the way."""
    random = np.random.default_rng(0)
    rate = np.maximum(random.gamma(c, size=episodes), 1e-200) / b
    b, c, t, loss = np.array([[b], [c], [0.0], [0.0]]).repeat(episodes, axis=1)
    met = []
    while (on := problem.discount_rate * t < 9.2).any():
        met.append([b[on], c[on]])
        age = policy(b[on], c[on], t[on]) if first_age is None or met[1:] else first_age
        life = (random.exponential(size=on.sum()) / rate[on]) ** (1 / problem.shape)
        failed, x = life < age, np.minimum(life, age)
        b[on], c[on], t[on] = b[on] + x**problem.shape, c[on] + failed, t[on] + x
        cost = np.where(failed, problem.failure_cost, problem.planned_cost)
        loss[on] += cost * np.exp(-problem.discount_rate * t[on])
    return loss, np.hstack(met)


def reached(problem, policy, count):
    _, (b, c) = rollouts(problem, policy, problem.prior_b, problem.prior_c, 200)
    some = np.r_[0, b.argmax(), c.argmax(), (b / c).argmin(), 1 : len(b) : len(b) // count]
    return b[some], c[some]


@pytest.mark.parametrize(
    ("problem", "ages"),
    [
        (Problem(), [0.5]),
        (SCENARIOS["cheap_failure"], [np.inf]),
        (Problem(3, 40, 900, 0.02, 1e4 * 7**3, 1e4), [4.0]),
        (Problem(prior_b=50, prior_c=50), [0.7, 0.7, 0.66, 0.66, 0.66, 0.7]),
        # Too late to count at the prior, but not at the beliefs just before it.
        (Problem(discount_rate=0.4), [1.5] * 60 + [0.3, 1.5]),
    ],
)
def test_matches_quadrature_over_the_rate(problem, ages):
    policy = table_policy(problem, ages)
    values, (b, c) = policy_values(problem, policy), reached(problem, policy, 8)
    failures = np.rint(c - problem.prior_c).astype(int)
    for first_age in (None, 0.0, 2 * problem.typical_life, np.inf):
        found = values.risk(b, c) if first_age is None else values.action_risk(b, c, first_age)
        truth = [table_risk(problem, ages, *at, first_age) for at in zip(b, failures, strict=True)]
        assert np.abs(found / truth - 1).max() <= values.error + 1e-8 < 2e-5
    assert values.converged


@pytest.mark.parametrize("name", ["default", "bold"])
def test_the_values_of_the_oracle_are_its_own(name):
    problem = SCENARIOS[name]
    oracle = oracle_of(problem)
    values, (b, c) = policy_values(problem, oracle), reached(problem, oracle, 300)
    ages = np.array([[0.1], [1.0], [np.inf]])
    assert values.risk(b, c) == pytest.approx(oracle.risk(b, c), rel=2e-5)
    assert values.action_risk(b, c, ages) == pytest.approx(oracle.action_risk(b, c, ages), rel=2e-5)


def test_a_smooth_policy_converges_over_a_long_horizon():
    problem = Problem(12, 1, 1000, 1e-4, 1e4, 1e4)
    values = policy_values(problem, lambda b, c, t: 0.6)
    truth = table_risk(problem, [0.6], 1.05e4, 400)
    assert abs(values.risk(1.05e4, 1.04e4) / truth - 1) < values.error < 2e-5


def timid(b, c, t):
    return 0.3 * (b / c) ** 0.25


@pytest.mark.parametrize(("b", "c", "age"), [(3.0, 2.25, None), (2.0, 9.25, 1.0)])
def test_matches_raw_returns_from_later_states(b, c, age):
    problem = Problem(discount_rate=0.4)
    values, oracle = policy_values(problem, timid), oracle_of(problem)
    losses, _ = rollouts(problem, timid, b, c, 10_000, age)
    found = values.risk(b, c) if age is None else values.action_risk(b, c, age)
    optimal = oracle.risk(b, c) if age is None else oracle.action_risk(b, c, age)
    assert abs(found - losses.mean()) < 4 * losses.std() / 100 < (found - optimal) / 2


def test_a_jump_shows_in_the_error_and_a_warning(monkeypatch):
    def policy(b, c, t):
        return np.where(b < 2, 0.3, 0.6) * (b / c) ** 0.25

    monkeypatch.setattr("baselines.scoring._exact.policy_table._MOST_BELIEFS", 0)
    problem = Problem(discount_rate=0.4, min_age=0.01)
    with pytest.warns(AccuracyWarning):
        values = policy_values(problem, policy)
    assert not values.converged
    beside = evaluate(replace(problem, prior_b=1.97, prior_c=1.25), policy)
    assert abs(values.risk(1.97, 1.25) / beside.risk - 1) < values.error


@pytest.fixture(scope="module")
def fixed():
    return policy_values(Problem(), lambda b, c, t: 0.5)


def test_arguments_broadcast_and_scalars_give_floats(fixed):
    b, c = np.array([[1.0], [2.0]]), np.array([0.25, 1.25, 30.25])
    assert fixed.risk(b, c) == pytest.approx(fixed.action_risk(b, c, 0.5), rel=1e-12)
    assert fixed.risk(b, c).shape == (2, 3)
    assert isinstance(fixed.risk(1, 0.25), float)
    assert fixed.risk([], []).shape == (0,)


def test_solves_again_for_a_belief_later_than_any_episode(fixed):
    found = fixed.risk([1.0, 1e9], [0.25, 400.25])
    truth = [table_risk(Problem(), [0.5], *at) for at in ((1.0, 0), (1e9, 400))]
    assert found == pytest.approx(truth, rel=fixed.error)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ((0.1, 0.25, 1), "not solved.*as the prior"),
        ((1, 1, 1), "not solved"),
        ((1e40, 0.25, 1), "not solved"),
        ((np.nan, 0.25, 1), "b must be positive"),
        ((1, 0.25, np.nan), "age is NaN"),
    ],
)
def test_refuses_a_state_that_it_has_not_solved(fixed, state, message):
    with pytest.raises(ValueError, match=message):
        fixed.action_risk(*state)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (HEURISTICS["thompson"](Problem()), "is random"),
        (lambda b, c, t: 0.5 + 1e-4 * t, "depends on t"),
        (lambda b, c, t: 0.4 * np.mean(b / c) ** 0.25, "play"),
        (0.5, "callable"),
    ],
)
def test_refuses_what_evaluate_refuses(policy, message):
    with pytest.raises(ValueError, match=message):
        policy_values(Problem(), policy)


class Scaled:
    """A model that goes on training."""

    weight, patch = 0.5, (0.0, 0.0)

    def __call__(self, b, c, t):
        patched = (c == 0.25) & (self.patch[0] < b) & (b < self.patch[1])
        return np.where(patched, 1.0, self.weight) * (b / c) ** 0.25


@pytest.mark.parametrize("change", [{"weight": 1.0}, {"weight": 0.5001}, {"patch": (0.2, 0.4)}])
def test_values_refuse_a_policy_that_has_changed_since(change):
    policy = Scaled()
    values = policy_values(Problem(), policy)
    action_risk = values.action_risk(0.25, 0.25, 0.5)
    assert values.risk(0.25, 0.25) == pytest.approx(25.034, abs=5e-4)
    vars(policy).update(change)
    with pytest.raises(ValueError, match="policy has changed"):
        values.risk(0.25, 0.25)
    assert values.action_risk(0.25, 0.25, 0.5) == action_risk


def test_a_changed_policy_reaches_neither_a_second_solve_nor_a_pickle():
    policy = Scaled()
    values = policy_values(Problem(), policy)
    policy.weight = 1.0
    with pytest.raises(ValueError, match="policy has changed"):
        values.action_risk(1e8, 0.25, 0.5)
    with pytest.raises(ValueError, match="policy has changed"):
        pickle.loads(pickle.dumps(values))
