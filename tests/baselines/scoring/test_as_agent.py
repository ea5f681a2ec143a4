import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from age_env import Problem
from baselines.heuristics import HEURISTICS
from baselines.scoring import as_agent, as_policy, trace
from tests.baselines.scoring.support import BRIEF, FAMILY, IDS, MEMORY, NORMALIZED, RAW
from tests.pickling import private_modules
from tests.public import oracle_of

# In real units, so that no scale is 1.
HOURS = Problem(shape=3, discount_rate=4e-4, prior_b=0.7 * 500.0**3, prior_c=0.7)


def rule(b, c, t):
    return np.where(c > 4, np.inf, (b / c) ** (1 / 3) / (1 + c))


@pytest.mark.parametrize("env_id", [RAW, NORMALIZED, FAMILY])
@given(st.floats(1, 100), st.integers(0, 6))
def test_as_policy_undoes_it(env_id, growth, failures):
    env, belief = gym.make(env_id, problem=HOURS), (growth * HOURS.prior_b, 0.7 + failures)
    assert as_policy(as_agent(rule, env), env)(*belief) == pytest.approx(rule(*belief, 0), rel=1e-5)


@pytest.mark.parametrize("env_id", IDS)
def test_it_acts_in_a_plain_loop_in_another_environment_and_after_pickling(env_id):
    env = gym.make(env_id, problem=HOURS)
    agent = as_agent(
        HEURISTICS["certainty_equivalent"], gym.make_vec(env_id, 2, "sync", problem=HOURS)
    )
    policy, count = HEURISTICS["certainty_equivalent"](HOURS), 0
    assert not private_modules(agent)
    for seed in range(3):
        (observation, _), over = env.reset(seed=seed), False
        b, c = HOURS.prior_b, HOURS.prior_c
        while not over:
            agent = pickle.loads(pickle.dumps(agent))
            action = agent(observation)
            assert env.action_space.contains(action)
            observation, _, over, _, info = env.step(action)
            if not info["failed"]:
                count += 1
                assert info["duration"] == pytest.approx(policy(b, c, 0.0), rel=1e-5)
            b, c = b + info["duration"] ** 3, c + info["failed"]
    assert count > 5


def test_a_policy_of_time_acts_only_where_the_time_is_known():
    def timed(b, c, t):
        return 0.2 + t / 10

    env = gym.make_vec(MEMORY, 20, problem=BRIEF)
    steps = trace(as_agent(timed, env), env, 20)
    assert steps["age"] == pytest.approx(0.2 + steps["t"] / 10, rel=1e-5)
    with pytest.raises(ValueError, match="depends on t"):
        as_agent(timed, gym.make(NORMALIZED))


def test_in_a_batch_that_draws_problems_each_row_has_its_own_policy():
    env = gym.make_vec(FAMILY, 4)
    agent = as_agent(lambda problem: lambda b, c, t: problem.shape / 10, env)
    observations, _ = env.reset(seed=0)
    for _ in range(30):
        shapes = env.unwrapped.problem.shape.copy()
        observations, _, _, _, info = env.step(agent(observations))
        planned = info["_failed"] & ~info["failed"]
        assert info["duration"][planned] == pytest.approx(shapes[planned] / 10, rel=1e-5)
    with pytest.raises(ValueError, match="let it act in that one"):
        agent(gym.make_vec(FAMILY, 4).reset(seed=1)[0])


def test_refuses_or_warns_of_what_would_give_other_ages():
    oracle, env = oracle_of(BRIEF), gym.make(MEMORY, problem=BRIEF)
    with pytest.raises(ValueError, match="function from a problem"):
        as_agent(oracle, gym.make(FAMILY))
    with pytest.raises(ValueError, match="must be a callable"):
        as_agent("myopic", env)
    with pytest.raises(ValueError, match=r"shape \(n, 3\)"):
        as_agent(oracle, env)(np.zeros((4, 2)))
    with pytest.raises(ValueError, match="from the reset on"):
        as_agent(oracle, env).predict(np.zeros((4, 3)))
    with pytest.warns(UserWarning, match=r"as_agent does not apply.*ClipAction"):
        as_agent(oracle, gym.wrappers.ClipAction(env))


def test_a_decorator_that_hides_the_signature_changes_nothing():
    def hidden(function):
        return lambda *arguments: function(*arguments)

    env = gym.make(NORMALIZED, problem=BRIEF)
    seen, _ = env.reset(seed=0)
    expected = as_agent(oracle_of(BRIEF), env)(seen)
    for policy in (oracle_of, oracle_of(BRIEF)):
        assert as_agent(hidden(policy), env)(seen) == expected
