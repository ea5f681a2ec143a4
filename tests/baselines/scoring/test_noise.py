"""`evaluate` and `policy_values` of policies whose ages are perturbed."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from age_env import Problem
from baselines.scoring import evaluate, policy_values
from tests.luck import mean_and_error, surprises
from tests.reference import problem_of, rows
from tests.tiers import quick_every

QUICK = Problem(discount_rate=0.5)
REFERENCE_ERROR = 1e-7  # the table has eight digits


def rising(b, c, t):
    return 0.01 + (b / c) ** 0.25 * (0.7 - 0.2 * np.tanh(np.log(c)))


def jumping(b, c, t):
    return np.where(c < 1, np.inf, rising(b, c, t))


@pytest.mark.parametrize(
    "row", quick_every(2, rows("noisy")), ids=lambda row: f"{row['age']}-{row['noise']}"
)
def test_a_noisy_fixed_age_has_the_reference_risk_within_the_stated_error(row):
    score = evaluate(problem_of(row), lambda b, c, t: row["age"], noise=row["noise"])
    assert abs(score.risk / row["risk"] - 1) < score.error + REFERENCE_ERROR < 1e-5


def test_the_values_of_a_noisy_fixed_age_are_the_reference_risks_at_both_of_its_beliefs():
    row = rows("noisy")[0]
    problem, policy = problem_of(row), lambda b, c, t: row["age"]
    values = policy_values(problem, policy, noise=row["noise"])
    assert abs(values.risk(0.25, 0.25) / row["risk"] - 1) < values.error + REFERENCE_ERROR < 1e-5
    later = evaluate(Problem(prior_b=2, prior_c=3.25, min_age=0.01), policy, noise=row["noise"])
    assert values.risk(2, 3.25) == pytest.approx(later.risk, rel=values.error + later.error)


@pytest.mark.parametrize("policy", [rising, jumping])
@pytest.mark.slow
def test_a_policy_of_the_belief_has_the_risk_of_its_raw_returns(policy):
    episodes, random = 100_000, np.random.default_rng(1)
    env = gym.make_vec("AgeReplacement-v0", episodes, problem=QUICK, tail=1e-5)
    before, _ = env.reset(seed=0)
    losses, luck, going = np.zeros(episodes), np.zeros((episodes, 20)), np.ones(episodes, bool)
    while going.any():
        ages = 0.01 + (policy(*before.T) - 0.01) * np.exp(0.4 * random.standard_normal(episodes))
        after, rewards, over, _, _ = env.step(ages)
        losses[going] -= rewards[going]
        luck[going] += surprises(QUICK, before[going], after[going])
        before, going = after, going & ~over
    mean, error = mean_and_error(losses, luck)
    assert abs(evaluate(QUICK, policy, noise=0.4).risk - mean) < 4 * error
    assert abs(evaluate(QUICK, policy, noise=0.3).risk - mean) > 8 * error


def test_the_value_is_the_mean_of_the_action_values_over_the_noise():
    values = policy_values(QUICK, rising, noise=0.3)
    normal, weights = np.polynomial.hermite_e.hermegauss(80)
    for b, c in ((0.25, 0.25), (1.0, 1.25), (9.0, 20.25)):
        ages = 0.01 + (rising(b, c, 0) - 0.01) * np.exp(0.3 * normal)
        mean = np.average(values.action_risk(b, c, ages), weights=weights)
        assert values.risk(b, c) == pytest.approx(mean, rel=1e-6)


@pytest.mark.parametrize(("age", "noise"), [(np.inf, 2), (0.0, 0.5), (0.5, 1e-9), (0.5, 5e-324)])
def test_noise_that_moves_no_age_changes_nothing(age, noise):
    plain, noisy = (evaluate(QUICK, lambda b, c, t: age, noise=each) for each in (0, noise))
    assert noisy.risk == pytest.approx(plain.risk, rel=1e-7)


@pytest.mark.slow
@settings(max_examples=6)
@given(
    shape=st.floats(1.1, 10),
    pace=st.floats(-2, 0.5),
    log_c=st.floats(-1, 2),
    noise=st.floats(0.01, 1),
)
def test_no_noisy_policy_beats_the_oracle_or_misses_its_accuracy(shape, pace, log_c, noise):
    problem = Problem(shape=shape, discount_rate=10**pace, prior_b=10**log_c, prior_c=10**log_c)
    score = evaluate(problem, lambda b, c, t: 0.6 * (b / c) ** (1 / shape), noise=noise)
    assert score.regret > 0
    assert score.error < 1e-4 * (1 + score.regret)


@pytest.mark.parametrize("noise", [-0.1, np.nan, np.inf, 2.1, "0.2", None])
@pytest.mark.parametrize("score", [evaluate, policy_values])
def test_a_bad_noise_is_refused(score, noise):
    with pytest.raises(ValueError, match="noise"):
        score(QUICK, rising, noise=noise)
