"""Sampled scores on a menu, and the true values of actions, against raw returns."""

import gymnasium as gym
import numpy as np
import pytest

from age_env import Problem
from baselines.heuristics import HEURISTICS
from baselines.oracle import solve
from baselines.scoring import (
    RecordRegret,
    as_agent,
    as_policy,
    diagnose,
    evaluate,
    optimal_q,
    play,
    step_regret,
    trace,
)
from tests.age_env.episodes import standard_error
from tests.baselines.scoring.support import (
    BRIEF,
    FAMILY,
    MEMORY,
    META,
    NORMALIZED,
    PLANT,
    RAW,
    always,
)

DIALS = {"machines": 3, "distractors": 2, "pay_every": 3}


def batch(env_id, size=500, **arguments):
    return gym.make_vec(env_id, size, problem=BRIEF, **arguments)


def constant(envs, action):
    return lambda seen: np.full((len(seen), *envs.single_action_space.shape), action)


def returns_to_go(steps):
    total = np.append(steps["reward"][::-1].cumsum()[::-1], 0)
    return total[:-1] - total[steps["episode"].searchsorted(steps["episode"], "right")]


@pytest.mark.parametrize("env_id", [NORMALIZED, MEMORY, FAMILY, META, PLANT])
def test_the_menus_own_optimum_has_no_regret_and_the_continuous_one_is_refused(env_id):
    envs = batch(env_id, 50, actions=4, **(DIALS if env_id == PLANT else {}))
    assert abs(play(as_agent(solve, envs), envs, 200).regret) < 1e-6
    assert play(as_agent(HEURISTICS["thompson"], envs), envs, 100).regret > 1e-3
    with pytest.raises(ValueError, match="not on the menu of 4"):
        play(as_agent(solve(BRIEF), envs), envs, 10)


@pytest.mark.parametrize("env_id", [NORMALIZED, MEMORY])
def test_regret_is_raw_returns_over_the_menus_optimum(env_id):
    envs = batch(env_id, 4000, actions=4)
    least = solve(BRIEF, menu=envs.menu).risk(0.25, 0.25)
    run = diagnose(always(1), envs, 20_000)
    error = standard_error(run.losses) / least + run.stderr
    cost_of_the_menu = least / solve(BRIEF).risk(0.25, 0.25) - 1
    assert abs(run.losses.mean() / least - 1 - run.regret) < 4 * error < cost_of_the_menu / 2
    assert run.too_late > 0.9 * run.regret


def test_every_tool_gives_one_regret():
    envs = batch(NORMALIZED, 2000, actions=4)
    exact = evaluate(BRIEF, as_policy(always(1), envs), menu=envs.menu)
    run = play(always(1), envs, 4000)
    assert abs(run.regret - exact.regret) < 4 * run.stderr < 0.3 * exact.regret

    env = RecordRegret(gym.make(NORMALIZED, problem=BRIEF, actions=4))
    steps, shares, over = trace(always(1), env.unwrapped, 1, seed=4), [], False
    env.reset(seed=4)
    while not over:
        _, _, over, _, info = env.step(1)
        shares.append(info["regret"])
    assert shares == pytest.approx(steps["regret"])
    assert shares == pytest.approx(
        step_regret(BRIEF, steps["b"], steps["c"], steps["age"], menu=envs.menu)
    )


def test_the_plants_of_a_batch_may_pay_at_different_times():
    def plants(*delays):
        made = [gym.make(PLANT, problem=BRIEF, pay_every=delay) for delay in delays]
        return gym.vector.SyncVectorEnv([lambda env=env: env for env in made])

    mixed, alike = (play(always(0.0), plants(1, delay), 10) for delay in (3, 1))
    assert mixed.regret == alike.regret > 0
    with pytest.raises(ValueError, match="held back"):
        optimal_q(plants(1, 3), [0, 0, 1], 0.0)


def test_a_batch_of_different_menus_is_refused():
    makers = [lambda tail=tail: gym.make(NORMALIZED, actions=4, tail=tail) for tail in (1e-4, 1e-5)]
    with pytest.raises(ValueError, match="differ in their id, dials or menu"):
        play(always(1), gym.vector.SyncVectorEnv(makers), 10)


@pytest.mark.parametrize(
    ("env_id", "arguments", "action"),
    [
        (RAW, {}, 0.9),
        (NORMALIZED, {}, -0.6),
        (MEMORY, {"actions": 4}, 1),
        (PLANT, {**DIALS, "actions": 4}, 1),
    ],
)
def test_agent_q_is_the_mean_raw_return_from_a_step_on(env_id, arguments, action):
    envs = batch(env_id, 2000, **arguments)
    steps = trace(constant(envs, action), envs, 2000 if env_id in (RAW, PLANT) else 6000)
    raw = returns_to_go(steps)
    for step in (0, 2):  # at 2 the plant owes the rewards of two steps
        rows = steps["step"] == step
        gaps, values = (raw - steps["agent_q"])[rows], steps["agent_q"][rows]
        assert abs(gaps.mean()) < 4 * standard_error(gaps) < 0.2 * -values.mean()
        assert values.std() < raw[rows].std()


