import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from age_env import SCENARIOS, Problem
from baselines.heuristics import HEURISTICS
from baselines.oracle import AccuracyWarning
from baselines.scoring import as_policy, evaluate, simulate
from baselines.scoring._exact import policy_table as _policy_table
from tests.baselines.scoring.by_quadrature import table_policy, table_risk
from tests.public import oracle_of
from tests.tiers import quick_every


def life(b, c):
    return (b / c) ** 0.25


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_oracle_has_no_regret(name):
    score = evaluate(SCENARIOS[name], oracle_of(SCENARIOS[name]))
    assert abs(score.regret) <= score.error < 1e-5
    assert score.converged


@pytest.mark.slow
def test_a_coarse_first_grid_is_not_taken_for_a_policy_that_varies_with_c():
    problem = Problem(1.586, 1, 100, 1.62e-4, 0.0502, 0.0502)
    assert evaluate(problem, HEURISTICS["certainty_equivalent"](problem)).error < 1e-5


JUMPING = {
    "threshold_in_life": lambda b, c, t: np.where(life(b, c) < 1.2, 0.4, 0.6) * life(b, c),
    "threshold_in_b": lambda b, c, t: np.where(b < 2, np.inf, 0.45 * life(b, c)),
    "threshold_in_c": lambda b, c, t: np.where(c < 30, 1, 0.45) * life(b, c),
    "narrow_band": lambda b, c, t: np.where(abs(life(b, c) - 1.3) < 0.01, 3, 0.45) * life(b, c),
}


@pytest.mark.parametrize("name", JUMPING)
@pytest.mark.filterwarnings("ignore:the accuracy was not reached")  # the test bounds the error
@pytest.mark.slow
def test_a_policy_with_jumps_agrees_with_its_simulation(name):
    problem = Problem(discount_rate=0.4)
    score = evaluate(problem, JUMPING[name])
    run = simulate(problem, JUMPING[name], episodes=8000)
    assert score.error < 2e-3
    assert abs(score.regret - run.regret) < score.error + 4 * run.stderr


@pytest.mark.parametrize("threshold", quick_every(4, [0.31, 0.25, 0.9, 2.0]))
def test_the_error_covers_a_jump_whose_risk_is_known(threshold):
    """The policy errs only before its first failure, so its excess risk is a short sum."""
    problem = Problem()
    oracle = oracle_of(problem)

    def policy(b, c, t):
        return np.where((c < 1) & (b <= threshold), 0.3, oracle.age(b, c))

    b, reached, excess = 0.25, 1.0, 0.0
    while b <= threshold:
        excess += reached * (oracle.action_risk(b, 0.25, 0.3) - oracle.risk(b, 0.25))
        reached *= (1 + 0.3**4 / b) ** -0.25 * np.exp(-0.03)
        b += 0.3**4
    score = evaluate(problem, policy)
    assert abs(score.regret - excess / oracle.risk(0.25, 0.25)) <= score.error < 1e-4


def test_sees_a_few_counts_of_failures_between_the_layers():
    problem = Problem(prior_b=50, prior_c=50)
    score = evaluate(problem, lambda b, c, t: np.where((c >= 52) & (c < 55), 0.66, 0.7))
    assert score.risk == pytest.approx(41.366418, rel=1e-7)
    assert table_risk(problem, [0.7, 0.7, 0.66, 0.66, 0.66, 0.7]) == pytest.approx(41.366418, 1e-7)


def assert_matches_quadrature(problem, ages):
    score = evaluate(problem, table_policy(problem, ages))
    assert abs(score.risk / table_risk(problem, ages) - 1) <= score.error + 1e-9
    assert score.error <= 2e-5 * (1 + score.regret)


@pytest.mark.slow
@settings(max_examples=10)
@given(
    st.sampled_from([1.5, 4.0, 8.0]),
    st.sampled_from([0.1, 0.4, 0.02]),
    st.sampled_from([50.0, 0.25, 5.0, 1e4]),
    st.sampled_from([1e-3, 0.03, 0.5]),
    st.integers(0, 2**32),
)
def test_tables_of_age_by_failures_match_quadrature(shape, discount_rate, c, spread, seed):
    random = np.random.default_rng(seed)
    size = random.integers(2, 60)
    changed = random.random(size) < random.choice([0.1, 1])
    ages = random.uniform(0.3, 1) * np.exp(spread * random.normal(size=size) * changed)
    ages[random.random(size) < spread / 5] = np.inf
    assert_matches_quadrature(Problem(shape, 1, 10, discount_rate, c, c), ages)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "failures", "age"),
    [
        # Most of the flow that late is at rates so high that the age plays no part.
        (Problem(1.5, 1, 10, 0.01, 0.05, 0.05), 235, 1.6),
        (Problem(prior_b=1e6, prior_c=1e6), 17, 0.0),
    ],
)
def test_sees_one_late_count_of_failures(problem, failures, age):
    assert_matches_quadrature(problem, np.r_[np.full(failures, 0.8), age, 0.8])


