import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from age_env import Problem
from baselines.scoring import _advantage, step_regret
from tests.baselines.scoring.support import BRIEF
from tests.public import oracle_of


def by_definition(problem, b, c, age):
    oracle = oracle_of(problem)
    excess = oracle.action_risk(b, c, age) - oracle.risk(b, c)
    return excess / oracle.risk(problem.prior_b, problem.prior_c)


@given(st.floats(0.25, 20), st.integers(0, 6), st.floats(-1, 5) | st.just(np.inf))
def test_a_steps_share_is_q_minus_r_over_the_optimum(b, failures, age):
    belief = b, 0.25 + failures
    expected = by_definition(BRIEF, *belief, age)
    assert step_regret(BRIEF, *belief, age) == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("fitting", [0, np.inf])
def test_arrays_broadcast_at_any_belief_and_any_age(fitting, monkeypatch):
    monkeypatch.setattr(_advantage, "_FITTING", fitting)
    c, ages = np.array([[0.25], [0.6], [3.25]]), np.array([0.0, 0.4, np.inf])
    expected = by_definition(BRIEF, 0.7, c, ages)
    assert step_regret(BRIEF, 0.7, c, ages) == pytest.approx(expected, abs=5e-6)
    assert step_regret(BRIEF, [], [], []).shape == (0,)


def test_a_belief_from_float32_is_the_one_that_it_stands_for():
    problem = Problem(discount_rate=1.0, prior_b=0.7, prior_c=0.7)
    b, c = np.array([0.7, 0.9]), np.array([0.7, 2.7])
    rounded = step_regret(problem, b.astype(np.float32), c.astype(np.float32), 0.3)
    assert rounded == pytest.approx(by_definition(problem, b, c, 0.3), abs=2e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((BRIEF, 1.0, 1.25, np.nan), "age is NaN"),
        ((BRIEF, 0.0, 1.25, 1.0), "b must be positive"),
        ((BRIEF, [1, 2], [1, 2, 3], 1.0), "broadcast"),
        (("default", 1.0, 1.25, 1.0), "Problem"),
    ],
)
def test_refuses_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        step_regret(*arguments)
