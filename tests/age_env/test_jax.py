"""The JAX form is the same problem, and behaves as gymnax's users expect.

Params are traced, so one compilation serves every problem of an id.
"""

import copy
import importlib
import pickle
import subprocess
import sys
import warnings
from dataclasses import replace
from functools import cache, partial

import gymnasium as gym
import gymnax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnax.wrappers import LogWrapper
from hypothesis import given, reject
from hypothesis import strategies as st
from scipy import stats

from age_env import FAMILY_PROBLEMS, SCENARIOS, Problem, _core
from age_env._family import FAMILY_RANGES
from age_env._watch import watching
from age_env.jax import Environment, beliefs, make
from baselines.scoring import as_policy, evaluate, step_regret
from tests.age_env.episodes import FAMILY, MEMORY, NORMALIZED, PLANT, RAW, UNIT_BOX_IDS
from tests.pickling import private_modules
from tests.tiers import quick_every

ENVS, STEPS = 4096, 256  # a million steps
KEY = jax.random.key(0)
ACTION = -0.25  # that of the policy whose risk is known
HOURS = Problem(8, 200, 3000, discount_rate=1e-5, prior_b=0.5 * 5000.0**8, prior_c=0.5)
SECONDS = replace(HOURS, discount_rate=1e-5 / 3600, prior_b=HOURS.prior_b * 3600.0**8)
INFO = {"failed", "duration", "cost", "discount", "age"}
INFO |= {"terminated", "truncated", "final_observation"}


made_once = cache(make)  # gymnax compiles `reset` again for each new environment


def batched(env_id):
    env, _ = made_once(env_id)
    return jax.vmap(env.reset, (0, None)), jax.vmap(env.step, (0, 0, 0, None))


@partial(jax.jit, static_argnums=0)
def _scan(env_id, params, actions):
    reset, step = batched(env_id)
    keys = jax.random.split(KEY, (STEPS + 1, ENVS))

    def advance(before, given):
        observation, state, reward, _, _, info = step(given[0], before[1], given[1], params)
        shown = {"observation": before[0], "state": before[1], "reward": reward}
        return (observation, state), shown | info

    return jax.lax.scan(advance, reset(keys[0], params), (keys[1:], actions))[1]


def scan(env_id, params, actions):
    """Each step's info and reward, and the observation and state before it: (step, env)."""
    actions = np.broadcast_to(np.float32(actions), (STEPS, ENVS))
    return jax.tree.map(np.asarray, _scan(env_id, params, actions))


@cache
def wild_actions():
    random = np.random.default_rng(0)
    extremes = random.choice([-np.inf, -3, -1, 1e-7 - 1, 1 - 1e-7, 1, 3, np.inf], (STEPS, ENVS))
    # The first environment is careful, and the last takes extreme actions only.
    wildness = np.linspace(0, 1, ENVS)
    chosen = random.random((STEPS, ENVS)) < wildness
    return np.float32(np.where(chosen, extremes, random.uniform(-1, wildness, (STEPS, ENVS))))


@partial(jax.jit, static_argnums=0)
def _losses(env_id, params, episodes):
    reset, step = batched(env_id)

    def advance(loop):
        key, state, losses, ended = loop
        keys = jax.random.split(key, ENVS + 1)
        _, state, reward, over, _, _ = step(keys[1:], state, jnp.full(ENVS, ACTION), params)
        return keys[0], state, losses - reward * (ended < episodes), ended + over

    keys = jax.random.split(KEY, ENVS + 1)
    start = keys[0], reset(keys[1:], params)[1], jnp.zeros(ENVS), jnp.zeros(ENVS, int)
    return jax.lax.while_loop(lambda loop: loop[3].min() < episodes, advance, start)[2] / episodes


def mean_loss(env_id, params, precision):
    """Under ACTION, with its standard error, from enough whole episodes for this relative error."""
    episodes = 4
    while True:
        losses = np.float64(_losses(env_id, params, episodes))
        excess = stats.sem(losses) / losses.mean() / precision
        if excess < 1:
            return losses.mean(), stats.sem(losses)
        episodes = int(1.2 * episodes * excess**2) + 1