def test_charges_and_warns_of_counts_that_the_largest_grid_skips(monkeypatch):
    monkeypatch.setattr(_policy_table, "_MOST_EXACT_LAYERS", 0)
    monkeypatch.setattr(_policy_table, "_MOST_BELIEFS", 0)
    problem, ages = Problem(prior_b=50, prior_c=50), [0.7, 0.7, 0.66, 0.66, 0.66, 0.7]
    with pytest.warns(AccuracyWarning, match="not the tolerance of 0.001"):
        score = evaluate(problem, table_policy(problem, ages))
    assert not score.converged
    assert 1e-2 < abs(score.risk / 41.366418 - 1) < score.error


def test_a_constant_may_stand_for_all_ages():
    assert evaluate(Problem(), lambda b, c, t: np.inf).risk == pytest.approx(71.95658, rel=2e-5)


def test_a_policy_is_asked_only_about_values_of_c_that_occur():
    def policy(b, c, t):
        assert np.allclose(c % 1, 0.25)
        b *= 2  # and it may work in place
        return 0.4 * life(b, c)

    expected = evaluate(Problem(), lambda b, c, t: 0.4 * life(2 * b, c))
    assert evaluate(Problem(), policy) == expected


def rarely_random(b, c, t, random=np.random.default_rng(0)):  # noqa: B008
    return np.where(random.random(len(b)) < 0.01, 1.0, 0.5)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (HEURISTICS["thompson"](Problem()), "is random.*simulate"),
        (rarely_random, "is random.*simulate"),
        (lambda b, c, t: 0.5 + 1e-4 * t, "depends on t.*simulate"),
        (lambda b, c, t: np.where(t > 80, 1.0, 0.5), "depends on t"),
        (lambda b, c, t: np.where((t > 1) & (t < 2), 1.0, 0.5), "depends on t"),
        (lambda b, c, t: np.where(c > 3, np.nan, 0.5), "NaN at b="),
        (lambda b, c, t: b[:, None], "shape"),
        (lambda b, c, t: b[:2], "shape"),
        (lambda b, c, t: None, "returned None"),
        (lambda b, c, t: "0.5", "array of ages"),
        (0.5, "callable"),
    ],
)
def test_refuses_what_it_cannot_score(policy, message):
    with pytest.raises(ValueError, match=message):
        evaluate(Problem(), policy)


@pytest.mark.parametrize("env_id", ["AgeReplacement-v0", "AgeReplacementNormalized-v0"])
def test_as_policy_sets_the_ages_that_the_environment_applies(env_id):
    def act(observations):
        return np.tanh(observations[:, :1] * 0.1) * 0.5 + 0.2

    env = gym.make(env_id, true_rate=1e-9)
    policy = as_policy(act, env)
    observation, _ = env.reset(seed=3)
    age = policy(0.25, 0.25, 0.0)
    assert env.step(act(observation[None])[0])[4]["duration"] == pytest.approx(age, rel=1e-12)
    assert as_policy(act, gym.make_vec(env_id, 2))(0.25, 0.25, 0.0) == age


@pytest.mark.parametrize(
    ("act", "env_id", "message"),
    [
        (lambda obs: (obs[:, 0], None), "AgeReplacement-v0", "tuple"),
        (lambda obs: obs[0], "AgeReplacement-v0", "one action for each observation"),
        (lambda obs: obs[:, 0] * np.nan, "AgeReplacementNormalized-v0", "NaN"),
        (object(), "AgeReplacement-v0", "model.predict"),
        (lambda obs: obs[:, 0], "CartPole-v1", "env must be"),
    ],
)
def test_as_policy_refuses_mistakes(act, env_id, message):
    with pytest.raises(ValueError, match=message):
        evaluate(Problem(), as_policy(act, gym.make(env_id)))


@pytest.mark.slow
def test_a_policy_that_swings_between_the_nodes_of_the_first_grid():
    def policy(b, c, t):
        return (b / c) ** (1 / 8.91) * (0.6 + 0.4 * np.sin(3 * np.log(b)))

    problem = Problem(8.91, 1, 1.4, 0.02, 0.39, 0.39)
    score, run = evaluate(problem, policy), simulate(problem, policy, episodes=40)
    assert score.error < 1e-4
    assert abs(score.regret - run.regret) < 4 * run.stderr
