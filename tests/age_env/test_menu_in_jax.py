"""A menu of actions in the gymnax form."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from age_env.jax import beliefs, make
from tests.age_env.episodes import DISCRETE_IDS, FAMILY, MEMORY, META, NORMALIZED, PLANT
from tests.tiers import quick_every

KEY = jax.random.key(0)


@pytest.mark.parametrize("env_id", quick_every(5, [NORMALIZED, META, MEMORY, FAMILY, PLANT]))
def test_an_action_is_the_continuous_one(env_id):
    dials = {"machines": 2} if env_id == PLANT else {}
    (env, params), (twin, _) = make(env_id, actions=12, **dials), make(env_id, **dials)
    keys = jax.random.split(KEY, 200)
    actions = jax.vmap(env.action_space(params).sample)(keys)
    assert set(np.ravel(actions)) == set(range(12))
    assert env.action_space(params).contains(actions[0])
    assert env.num_actions == env.menu.size == 12

    states = jax.vmap(env.reset)(keys[::-1])[1]
    ours = jax.vmap(env.step)(keys, states, actions)
    theirs = jax.vmap(twin.step)(keys, states, (actions - 5) / 6)
    assert np.isinf(ours[-1]["age"][actions == 11]).all()
    for mine, other in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        np.testing.assert_allclose(mine, other, rtol=1e-4, atol=1e-5)


def test_an_action_off_the_menu_is_an_error_or_in_compiled_code_a_nan():
    env, _ = make(DISCRETE_IDS[0])
    state = env.reset(KEY)[1]
    actions = [-1, 32, 2.5, np.nan]
    for action in actions:
        with pytest.raises(ValueError, match="not on the menu of 32"):
            env.step(KEY, state, action)
    step = jax.vmap(env.step, (None, None, 0))
    _, _, rewards, terminated, _, _ = step(KEY, state, jnp.array([*actions, 0]))
    assert np.isnan(rewards).tolist() == terminated.tolist() == [True] * 4 + [False]


def test_the_meta_id_shows_its_drawn_prior_and_pickles():
    env, params = make(DISCRETE_IDS[2])
    seen, states = jax.vmap(env.reset)(jax.random.split(KEY, 50))
    assert 0.05 * 40 ** ((seen[:, 6] + 1) / 2) == pytest.approx(beliefs(states, params)[1], 1e-4)
    twin = pickle.loads(pickle.dumps(env))
    assert (twin.menu, twin.action_space().n) == (env.menu, 32)