@cache
def exact(env_id, problem):
    if env_id == MEMORY:
        age = problem.effective_min_age + problem.typical_life * ((1 + ACTION) / (1 - ACTION)) ** 2
        return evaluate(problem, lambda b, c, t: np.full(np.shape(b), age))
    env = gym.make(env_id, problem=problem)
    return evaluate(problem, as_policy(lambda seen: np.full(len(seen), ACTION), env))


# It is the same problem.


@pytest.mark.parametrize(
    ("env_id", "problem"),
    quick_every(
        3, [(i, p) for i in UNIT_BOX_IDS for p in (SCENARIOS["bold"], SECONDS)] + [(FAMILY, None)]
    ),
)
def test_the_same_lives_give_the_steps_of_the_numpy_form(env_id, problem, monkeypatch):
    _, params = make(env_id, problem=problem)
    steps = scan(env_id, params, wild_actions())
    b, c = beliefs(steps["state"], params)
    close = partial(pytest.approx, rel=2e-5, abs=0)
    kinds, twins = set(), {}
    for row, column in np.ndindex(STEPS // 2, 4):
        at = row, column * 1000
        step = jax.tree.map(lambda field, at=at: field[at].tolist(), steps)
        state = step["state"]
        if state.time == 0:
            drawn = {**state.drawn, "prior_b": state.drawn.get("prior_c"), "min_age": 0.01}
            twins[column] = twin = gym.make(env_id, problem=problem or Problem(**drawn)).unwrapped
            assert step["observation"] == pytest.approx(twin.reset()[0], abs=1e-5)
            twin._state = twin._state._replace(deadline=state._core.deadline * params.typical_life)
        twin = twins[column]
        assert (b[at], c[at]) == pytest.approx(twin._state[:2], rel=1e-4)
        life = step["duration"] if step["failed"] else np.inf
        monkeypatch.setattr(_core, "hidden_life", lambda *_, life=life: life)
        observation, reward, terminated, _, info = twin.step(wild_actions()[at])
        assert step["final_observation"] == pytest.approx(observation, abs=1e-5)
        assert (step["reward"], step["terminated"]) == (close(reward), terminated)
        for name in ("failed", "duration", "cost", "discount"):
            assert step[name] == close(info[name])
        planned = info["cost"] and not info["failed"]
        assert step["age"] == step["duration"] if planned else step["age"] > step["duration"]
        kinds.add((info["failed"], terminated))
    assert len(kinds) == 4


@pytest.mark.parametrize(
    ("env_id", "problem"),
    quick_every(
        8,
        [(NORMALIZED, problem) for problem in SCENARIOS.values()]
        + [
            (MEMORY, HOURS),
            (MEMORY, SCENARIOS["vague"]),
            (NORMALIZED, HOURS),
            (NORMALIZED, SECONDS),
        ]
        + [(FAMILY, x) for group in ("test", "beyond") for x in FAMILY_PROBLEMS[group][:2]],
    ),
)
def test_mean_returns_match_the_exact_risk(env_id, problem):
    loss, error = mean_loss(env_id, make(env_id, problem=problem)[1], 0.0075)
    assert abs(loss - exact(env_id, problem).risk) < 4 * error


def test_a_fault_of_one_percent_would_show_on_default():
    _, params = make(NORMALIZED)
    risk = exact(NORMALIZED, Problem()).risk
    loss, error = mean_loss(NORMALIZED, params, 0.01 / 8)
    assert abs(loss - risk) < 4 * error
    loss, error = mean_loss(NORMALIZED, params.replace(discount_rate=0.101), 0.01 / 8)
    assert abs(loss - risk) > 4 * error


@pytest.mark.slow
def test_the_family_draws_its_problems_and_their_lives_by_the_right_laws():
    _, params = make(FAMILY)
    steps = scan(FAMILY, params, 0.0)
    state = steps["state"]
    new = state.time == 0
    chances = [
        np.log(state.drawn[name][new] / low) / np.log(high / low)
        for name, (low, high) in FAMILY_RANGES.items()
    ]
    chances.append(np.exp(-state._core.deadline * state.drawn["discount_rate"])[new])
    assert min(stats.kstest(chance, "uniform").pvalue for chance in chances) > 1e-4
    assert np.corrcoef(chances) == pytest.approx(np.eye(5), abs=4 / np.sqrt(new.sum()))

    b, c = beliefs(state, params)
    surprises = steps["failed"] - c * np.log1p(steps["duration"] ** state.drawn["shape"] / b)
    assert abs(surprises.mean()) < 4 * stats.sem(surprises, None) < 0.01 * steps["failed"].mean()


@pytest.mark.parametrize("problem", [Problem(), pytest.param(SECONDS, marks=pytest.mark.slow)])
def test_the_steps_of_a_scan_add_up_to_the_regret(problem):
    _, params = make(NORMALIZED, problem=problem)
    steps = jax.tree.map(lambda field: field[:, :1500], scan(NORMALIZED, params, ACTION))
    b, c = beliefs(steps["state"], params)
    assert b.dtype == c.dtype == np.float64
    assert (b[0, 0], c[0, 0]) == pytest.approx((problem.prior_b, problem.prior_c), rel=1e-14)
    first = steps["terminated"].cumsum(axis=0) == steps["terminated"]
    shares = step_regret(problem, b[first], c[first], steps["age"][first])
    regrets = np.bincount(first.nonzero()[1], shares)
    regret = exact(NORMALIZED, problem).regret
    assert abs(regrets.mean() - regret) < 4 * stats.sem(regrets) < 0.3 * regret


def assert_sound(env, params):
    steps = scan(env.name, params, wild_actions())
    assert (steps.pop("age") > 0).all()
    assert all(np.isfinite(field).all() for field in jax.tree.leaves(steps))
    space = env.observation_space(params)
    for seen in (steps["observation"], steps["final_observation"]):
        assert ((space.low <= seen) & (seen <= space.high)).all()
    assert not steps["truncated"].any()


@pytest.mark.parametrize("env_id", UNIT_BOX_IDS)
@pytest.mark.slow
def test_a_million_wild_steps_stay_finite_under_a_vague_prior(env_id):
    assert_sound(*make(env_id, scenario="explore"))
    assert_sound(*make(env_id, shape=1.05, prior_b=0.05, prior_c=0.05, tail=1e-30))


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


@given(
    st.sampled_from(UNIT_BOX_IDS), powers(0.01, 1.5), powers(-6, 12), powers(-4, 4), powers(-6, 6)
)
@pytest.mark.slow
def test_whatever_make_accepts_stays_finite(env_id, shape, c, pace, life):
    fields = {"discount_rate": pace / life, "prior_b": c * life**shape, "prior_c": c}
    try:
        with warnings.catch_warnings(action="ignore"):  # that the tail cuts off much
            made = make(env_id, shape=shape, **fields)
    except ValueError:
        reject()
    assert_sound(*made)


# It is a gymnax environment.


@pytest.mark.parametrize("env_id", quick_every(4, UNIT_BOX_IDS))
def test_a_nan_action_shows_in_the_reward_and_spoils_no_later_episode(env_id):
    actions = np.zeros((STEPS, 1))
    actions[3] = np.nan
    steps = scan(env_id, make(env_id)[1], actions)
    assert (np.isnan(steps["reward"]) == np.isnan(actions)).all()
    assert steps["terminated"][3].all()
    assert np.isfinite(steps["observation"]).all()


def test_only_a_limit_that_was_asked_for_truncates():
    _, params = make(MEMORY, max_episode_steps=5)
    steps = scan(MEMORY, params, -1.0)
    assert (steps["truncated"] == (steps["state"].time == 4)).all()
    assert steps["observation"][1:][steps["truncated"][:-1]][:, 2].all()
    # The latest clock is 16.7 / discount_rate, and the shortest planned step is min_age.
    assert make(MEMORY)[1].max_steps_in_episode > 16.7 / 0.1 / 0.01
    assert make(FAMILY)[1].max_steps_in_episode > 16.7 / 0.02 / 0.01


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("env_id", UNIT_BOX_IDS)
def test_reset_and_step_give_the_same_types(env_id, x64):
    env, params = make(env_id)
    assert isinstance(env, gymnax.environments.environment.Environment)
    with jax.enable_x64(x64):
        start = jax.eval_shape(env.reset, KEY, params)
        step = jax.eval_shape(env.step, KEY, start[1], np.zeros(1), params)
        raw = jax.eval_shape(env.step_env, KEY, start[1], 0, params)
    assert step[:2] == raw[:2] == start
    assert {leaf.dtype.name for leaf in jax.tree.leaves(step)} == {"float32", "int32", "bool"}
    assert (step[5].keys(), len(raw)) == (INFO, 5)
    ours = env.observation_space(params), env.action_space(params)
    twin = gym.make(env_id)
    assert start[0].shape == ours[0].shape
    for space, box in zip(ours, (twin.observation_space, twin.action_space), strict=True):
        assert gymnax.environments.spaces.gymnax_space_to_gym_space(space) == box


def one_step(env, params, key=KEY):
    return env.step(key, env.reset(key, params)[1], jnp.array([0.1]), params)


def assert_same(first, second, rtol=0.0):
    jax.tree.map(partial(np.testing.assert_allclose, rtol=rtol), first, second)


@pytest.mark.slow
def test_x64_and_old_style_keys_change_no_number():
    expected = one_step(*make(FAMILY))
    with jax.enable_x64(True):
        assert_same(one_step(*make(FAMILY), jax.random.PRNGKey(0)), expected, rtol=1e-5)


def test_params_can_be_hashed_replaced_and_mapped_over():
    env, params = made_once(MEMORY)
    each = [params, make(MEMORY, problem=HOURS)[1], make(MEMORY, shape=2, failure_cost=30)[1]]
    assert len({*each, params.replace(shape=2.0, failure_cost=30.0)}) == 3
    together = jax.vmap(partial(one_step, env))(jax.tree.map(lambda *x: jnp.array(x), *each))
    for row, params in enumerate(each):
        assert_same(jax.tree.map(lambda x, row=row: x[row], together), one_step(env, params), 1e-5)


def test_both_forms_of_step_are_registered_and_survive_copies():
    observation, state, reward, terminated, truncated, info = one_step(*made_once(MEMORY))
    six = gymnax.make(MEMORY), make(f"age_env:{MEMORY}")
    five = gymnax.make(f"{MEMORY}-legacy"), make(MEMORY, legacy_step=True)
    for made, ends in ((six, (terminated, truncated)), (five, (terminated | truncated,))):
        for env, _ in (*made, copy.deepcopy(made[1])):
            assert (env.gamma, env.name, vars(env)) == (1.0, MEMORY, vars(made[0][0]))
        env, _ = pickle.loads(pickle.dumps(made[1]))
        assert_same(one_step(env, None), (observation, state, reward, *ends, info))
    assert gymnax.make(FAMILY, scenario="vague")[1].prior_c == 0.1
    assert one_step(env, make(MEMORY, max_episode_steps=1)[1])[3]


def test_pickles_hold_values_only():
    env, params = make(FAMILY)
    state = scan(FAMILY, params, 0.0)["state"]
    state = jax.tree.map(lambda field: field[0, :3], state)
    assert not private_modules((env, params, state))
    assert pickle.loads(pickle.dumps(params)) == params
    assert_same(pickle.loads(pickle.dumps(state)), state)


def test_a_wrapper_and_the_hooks_under_step_work():
    env, params = made_once(MEMORY)
    observation, logged = LogWrapper(env).reset(KEY, params)
    assert beliefs(logged, params) == (0.25, 0.25)
    state = logged.env_state
    for action, over in ((-1.0, False), (0.999, True)):
        # A part that cannot fail outlasts the end time, well before this deadline.
        state = state.replace(_core=state._core._replace(b=1e30, deadline=1e3))
        observation, state, _, terminated, _ = env.step_env(KEY, state, action, params)
        assert terminated == env.is_terminal(state, params) == over
        assert_same(env.observe(KEY, state, action, params), observation, rtol=1e-6)


def test_a_subclass_is_heard_in_every_hook():
    class Changed(Environment):
        def step_env(self, key, state, action, params):
            observation, state, reward, terminated, info = super().step_env(
                key, state, action, params
            )
            return observation, state, 2 * reward, terminated, info

        def reset_env(self, key, params):
            observation, state = super().reset_env(key, params)
            return observation, state.replace(time=state.time + 7)

        def get_obs(self, state, params=None, key=None):
            return super().get_obs(state, params, key) + 1

        def is_truncated(self, state, params):
            return state.time == 8

    _, _, reward, _, _, info = one_step(*made_once(MEMORY))
    observation, state, doubled, _, truncated, changed = one_step(Changed(MEMORY), None)
    assert doubled == pytest.approx(2 * reward)
    assert changed["final_observation"] == pytest.approx(info["final_observation"] + 1)
    assert (truncated, state.time, observation.tolist()) == (True, 7, [1, 1, 2])


FORMS = [(MEMORY, {}), (FAMILY, {}), (PLANT, {"machines": 3, "distractors": 2, "pay_every": 2})]


@pytest.mark.parametrize(("env_id", "dials"), quick_every(3, FORMS))
def test_a_subclass_that_changes_nothing_gives_the_same_steps(env_id, dials):
    class Unchanged(Environment):
        pass

    def steps(env):
        params, keys = env.default_params.replace(max_steps_in_episode=4), jax.random.split(KEY, 99)

        def step(state, key):
            outputs = env.step(key, state, jnp.full(env.num_actions, 0.8), params)
            return outputs[1], outputs

        return jax.lax.scan(step, made_once(env_id, **dials)[0].reset(KEY)[1], keys)[1]

    ours, theirs = steps(made_once(env_id, **dials)[0]), steps(Unchanged(env_id, **dials))
    assert ours[4].any()
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-5, atol=1e-5), ours, theirs)


