"""The pure core gives the same step on floats, on arrays and under JAX."""

from copy import deepcopy
from functools import partial
from itertools import chain

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from age_env import SCENARIOS, Problem
from age_env import _core as core
from age_env._family import drawn_params
from age_env._ids import ROWS
from age_env._limits import end_time
from age_env._ops import ARRAYS, FLOATS, spread, traced_ops
from tests.age_env.episodes import BATCHED_IDS, FAMILY, MEMORY, META, RAW

TRACED = traced_ops(jnp)
PROBLEMS = [SCENARIOS[name] for name in ("default", "bold", "cheap_failure", "explore")] * 2
CLOCKS = np.linspace(0.05, 2, 8)
LIVES = np.geomspace(0.2, 200, 24).reshape(8, 3).T
ACTIONS = np.array([[-3, -1, -0.5, 0, 0.3, 0.9, 0.5, 1], [0.4] * 8, [1, 0.2] * 4])


def advance(env_id, ops, params, state, action, life):
    """The next state, and all that the step shows and gives."""
    after, outcome = core.step(ROWS[env_id].view, params, state, action, life, ops)
    seen = (ROWS[env_id].view.observe(params, each, ops) + params.shown for each in (state, after))
    return after, [*outcome, *chain(*seen)]


def three_steps(step, params, state, actions, lives):
    shown = []
    for action, life in zip(actions, lives, strict=True):
        state, more = step(params, state, action, life)
        shown += more
    return np.array(np.broadcast_arrays(*shown), float)


@pytest.mark.parametrize("env_id", BATCHED_IDS)
def test_floats_arrays_and_tracers_agree_with_one_problem_a_row(env_id):
    each = [ROWS[env_id].params(problem, end_time(problem)) for problem in PROBLEMS]
    actions = np.where(ACTIONS == 1, np.inf, ACTIONS + 1) if env_id == RAW else ACTIONS
    rows = zip(each, CLOCKS.tolist(), actions.T.tolist(), LIVES.T.tolist(), strict=True)
    on_floats = partial(three_steps, partial(advance, env_id, FLOATS))
    expected = np.transpose(
        [
            on_floats(x, core.reset(ROWS[env_id].view, x, clock, FLOATS), *drawn)
            for x, clock, *drawn in rows
        ]
    )

    params = jax.tree.map(lambda *fields: np.array(fields), *each)
    given = params, spread(core.reset(ROWS[env_id].view, params, CLOCKS, ARRAYS), 8), actions, LIVES
    kept = deepcopy(given)
    on_arrays = three_steps(partial(advance, env_id, ARRAYS), *given)
    np.testing.assert_allclose(on_arrays, expected, rtol=1e-12, atol=1e-14)
    np.testing.assert_equal(given, kept, "pure functions change no input")

    traced = three_steps(jax.jit(jax.vmap(partial(advance, env_id, TRACED))), *given)
    np.testing.assert_allclose(traced, expected, rtol=2e-5, atol=2e-6)


@pytest.mark.parametrize("env_id", [FAMILY, META])
def test_a_batch_draws_the_params_that_its_problems_would_have(env_id):
    uniforms, row = np.random.default_rng(0).random((5, 4)), ROWS[env_id]
    drawn = spread(drawn_params(row.view, uniforms, 1e-4), 5)
    for fields in np.array(jax.tree.leaves(drawn)).T:
        problem = Problem(*fields[:7])
        assert fields == pytest.approx(jax.tree.leaves(row.params(problem, end_time(problem))))


@pytest.mark.parametrize("env_id", [MEMORY, FAMILY])
def test_float32_stays_finite_at_the_extremes_and_a_nan_shows(env_id):
    params = ROWS[env_id].params(SCENARIOS["bold"], end_time(SCENARIOS["bold"]))

    def total(action, exponential):
        state = core.reset(ROWS[env_id].view, params, 1.0, TRACED)
        life = core.believed_life(params, state, exponential, TRACED)
        state, outcome = core.step(ROWS[env_id].view, params, state, action, life, TRACED)
        return outcome.reward + sum(ROWS[env_id].view.observe(params, state, TRACED))

    actions, exponentials = np.meshgrid(
        [-np.inf, -1, 0, 1 - 1e-7, 1, np.inf, np.nan], [0, 0.1, 88.0]
    )
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(total)))(
        actions.ravel(), exponentials.ravel()
    )
    valid = ~np.isnan(actions.ravel())
    assert np.array_equal(np.isfinite(values), valid)
    assert np.isfinite(slopes[valid]).all()
