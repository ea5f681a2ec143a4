"""What the memory id and the family id show, and how they read an action."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from age_env import SCENARIOS, Problem
from baselines.scoring import as_policy
from tests.age_env.episodes import FAMILY, MEMORY, NORMALIZED, episode, started

SLOW = Problem(shape=3, planned_cost=2, failure_cost=30, prior_b=8, prior_c=0.5, min_age=0.05)
RANGES = {
    "shape": (1.5, 8),
    "failure_cost": (3, 100),
    "discount_rate": (0.02, 0.5),
    "prior_c": (0.05, 2),
}


@pytest.mark.parametrize("problem", [SLOW, SCENARIOS["bold"]], ids=["slow", "bold"])
def test_the_history_is_enough_to_act_as_one_who_sees_the_belief(problem):
    def excess(b, c):
        """Over min_age: wait for the first failure, and then replace early."""
        return np.where(c < 1, np.inf, 0.6 * (b / c) ** (1 / problem.shape))

    memory, told = (
        gym.make_vec(env_id, 200, problem=problem, autoreset_mode="SameStep")
        for env_id in (MEMORY, NORMALIZED)
    )
    remembered, shown = memory.reset(seed=0)[0], told.reset(seed=0)[0]
    b, c, unit = 0, 0, problem.typical_life
    for _ in range(60):
        log_length, failed, start = remembered.astype(float).T
        b = np.where(start, problem.prior_b, b + (unit * np.exp(log_length)) ** problem.shape)
        c = np.where(start, problem.prior_c, c + failed)
        life = (b / c) ** (1 / problem.shape)
        features = np.c_[1 + np.log(problem.discount_rate * life) / 2, np.log(c) / 2]
        np.testing.assert_allclose(features, shown, atol=1e-5)
        remembered, rewards, *_ = memory.step(1 - 2 / (1 + np.sqrt(excess(b, c) / unit)))
        shown, expected, *_ = told.step(1 - 2 * life / (life + excess(b, c)))
        np.testing.assert_allclose(rewards, expected, rtol=1e-4)
    assert (c > 2).any(), "some histories are long"


@pytest.mark.parametrize("u", [-1, -0.3, 0, 0.2])
def test_a_memory_action_and_observation_do_not_depend_on_the_belief(u):
    unit = 16 ** (1 / 3)
    env = gym.make(MEMORY, problem=SLOW, true_rate=0.05)
    assert env.reset(seed=5)[0].tolist() == [0, 0, 1]
    steps = episode(env, u)
    assert len(steps) > 1
    for observation, _, _, _, info in steps:
        expected = [np.log(info["duration"] / unit), info["failed"], 0]
        np.testing.assert_allclose(observation, expected, rtol=1e-6)
        assert info.keys() <= {"failed", "duration", "cost", "discount", "rate"}
        if not info["failed"]:
            assert info["duration"] == pytest.approx(0.05 + unit * ((1 + u) / (1 - u)) ** 2)


def test_a_memory_observation_stays_in_its_space_when_lives_are_tiny():
    env = started(MEMORY, true_rate=1e200)
    assert env.step(0.0)[0].tolist() == [-50, 1, 0]


def test_one_seed_gives_the_same_items_in_every_id():
    def lives(env_id):
        runs = (episode(started(env_id, seed, problem=SLOW), 1.0) for seed in range(10))
        return [step[4]["duration"] for run in runs for step in run]

    assert len(lives(NORMALIZED)) > 20
    assert lives(MEMORY) == lives(FAMILY) == lives(NORMALIZED)


def test_the_family_draws_each_field_log_uniformly_and_shows_it():
    envs = gym.make_vec(FAMILY, 3000, autoreset_mode="SameStep")
    envs.reset(seed=0)
    first = envs.problem.shape.copy()
    observations, _, ended, _, _ = envs.step(np.ones(3000))
    problems = envs.problem
    assert np.array_equal(problems.shape != first, ended)
    assert ended.sum() > 300
    shares = [
        np.log(getattr(problems, name) / low) / np.log(high / low)
        for name, (low, high) in RANGES.items()
    ]
    assert min(stats.kstest(share[ended], "uniform").pvalue for share in shares) > 1e-3
    assert np.abs(np.corrcoef(shares) - np.eye(4)).max() < 0.06
    np.testing.assert_allclose(observations[:, 2:].T, 2 * np.array(shares[:3]) - 1, atol=1e-6)
    one = problems[7]
    assert (one.planned_cost, one.min_age, one.prior_b) == (1, 0.01, one.prior_c)


def test_each_row_of_a_family_batch_obeys_its_own_problem():
    envs, random = gym.make_vec(FAMILY, 400), np.random.default_rng(0)
    envs.reset(seed=0)
    token, surprises = envs._start_tape(), []
    for _ in range(40):
        u = random.uniform(-0.5, 0.8, 400)
        _, rewards, _, _, info = envs.step(u)
        (step,) = envs._read_tape(token)
        problem, rows = step.problem, step.active
        age = 0.01 + (step.b / step.c) ** (1 / problem.shape) * (1 + u) / (1 - u)
        finite = rows & np.isfinite(step.age)
        np.testing.assert_allclose(step.age[finite], age[finite], rtol=1e-12)
        cost = np.where(step.failed, problem.failure_cost, 1)
        expected = -cost * np.exp(-problem.discount_rate * info["duration"])
        np.testing.assert_allclose(rewards[finite], expected[finite], rtol=1e-12)
        # Under the belief, a stage's failure has this chance.
        chance = 1 - (1 + age**problem.shape / step.b) ** -step.c
        surprises.append(np.c_[step.failed - chance, chance * (1 - chance)][finite])
    surprise, variance = np.concatenate(surprises).sum(axis=0)
    assert abs(surprise) < 4 * np.sqrt(variance)


def test_a_family_episode_shows_what_its_problem_shows_when_given():
    env = gym.make(FAMILY)
    drawn, _ = env.reset(seed=3)
    problem = env.problem
    given = gym.make(FAMILY, problem=problem)
    assert drawn.tolist() == given.reset()[0].tolist()
    assert drawn[:2].tolist() == gym.make(NORMALIZED, problem=problem).reset()[0].tolist()
    env.reset()
    assert env.problem != problem == given.problem


@pytest.mark.parametrize("env_id", [MEMORY, FAMILY])
def test_no_policy_of_the_belief_is_made_up_for_them(env_id):
    with pytest.raises(ValueError, match=r"play\(agent, env\)"):
        as_policy(np.zeros_like, started(env_id))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_default_that_is_spelled_out_does_not_stop_the_draws(make):
    spelled = make(FAMILY, problem=None, scenario=None, min_age=None)
    np.testing.assert_equal(spelled.reset(seed=1), make(FAMILY).reset(seed=1))
    kept = make(FAMILY, min_age=0.01)
    np.testing.assert_equal(kept.reset(seed=1), kept.reset(seed=2))