@pytest.mark.parametrize(("env_id", "dials"), quick_every(3, FORMS))
def test_the_state_space_holds_the_states(env_id, dials):
    env, params = made_once(env_id, **dials)
    space, state = env.state_space(params), env.reset(KEY, params)[1]
    contains = jax.jit(space.contains)
    assert contains(state)
    assert not contains(state.replace(time=-state.time - 1))
    assert not contains(state.replace(_core=state._core._replace(b=state._core.b * jnp.inf)))
    sample = jax.jit(space.sample)(KEY)
    assert contains(sample)
    shapes = (sorted((x.shape, x.dtype.name) for x in jax.tree.leaves(y)) for y in (sample, state))
    assert next(shapes) == next(shapes)
    gymnax.environments.spaces.gymnax_space_to_gym_space(space)


@pytest.mark.parametrize("env_id", [NORMALIZED, pytest.param(PLANT, marks=pytest.mark.slow)])
def test_a_step_has_no_gradient_since_it_would_miss_the_jump_at_a_failure(env_id):
    env, params = made_once(env_id)

    def total(action, key):
        outputs = jax.tree.leaves(env.step(key, env.reset(key, params)[1], action, params))
        return sum(x.sum() for x in outputs if x.dtype == jnp.float32)

    actions = jnp.array([-jnp.inf, -1, -0.3, 0.5, 1, 3])
    slopes = jax.jit(jax.vmap(jax.grad(total)))(actions, jax.random.split(KEY, 6))
    assert slopes.tolist() == [0] * 6


