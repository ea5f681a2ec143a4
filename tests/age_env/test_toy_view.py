"""A new view is one class and one row. It then has every form, and every other choice."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from age_env import Problem
from age_env._shared import RAW_VIEW, Choices, Dials, View, ids
from baselines.oracle import solve
from baselines.scoring import as_agent, evaluate, play
from tests.age_env.episodes import standard_error

BRIEF = Problem(discount_rate=0.7)
DIALS = Dials(machines=2, distractors=3, pay_every=2)


class Toy(View):
    """It shows log b, c and the last step's length. Odds of 1 set half the prior's typical life."""

    shows_belief, tells_time, follows_belief = True, False, False

    def bounds(self, params):
        return (-99, 0, 0), (99, 1e6, 1e6)

    def start(self, params, b, c, ops):
        return (0.0,)

    def keep(self, params, b, c, duration, failed, ops):
        return (duration,)

    def observe(self, params, state, ops):
        return ops.log(state.b), state.c, state.kept[0]

    def beliefs(self, problem, seen, before):
        return np.column_stack([np.exp(seen[:, 0]), seen[:, 1], np.zeros(len(seen))])

    def stretch(self, params, state, odds, ops):
        return odds * params.typical_life / 2

    def odds(self, params, state, excess, ops):
        return 2 * excess / params.typical_life


@pytest.fixture
def register():
    def register(view=None, **choices):
        ids.register("Toy-v0", Choices(view or Toy(), **choices))
        return "Toy-v0"

    yield register
    del gym.registry["Toy-v0"], ids.ROWS["Toy-v0"]


@pytest.mark.filterwarnings("error", "ignore:.*symmetric and normalized")
@pytest.mark.parametrize(
    ("view", "family", "actions", "dials"),
    [
        *product([Toy()], [False, True], [None, 6], [None, Dials(), Dials(2, 0, 2)]),
        (RAW_VIEW, True, None, Dials(2, 0, 2)),
    ],
)
def test_the_single_form_and_the_batch_agree_under_any_choices(
    register, view, family, actions, dials
):
    env_id = register(view, family=family, actions=actions, dials=dials)
    env, envs = gym.make(env_id), gym.make_vec(env_id, 1, autoreset_mode="SameStep")
    check_env(env, skip_render_check=True)
    np.testing.assert_allclose(env.reset(seed=4)[0], envs.reset(seed=4)[0][0], atol=1e-5)
    env.action_space.seed(0)
    over = False
    while not over:
        seen, reward, over, _, info = env.step(action := env.action_space.sample())
        shown, rewards, ended, _, infos = envs.step([action])
        np.testing.assert_allclose(seen, infos.get("final_obs", shown)[0], 1e-6, 1e-5)
        assert (reward, over) == (pytest.approx(rewards[0]), ended[0])
        assert dials or info["duration"] == pytest.approx(infos["duration"][0])
    assert all(envs.step([action])[0] in envs.observation_space for _ in range(30))


def test_it_shows_what_it_says(register):
    env = gym.make(register(), true_rate=1e-9, min_age=0.25)
    assert env.reset(seed=0)[0] == pytest.approx([np.log(0.25), 0.25, 0])
    assert env.step([0.0])[0] == pytest.approx([np.log(0.25 + 0.75**4), 0.25, 0.75])
    assert "last step's length" in env.__doc__


@pytest.mark.parametrize("dials", [None, DIALS])
@pytest.mark.slow
def test_play_scores_it(register, dials):
    envs = gym.make_vec(register(dials=dials), 500, problem=BRIEF)
    exact = evaluate(BRIEF, lambda b, c, t: 0.51)
    score = play(lambda seen: np.zeros(envs.action_space.shape), envs, 4000)
    assert abs(score.regret - exact.regret) < 4 * score.stderr < 0.2 * exact.regret
    assert play(as_agent(solve, envs), envs, 200).regret < 1e-5


@pytest.mark.parametrize(("actions", "dials"), [(6, DIALS), (None, None)])
@pytest.mark.slow
def test_the_jax_form_has_the_exact_risk(register, actions, dials):
    import jax

    from age_env.jax import make

    env, params = make(register(actions=actions, dials=dials), problem=BRIEF)
    action = np.full(env.action_space().shape, 2 if actions else 0.0)  # the age 0.51

    def loss(key):
        def step(carried, key):
            state, live, total = carried
            _, state, reward, over, _, _ = env.step(key, state, action, params)
            return (state, live & ~over, total - live * reward), None

        first, keys = jax.random.split(key)
        start = env.reset(first)[1], True, 0.0
        return jax.lax.scan(step, start, jax.random.split(keys, 50))[0][2]

    losses = jax.jit(jax.vmap(loss))(jax.random.split(jax.random.key(0), 20_000))
    risk = evaluate(BRIEF, lambda b, c, t: 0.51).risk
    assert abs(losses.mean() - risk) < 4 * standard_error(losses) < 0.06 * risk
