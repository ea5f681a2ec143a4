"""The pure core gives the same step on floats, on arrays and under JAX."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from age_env import SCENARIOS
from age_env import _core as core
from age_env._limits import end_time
from age_env._ops import ARRAYS, FLOATS, spread, traced_ops
from tests.age_env.episodes import BATCHED_IDS, FAMILY, MEMORY, RAW

TRACED = traced_ops(jnp)
PROBLEMS = [SCENARIOS[name] for name in ("default", "bold", "cheap_failure", "explore")] * 2
CLOCKS = np.linspace(0.05, 2, 8)
LIVES = np.geomspace(0.2, 200, 24).reshape(8, 3).T
ACTIONS = np.array([[-3, -1, -0.5, 0, 0.3, 0.9, 0.5, 1], [0.4] * 8, [1, 0.2] * 4])


def three_steps(env_id, ops, params, clock, actions, lives):
    """All that a few steps show and give, in one list."""
    state = core.reset(env_id, params, clock, ops)
    shown = list(core.observe(env_id, params, state, ops))
    for action, life in zip(actions, lives, strict=True):
        state, outcome = core.step(env_id, params, state, action, life, ops)
        shown += [*outcome, *core.observe(env_id, params, state, ops)]
    return shown


@pytest.mark.parametrize("shared", [True, False], ids=["one problem", "one a row"])
@pytest.mark.parametrize("env_id", BATCHED_IDS)
def test_floats_arrays_and_tracers_agree(env_id, shared):
    each = [
        core.params_of(env_id, x, end_time(x)) for x in (PROBLEMS[:1] * 8 if shared else PROBLEMS)
    ]
    params = each[0] if shared else jax.tree.map(lambda *fields: np.array(fields), *each)
    actions = np.where(ACTIONS == 1, np.inf, ACTIONS + 1) if env_id == RAW else ACTIONS
    rows = zip(each, CLOCKS.tolist(), actions.T.tolist(), LIVES.T.tolist(), strict=True)
    expected = np.array([three_steps(env_id, FLOATS, *row) for row in rows]).T

    given = params, CLOCKS.copy(), actions.copy(), LIVES.copy()
    on_arrays = np.broadcast_arrays(*three_steps(env_id, ARRAYS, *given))
    np.testing.assert_allclose(on_arrays, expected, rtol=1e-12, atol=1e-14)
    np.testing.assert_equal(given[1:], (CLOCKS, actions, LIVES), "pure functions change no input")

    axes = None if shared else 0, 0, 1, 1
    traced = jax.jit(jax.vmap(partial(three_steps, env_id, TRACED), axes))(*given)
    np.testing.assert_allclose(np.array(traced, float), expected, rtol=2e-5, atol=2e-6)


def test_a_family_problem_is_drawn_alike_under_jax():
    uniforms = np.random.default_rng(0).random((5, 4))
    traced = jax.jit(jax.vmap(lambda row: core.family_params(row, 1e-4, TRACED)))(uniforms)
    for row, fields in enumerate(np.array(spread(core.family_params(uniforms, 1e-4, ARRAYS), 5)).T):
        problem = type(PROBLEMS[0])(*fields[:7])
        assert fields == pytest.approx(core.params_of(FAMILY, problem, end_time(problem)))
        assert fields == pytest.approx(np.array(traced)[:, row], rel=1e-5, abs=1e-6)


def test_a_believed_life_follows_the_predictive_law():
    params = core.params_of(RAW, SCENARIOS["default"], 90.0)
    exponentials = np.geomspace(1e-9, 12, 30)
    lives = core.believed_life(params, core.State(6.0, 3.0, 0.0, 90.0), exponentials, ARRAYS)
    law = stats.burr12(4, 3, scale=6**0.25)
    assert -law.logsf(lives) == pytest.approx(exponentials, rel=1e-9)


@pytest.mark.parametrize("env_id", [MEMORY, FAMILY])
def test_float32_stays_finite_at_the_extremes_and_a_nan_shows(env_id):
    params = core.params_of(env_id, SCENARIOS["bold"], end_time(SCENARIOS["bold"]))

    def total(action, exponential):
        state = core.reset(env_id, params, 1.0, TRACED)
        life = core.believed_life(params, state, exponential, TRACED)
        state, outcome = core.step(env_id, params, state, action, life, TRACED)
        return outcome.reward + sum(core.observe(env_id, params, state, TRACED))

    actions, exponentials = np.meshgrid(
        [-np.inf, -1, 0, 1 - 1e-7, 1, np.inf, np.nan], [0, 0.1, 88.0]
    )
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(total)))(
        actions.ravel(), exponentials.ravel()
    )
    valid = ~np.isnan(actions.ravel())
    assert np.array_equal(np.isfinite(values), valid)
    assert np.isfinite(slopes[valid]).all()
