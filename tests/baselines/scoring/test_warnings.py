import re
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from age_env import SCENARIOS, Problem
from baselines.scoring import RecordRegret, as_policy, evaluate, play, simulate, trace
from tests.baselines.scoring.support import BRIEF, FAMILY, MEMORY, NORMALIZED, PLANT, RAW
from tests.public import oracle_of

pytestmark = pytest.mark.filterwarnings("error", "ignore:the error bar", "ignore:os.fork")


def act(observations):
    return -0.3 + 0.1 * np.tanh(observations[:, 0])


@pytest.mark.parametrize(
    ("problem", "tail"),
    [(Problem(shape=12, discount_rate=15, prior_b=50, prior_c=50), 1e-4), (BRIEF, 0.1)],
)
def test_the_share_that_the_tail_cuts_off_is_the_one_that_returns_lack(problem, tail):
    with pytest.warns(UserWarning, match="cuts off") as caught:
        env = gym.make_vec(RAW, 100_000, problem=problem, tail=tail)
    share, better = re.search(r"about (\d+)%.*tail=(\S+) or", str(caught[0].message)).groups()
    # Its ages for the prior's belief serve at the others too, which keeps this quick.
    age = oracle_of(problem).age(problem.prior_b, problem.prior_c)
    env.reset(seed=0)
    losses, running = np.zeros(env.num_envs), np.ones(env.num_envs, bool)
    while running.any():
        _, rewards, ended, _, _ = env.step(np.full(env.num_envs, age))
        losses, running = losses - rewards * running, running & ~ended
    lacking = 1 - losses.mean() / evaluate(problem, lambda b, c, t: age).risk
    assert int(share) / 100 == pytest.approx(lacking, rel=0.35)
    gym.make(RAW, problem=problem, tail=float(better))


@pytest.mark.parametrize("env_id", [RAW, NORMALIZED, MEMORY, FAMILY])
def test_every_id_warns_of_its_tail_only_when_that_matters(env_id):
    for name in SCENARIOS:
        gym.make(env_id, scenario=name)
    with pytest.warns(UserWarning, match="cuts off"):
        gym.make(env_id, shape=12, discount_rate=15, prior_b=50, prior_c=50)


def test_as_policy_warns_only_of_wrappers_that_could_matter():
    env = gym.make(NORMALIZED, max_episode_steps=9)
    env = gym.wrappers.RecordEpisodeStatistics(gym.wrappers.ClipReward(env, -1, 1))
    age = as_policy(act, env)(1.0, 1.25)
    with pytest.warns(UserWarning, match=r"\(NormalizeObservation\)"):
        assert as_policy(act, gym.wrappers.NormalizeObservation(env))(1.0, 1.25) == age


@pytest.mark.parametrize(
    ("env_id", "change", "matters"),
    [
        (NORMALIZED, {"discount_rate": 2.0}, True),
        (NORMALIZED, {"shape": 3.0}, True),
        (NORMALIZED, {"failure_cost": 5.0, "prior_b": 1.0}, False),
        (FAMILY, {"failure_cost": 5.0}, True),
    ],
)
def test_as_policy_warns_on_a_problem_with_other_observations(env_id, change, matters):
    policy = as_policy(act, gym.make(env_id, problem=BRIEF, **change))
    if matters:
        with pytest.warns(UserWarning, match="would see others"):
            simulate(BRIEF, lambda b, c, t: policy(b, c, t), 5)
    else:
        assert simulate(BRIEF, policy, 5).regret > 0


def test_as_policy_needs_an_id_whose_observation_follows_from_the_belief():
    for env_id in (MEMORY, FAMILY):
        with pytest.raises(ValueError, match="play"):
            as_policy(act, gym.make(env_id))

    def of_costs(observations):
        return act(observations) + 0.5 * observations[:, 3]

    env = gym.make_vec(FAMILY, 2000, problem=BRIEF)
    run = play(of_costs, env, 2000)
    assert abs(evaluate(BRIEF, as_policy(of_costs, env)).regret - run.regret) < 4 * run.stderr


@pytest.mark.parametrize("kind", ["single", "native", "async", "VecNormalize"])
def test_play_warns_of_a_normalizer_that_has_seen_nothing(kind):
    normalize = gym.wrappers.NormalizeObservation
    if kind == "single":
        env = normalize(gym.make(NORMALIZED, problem=BRIEF))
    elif kind == "native":
        env = gym.wrappers.vector.NormalizeObservation(gym.make_vec(NORMALIZED, 2, problem=BRIEF))
    elif kind == "async":
        env = gym.make_vec(NORMALIZED, 1, kind, wrappers=[normalize], problem=BRIEF)
    else:
        vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
        bare = vec_env.DummyVecEnv([lambda: gym.make(NORMALIZED, problem=BRIEF)])
        play(act, vec_env.VecNormalize(bare, norm_obs=False), 2)
        env = vec_env.VecNormalize(bare)
    for _ in range(3):  # new, reset once, and reset twice
        with pytest.warns(UserWarning, match="never seen an observation"):
            play(act, env, 2)
        env.reset()
    for _ in range(40):
        outcome = env.step(np.zeros((2, 1) if kind == "native" else (1, 1)))
        if kind == "single" and outcome[2]:
            env.reset()
    play(act, env, 2)
    env.close()


def test_a_normalizer_that_a_large_batch_has_only_reset_counts_as_unused():
    env = gym.wrappers.vector.NormalizeObservation(gym.make_vec(NORMALIZED, 200, problem=BRIEF))
    for _ in range(2):
        env.reset()
        with pytest.warns(UserWarning, match="never seen an observation"):
            play(act, env, 2)


def test_a_wrapper_is_judged_by_the_code_that_steps_it_and_not_by_its_name():
    class Idle(gym.Wrapper):
        pass

    class Monitor(gym.wrappers.RecordEpisodeStatistics):
        def step(self, action):
            return super().step(-action)

    as_policy(act, RecordRegret(Idle(gym.make(NORMALIZED, problem=BRIEF))))
    with pytest.warns(UserWarning, match=r"\(Monitor\)"):
        as_policy(act, Monitor(gym.make(NORMALIZED)))


class AlwaysSeven(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=7, options=options)


@pytest.mark.parametrize("tool", [play, trace])
@pytest.mark.parametrize("env_id", [NORMALIZED, PLANT])
def test_episodes_that_repeat_get_a_warning(tool, env_id):
    single = AlwaysSeven(gym.make(env_id, problem=BRIEF))
    for env in (single, gym.make_vec(env_id, 3, "sync", wrappers=[AlwaysSeven], problem=BRIEF)):
        with pytest.warns(UserWarning, match="the episodes repeat: 5 of 6") as caught:
            tool(act, env, 6)
        assert caught[0].filename == __file__


def test_the_jax_form_is_refused_with_the_gymnasium_form_to_use():
    pytest.importorskip("gymnax")
    from gymnax.wrappers import LogWrapper

    from age_env.jax import make

    env, params = make(MEMORY)
    for given in (env, (env, params), LogWrapper(env)):
        for call in (partial(play, act), partial(as_policy, act), RecordRegret):
            with pytest.raises(ValueError, match=rf'gym.make_vec\("{MEMORY}"'):
                call(given)
