"""The plant's gymnax form."""

import pickle
from functools import cache, partial

import gymnasium as gym
import gymnax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from age_env.jax import beliefs, make
from baselines.scoring import step_regret
from tests.age_env.episodes import NORMALIZED, PLANT
from tests.age_env.test_plant import ACTIONS, BRISK, DIALS, exact, mixing_matrix
from tests.pickling import private_modules

ENVS, STEPS = 600, 250
KEY = jax.random.key(0)
PARAMS = make(PLANT, problem=BRISK)[1]


@cache
def scanner(env_id, **dials):
    """A function from params and actions to all that `step` returns, and the state before it."""
    env, _ = make(env_id, **dials)

    def episodes(params, actions, keys):
        def step(before, key):
            seen, state, reward, _, _, info = env.step(key, before, actions, params)
            return state, {"seen": seen, "before": before, "reward": reward} | info

        return jax.lax.scan(step, env.reset(keys[0], params)[1], keys[1:])[1]

    scan = jax.jit(jax.vmap(episodes, (None, None, 1), 1))
    keys = jax.random.split(KEY, (STEPS + 1, ENVS))
    return lambda params, actions: jax.tree.map(np.asarray, scan(params, actions, keys))


@cache
def played(**dials):
    return scanner(PLANT, **dials)(PARAMS, ACTIONS)


def in_first_episode(steps):
    assert steps["terminated"].any(axis=0).all()
    return steps["terminated"].cumsum(axis=0) == steps["terminated"]


@pytest.mark.slow
def test_the_mean_return_is_minus_the_mean_of_the_machines_risks():
    env, _ = make(PLANT, **DIALS)

    def first_return(key):
        def step(loop):
            key, state, total, _ = loop
            key, now = jax.random.split(key)
            _, state, reward, over, _, _ = env.step(now, state, ACTIONS, PARAMS)
            return key, state, total + reward, over

        key, now = jax.random.split(key)
        start = key, env.reset(now, PARAMS)[1], 0.0, False
        return jax.lax.while_loop(lambda loop: ~loop[3], step, start)[2]

    returns = np.float64(jax.jit(jax.vmap(first_return))(jax.random.split(KEY, 20_000)))
    risk = np.mean([exact(action).risk for action in ACTIONS])
    assert abs(returns.mean() + risk) < 4 * stats.sem(returns) < 0.03 * risk


@pytest.mark.slow
def test_each_machines_steps_add_up_to_its_regret():
    steps = played(**DIALS)
    counted = in_first_episode(steps)[..., None] & steps["before"].running
    b, c = beliefs(steps["before"], PARAMS)
    shares = np.zeros(counted.shape)
    shares[counted] = step_regret(BRISK, b[counted], c[counted], steps["age"][counted])
    regrets = shares.sum(axis=0)
    expected = [exact(action).regret for action in ACTIONS]
    assert (abs(regrets.mean(axis=0) - expected) < 4 * stats.sem(regrets)).all()
    assert abs(np.corrcoef(counted.sum(axis=0).T) - np.eye(3)).max() < 4 / np.sqrt(ENVS)


@pytest.mark.slow
def test_one_machine_gives_the_normalized_ids_rewards():
    ours, theirs = (scanner(name)(PARAMS, ACTIONS[:1]) for name in (PLANT, NORMALIZED))
    np.testing.assert_allclose(ours["reward"], theirs["reward"], rtol=1e-5)
    np.testing.assert_allclose(ours["seen"][..., :2], theirs["seen"], atol=1e-5)


@pytest.mark.slow
def test_the_other_dials_change_no_part():
    plain, dialled = played(machines=3), played(**DIALS)
    ended = plain["terminated"]
    assert (ended == dialled["terminated"]).all()
    for name in ("seen", "final_observation"):
        unmixed = dialled[name] @ mixing_matrix(13)
        np.testing.assert_allclose(unmixed[..., :9], plain[name], atol=1e-5)
    due = ended | (plain["before"].time % 5 == 4)
    totals = (np.float64(each["reward"]).cumsum(axis=0)[due] for each in (plain, dialled))
    np.testing.assert_allclose(*totals, rtol=1e-5)
    assert not dialled["reward"][~due].any()


def test_an_observation_is_the_mixed_beliefs_and_fresh_distractors():
    steps = jax.tree.map(lambda field: field[:50, :100], played(**DIALS))
    unmixed = steps["seen"][:-1] @ mixing_matrix(13)
    (b, c), running = beliefs(steps["before"], PARAMS), steps["before"].running
    shown = np.stack([1 + np.log(0.3 * (b / c) ** 0.25) / 2, np.log(c) / 2, running], axis=-1)
    expected = (shown * running[..., None])[1:].reshape(49, 100, 9)
    np.testing.assert_allclose(unmixed[..., :9], expected, atol=1e-5)
    noise = unmixed[..., 9:]
    assert stats.kstest(noise.ravel(), stats.norm(0, 0.5).cdf).pvalue > 1e-3
    assert len(np.unique(noise.round(4).reshape(-1, 4), axis=0)) == 4900
    assert steps.keys().isdisjoint({"failed", "duration", "cost", "discount"})


def test_a_step_limit_loses_no_reward():
    scan = scanner(PLANT, **DIALS)
    steps = scan(PARAMS.replace(max_steps_in_episode=3), ACTIONS)
    assert not steps["reward"][~steps["truncated"] & ~steps["terminated"]].any()
    assert steps["reward"][steps["truncated"]].all()
    assert steps["truncated"].mean() > 0.3


@pytest.mark.parametrize("action", [1.0, np.inf, np.nan])
@pytest.mark.slow
def test_wild_actions_stay_in_the_space(action):
    env, params = make(PLANT, scenario="explore", **DIALS)
    steps = scanner(PLANT, **DIALS)(params, np.array([-1, 0.999, action]))
    assert (abs(steps["seen"]) <= env.observation_space().high).all()
    assert np.isnan(steps["reward"]).any() == np.isnan(action)
    assert steps["terminated"][np.isnan(steps["reward"])].all()


@pytest.mark.parametrize("x64", [False, True])
def test_its_types_and_spaces(x64):
    env, params = make(PLANT, **DIALS)
    with jax.enable_x64(x64):
        start = jax.eval_shape(env.reset, KEY, params)
        step = jax.eval_shape(env.step, KEY, start[1], ACTIONS, params)
    assert step[:2] == start
    assert (step[0].dtype, step[2].dtype, step[2].shape) == (jnp.float32, jnp.float32, ())
    twin, as_gym = gym.make(PLANT, **DIALS), gymnax.environments.spaces.gymnax_space_to_gym_space
    assert as_gym(env.observation_space()) == twin.observation_space
    assert as_gym(env.action_space()) == twin.action_space
    with pytest.raises(ValueError, match="Pass 3 numbers"):
        jax.eval_shape(partial(env.step, KEY), start[1], 0.0)


def test_rungs_are_registered_and_pickles_hold_values_only():
    env, params = gymnax.make("AgeReplacementMachines16-v0-legacy")
    state = jax.tree.map(lambda field: field[9, 0], played(**DIALS)["before"])
    assert not private_modules((env, params, state))
    env, params, again = pickle.loads(pickle.dumps((env, params, state)))
    assert (env.num_actions, params.prior_c) == (16, 0.1)
    jax.tree.map(np.testing.assert_array_equal, again, state)