@pytest.mark.slow
def test_on_drawn_problems_the_values_are_each_problems_own():
    envs = gym.make_vec(META, 2, actions=4)
    envs.reset(seed=0)
    problems = [envs.problem[row] for row in range(2)]
    agent = as_agent(HEURISTICS["myopic"], envs)
    steps = trace(agent, envs, 2, seed=0)
    least = [solve(each, menu=envs.menu).risk(each.prior_b, each.prior_c) for each in problems]
    first = steps["step"] == 0
    assert steps["optimal_q"][first].max(axis=1) == pytest.approx(np.negative(least), rel=1e-5)
    lost = np.bincount(steps["episode"], steps["regret"])
    assert steps["agent_q"][first] == pytest.approx(-(1 + lost) * least, rel=1e-5)


@pytest.mark.parametrize("env_id", [NORMALIZED, FAMILY, PLANT])
def test_optimal_q_of_observations_is_that_of_the_true_beliefs(env_id):
    dials = {"machines": 3, "distractors": 2} if env_id == PLANT else {}
    envs = batch(env_id, 20, actions=4, **dials)
    steps = trace(as_agent(solve, envs), envs, 20)
    values = optimal_q(envs, steps["observation"])
    assert values == pytest.approx(steps["optimal_q"], rel=1e-4)
    assert values.argmax(axis=-1).tolist() == steps["best_action"].tolist()
    taken = optimal_q(envs, steps["observation"], steps["action"])
    assert taken == pytest.approx(steps["agent_q"], rel=1e-4), "the oracle's own values are Q*"
    assert optimal_q(envs, steps["observation"][0]) == pytest.approx(values[0])
    assert optimal_q(envs, steps["observation"][None, :3]).shape == (1, 3, *values.shape[1:])


def test_optimal_q_is_the_raw_return_of_one_action_and_then_the_best():
    envs = batch(NORMALIZED, 40_000, actions=4)
    seen, _ = envs.reset(seed=0)
    values, best = optimal_q(envs, seen[0]), as_agent(solve, envs)
    first, total, live = np.arange(40_000) % 4, np.zeros(40_000), np.ones(40_000, bool)
    actions = first.copy()
    while live.any():
        seen, rewards, ended, _, _ = envs.step(actions)
        total, live = total + live * rewards, live & ~ended
        actions[live] = best(seen[live])
    for action, value in enumerate(values):
        own = total[first == action]
        assert abs(own.mean() - value) < 4 * standard_error(own) < np.ptp(values) / 2


def test_on_the_raw_id_it_is_discounted_to_time_zero():
    value = optimal_q(gym.make(RAW, problem=BRIEF), [0.5, 1.25, 2.0], 0.7)
    assert value == pytest.approx(-np.exp(-2) * solve(BRIEF).action_risk(0.5, 1.25, 0.7))


@pytest.mark.parametrize(
    ("env_id", "arguments", "given", "message"),
    [
        (MEMORY, {"actions": 4}, [[0, 0, 1]], r"does not show the belief.*trace"),
        (FAMILY, {"actions": 4}, [np.zeros(5)], r"does not show the whole problem.*trace"),
        (PLANT, {"actions": 4, "pay_every": 2}, [[0, 0, 1]], r"held back.*trace"),
        (NORMALIZED, {}, [[0, 0]], "Pass the actions to value"),
        (NORMALIZED, {"actions": 4}, [[0, 0, 1]], "last axis of length 2"),
        (NORMALIZED, {"actions": 4}, [[np.nan, 0]], "NaN"),
        (NORMALIZED, {"actions": 4}, [[0, 0], [1, 2]], "one action for each"),
        (NORMALIZED, {"actions": 4}, [[0, 0], 4], "not on the menu"),
        (NORMALIZED, {"actions": 4, "true_rate": 1}, [[0, 0]], "true_rate is set"),
    ],
)
def test_optimal_q_refuses(env_id, arguments, given, message):
    with pytest.raises(ValueError, match=message):
        optimal_q(gym.make(env_id, **arguments), *given)


def test_a_trace_that_is_too_large_is_refused_after_a_few_steps():
    env, calls = gym.make(PLANT, problem=Problem(), machines=4096), []

    def agent(seen):
        calls.append(len(seen))
        return np.zeros((1, 4096))

    with pytest.raises(ValueError, match="limit of a trace"):
        trace(agent, env)
    assert len(calls) < 60