# It refuses what it cannot do.


@pytest.mark.parametrize(
    "arguments",
    [
        {"shape": 1},
        {"scenario": "nowhere"},
        {"scenario": "vague", "problem": Problem()},
        {"discount_rate": 0},
        {"tail": 2},
        {"min_age": 1000},
        {"prior_c": 1e-9},
        {"shap": 3},
    ],
)
def test_make_refuses_what_gymnasium_refuses(arguments):
    with pytest.raises((TypeError, ValueError)) as refusal:
        gym.make(MEMORY, **arguments)
    with pytest.raises(refusal.type) as ours:
        make(MEMORY, **arguments)
    assert str(ours.value) == str(refusal.value)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"shape": 30}, "b / c could reach.*float32"),
        ({"planned_cost": 1e39, "failure_cost": 1e40}, "planned_cost.*float32"),
        ({"failure_cost": 1e9}, "failure_cost / planned_cost.*float32"),
        ({"discount_rate": 1e-6}, "discount_rate ×.*float32"),
        ({"min_age": 1e-9}, "min_age.*float32"),
        ({"true_rate": 2.0}, "takes no true_rate"),
        ({"true_shape": 2.0}, "takes no true_shape"),
        ({"render_mode": "rgb_array"}, "takes no render_mode"),
    ],
)
def test_make_refuses_what_only_gymnasium_can_do(arguments, cause):
    with warnings.catch_warnings(action="ignore"):
        gym.make(NORMALIZED, **arguments)
        with pytest.raises(ValueError, match=cause):
            make(NORMALIZED, **arguments)


def test_other_mistakes_are_named():
    env, params = made_once(MEMORY)
    with pytest.raises(ValueError, match="has no JAX form"):
        make(RAW)
    with pytest.raises(ValueError, match="legacy_step must be True or False"):
        make(MEMORY, legacy_step="no")
    with pytest.raises(ValueError, match="max_episode_steps must be a whole number"):
        make(MEMORY, max_episode_steps=0)
    with pytest.raises(ValueError, match=r"action has shape \(2,\)"):
        env.step(KEY, env.reset(KEY, params)[1], np.zeros(2), params)
    with pytest.raises(ValueError, match="states must come from reset or step"):
        beliefs(np.zeros(3), params)


def test_the_benchmark_notices_a_new_environment_but_no_copy(tmp_path):
    env, _ = make(MEMORY)
    with watching(tmp_path / "copied") as copied:
        copy.deepcopy(env)
    with watching(tmp_path / "made") as made:
        gymnax.make(MEMORY)
    assert (copied, made) == (set(), {"uncounted_steps"})


@pytest.mark.parametrize(
    ("changes", "departures"),
    [
        ({}, set()),
        ({"failure_cost": 2.0}, {"failure_cost"}),
        ({"typical_life": np.float32(2), "log_tail": -3.0}, {"prior_b", "tail"}),
        ({"max_steps_in_episode": 5}, {"max_episode_steps"}),
        ({"discount_rate": np.float32(0.1)}, set()),  # as after a pass through jit
    ],
)
def test_the_benchmark_notices_changed_params(changes, departures, tmp_path):
    env, params = made_once(MEMORY)
    state, params = env.reset(KEY)[1], params.replace(**changes)
    for call in (
        lambda: env.reset(KEY, params),
        lambda: env.step(KEY, state, 0.1, params),
        lambda: env.step_env(KEY, state, 0.1, params),
    ):
        with watching(tmp_path / "run") as noticed:
            jax.eval_shape(call)  # as under a jit that closes over the params
        assert noticed == departures
    with watching(tmp_path / "run") as noticed:
        jax.eval_shape(env.step, KEY, state, 0.1, params)  # as arguments, they have no values
    assert not noticed


def test_a_subclass_with_the_given_params_is_no_departure(tmp_path):
    env, params = type("Unchanged", (Environment,), {})(FAMILY), made_once(FAMILY)[1]
    with watching(tmp_path / "run") as noticed:
        jax.eval_shape(partial(one_step, env, params))
    assert not noticed


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnax", None)
    monkeypatch.delitem(sys.modules, "age_env.jax")
    with pytest.raises(ImportError, match=r"needs gymnax.*\[jax\]"):
        importlib.import_module("age_env.jax")


@pytest.mark.slow
def test_the_package_alone_loads_no_jax():
    code = "import sys, age_env; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
