import copy
import sys
from functools import cache, partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from age_env import Problem
from baselines.scoring import as_policy, evaluate, play, simulate
from baselines.scoring._sampled import simulation, work
from tests.baselines.scoring.support import BRIEF, FAMILY, MEMORY, NORMALIZED, RAW, always
from tests.public import oracle_of


def assert_agrees(run, exact):
    assert abs(run.regret - exact.regret) < 4 * run.stderr < exact.regret / 2
    assert abs(run.losses.mean() - exact.risk) < 4 * run.losses.std() / len(run.losses) ** 0.5


@cache
def exact_for(env_id, action):
    codec = gym.make(env_id, problem=BRIEF).unwrapped._codec
    return evaluate(BRIEF, lambda b, c, t: codec.ages(action + 0 * b, b, c))


def batch(env_id, rows, kind, mode=AutoresetMode.NEXT_STEP, **options):
    if kind == "native":
        return gym.make_vec(env_id, rows, problem=BRIEF, autoreset_mode=mode)
    modes = {"autoreset_mode": mode}
    return gym.make_vec(env_id, rows, kind, vector_kwargs=modes, problem=BRIEF, **options)


@pytest.mark.parametrize(
    ("env_id", "action"), [(RAW, 0.9), (NORMALIZED, -0.5), (MEMORY, -0.3), (FAMILY, -0.5)]
)
@pytest.mark.parametrize("rows", [pytest.param(None, marks=pytest.mark.slow), 47, 3000])
@pytest.mark.usefixtures("patches")
def test_regret_and_losses_agree_with_the_exact_ones(env_id, action, rows):
    make = gym.make if rows is None else partial(gym.make_vec, num_envs=rows)
    env = make(env_id, problem=BRIEF)
    run = play(always(action), env, episodes=600)
    assert run.losses.shape == (600,)
    assert_agrees(run, exact_for(env_id, action))


@pytest.mark.usefixtures("patches")
def test_a_large_batch_does_not_favour_short_episodes():
    def act(observations):
        return -0.35 - 0.05 * np.tanh(observations[:, 1])

    env = gym.make_vec(NORMALIZED, 4096)
    assert_agrees(play(act, env, 1000), evaluate(Problem(), as_policy(act, env)))


def test_losses_are_the_returns_of_each_rows_first_episode():
    env = batch(NORMALIZED, 50, "native")
    env.reset(seed=3)
    losses, running = np.zeros(50), np.ones(50, bool)
    while running.any():
        _, rewards, ended, _, _ = env.step(np.zeros(50))
        losses -= rewards * running
        running &= ~ended
    scaled = gym.wrappers.vector.TransformReward(env, lambda rewards: rewards / 7)
    assert play(always(0.0), scaled, 50, seed=3).losses == pytest.approx(losses)
    assert not env._tapes


class RebuildsTheBelief:
    """The oracle, on the memory id's observations. Its state is (b, c)."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert deterministic
        assert np.array_equal(episode_start, observation[:, 2] == 1)
        b, c = state or (0.0, 0.0)
        b = np.where(episode_start, 0.25, b + np.exp(4 * observation[:, 0].astype(float)))
        c = np.where(episode_start, 0.25, c + observation[:, 1])
        odds = np.sqrt(oracle_of(BRIEF).age(b, c) - BRIEF.effective_min_age)
        return 1 - 2 / (1 + odds), (b, c)


@pytest.mark.parametrize(
    "make",
    [
        partial(gym.make, MEMORY, problem=BRIEF),
        *(partial(batch, MEMORY, 5, "sync", mode) for mode in AutoresetMode),
        *(partial(batch, MEMORY, 5, "native", mode) for mode in AutoresetMode),
        partial(batch, MEMORY, 2, "async"),
    ],
)
def test_an_optimal_agent_with_a_state_has_no_regret(make):
    env = make()
    run = play(RebuildsTheBelief(), env, episodes=23)
    env.close()
    assert abs(run.regret) < 2e-6
    assert run.losses.shape == (23,)


@pytest.mark.usefixtures("patches")
def test_a_function_may_keep_its_own_memory():
    last = np.zeros(1000)

    def smoothing(observations):
        b, c, t = observations.T
        target = 0.5 * (b / c) ** 0.25
        last[:] = np.where(t == 0, target, 0.9 * last + 0.1 * target)
        return last

    run = play(smoothing, gym.make_vec(RAW, 1000), 1000)
    # 6.34% ± 0.03 by raw losses of 300,000 episodes, paired with those of the unsmoothed policy.
    assert abs(run.regret - 0.0634) < 4 * run.stderr < 0.01


class Repeat(gym.Wrapper):
    def step(self, action):
        outcome = self.env.step(action / 2)
        return outcome if outcome[2] else self.env.step(action / 2)


def test_wrappers_that_repeat_or_change_actions_are_seen_through():
    bare = play(always(-0.25), gym.make(NORMALIZED, problem=BRIEF), 100)
    wrapped = play(always(-0.5), Repeat(gym.make(NORMALIZED, problem=BRIEF)), 100)
    assert (wrapped.regret, wrapped.losses.tolist()) == (bare.regret, bare.losses.tolist())


@pytest.mark.usefixtures("patches")
def test_discrete_actions_are_played_and_as_policy_warns():
    env = gym.wrappers.DiscretizeAction(gym.make(NORMALIZED), bins=21)
    run = play(always(6), env, 400)
    assert abs(run.regret - 0.0156) < 4 * run.stderr < 0.012
    with pytest.warns(UserWarning, match="DiscretizeAction.*play"):
        assert as_policy(always(6), env)(0.25, 0.25) == np.inf


def test_observations_may_be_a_dict():
    env = gym.make(NORMALIZED, problem=BRIEF)
    space = gym.spaces.Dict(belief=env.observation_space)
    wrapped = gym.wrappers.TransformObservation(env, lambda each: {"belief": each}, space)
    run = play(lambda seen: -0.1 * seen["belief"][:, 0], wrapped, 20)
    assert run.regret == play(lambda seen: -0.1 * seen[:, 0], env, 20).regret


@pytest.mark.parametrize("kind", ["sync", "async"])
def test_running_statistics_are_held_still_and_then_run_again(kind):
    wrappers = [gym.wrappers.NormalizeObservation, gym.wrappers.NormalizeReward]
    env = batch(NORMALIZED, 2, kind, wrappers=wrappers)
    env.reset(seed=0)
    for _ in range(40):
        env.step(np.zeros((2, 1)))
    before = copy.deepcopy(env.get_attr("obs_rms")[1])
    runs = [play(lambda seen: 0.1 * np.tanh(seen[:, 0]), env, 10) for _ in range(2)]
    assert runs[0].regret == runs[1].regret
    assert env.get_attr("obs_rms")[1].count == before.count
    env.reset()
    assert env.get_attr("obs_rms")[1].count == before.count + 1
    env.close()


def test_neighbouring_seeds_share_no_episodes():
    first, second = (play(always(np.inf), batch(RAW, 4, "sync"), 4, seed) for seed in (0, 1))
    assert not set(first.losses) & set(second.losses) - {0.0}


@pytest.mark.parametrize(
    "make", [gym.make, gym.make_vec, partial(gym.make_vec, vectorization_mode="sync")]
)
def test_says_when_a_time_limit_cuts_episodes_short(make):
    with pytest.warns(UserWarning, match="time limit.* cut 9 of 9 episodes"):
        play(always(0.1), make(RAW, problem=BRIEF, max_episode_steps=3), 9)


def test_warns_of_a_second_discount():
    agent, env = always(0.0), gym.make(NORMALIZED, problem=BRIEF)
    agent.gamma = 0.99
    with pytest.warns(UserWarning, match=r"gamma=0\.99"):
        play(agent, env, 2)


def test_each_episode_of_the_family_has_its_own_oracle():
    env, expected = gym.make_vec(FAMILY, 3), np.zeros(3)
    env.reset(seed=1)
    problems, running = [env.problem[row] for row in range(3)], np.ones(3, bool)
    while running.any():
        b, c, _ = env._state[:3]
        for row in np.flatnonzero(running):
            problem, state = problems[row], (b[row], c[row])
            oracle, age = oracle_of(problem), 0.01 + (b[row] / c[row]) ** (1 / problem.shape)
            excess = oracle.action_risk(*state, age) - oracle.risk(*state)
            expected[row] += excess / oracle.risk(problem.prior_b, problem.prior_c)
        running &= ~env.step(np.zeros(3))[2]
    assert play(always(0.0), env, 3, seed=1).regret == pytest.approx(expected.mean(), abs=5e-5)
    with pytest.raises(ValueError, match=r"limit of 1,000.*problem="):
        play(always(0.0), env)


@pytest.mark.filterwarnings("error")
def test_an_agent_stuck_at_the_least_age_is_named_or_refused(monkeypatch):
    monkeypatch.setattr(simulation, "Advantages", lambda problem, menu: lambda b, c, ages: 0.0)
    with pytest.raises(UserWarning, match="stuck at min_age"):
        play(always(-1.0), gym.make(NORMALIZED))
    stuck = Problem(discount_rate=1.0, min_age=1e-6)
    with pytest.raises(ValueError, match=r"past the limit.*min_age"):
        play(always(0.0), gym.make_vec(RAW, 4, problem=stuck))
    with pytest.raises(ValueError, match="past the limit"):
        simulate(stuck, lambda b, c, t: 0.0, 2000)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_on_a_terminal_only(terminal, monkeypatch, capsys):
    monkeypatch.setattr(work, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    play(always(0.05), gym.make(RAW, problem=BRIEF), 1)
    simulate(BRIEF, lambda b, c, t: 0.5, 2)
    shown = capsys.readouterr().err
    assert ("playing episodes: " in shown, "simulate: " in shown, bool(shown)) == (terminal,) * 3


@pytest.mark.usefixtures("patches")
def test_the_error_covers_the_tail_that_is_cut_off():
    exact = evaluate(BRIEF, lambda b, c, t: 0.0).regret
    run = simulate(BRIEF, lambda b, c, t: 0.0, 5)
    assert abs(run.regret - exact) < run.stderr < 1e-3 * exact


class Swallows(gym.Wrapper):
    def step(self, action):
        return np.zeros(2), 0.0, False, False, {}


@pytest.mark.parametrize(
    ("agent", "make", "message"),
    [
        (always(0.0), partial(gym.make, "CartPole-v1"), "env must be"),
        (always(0.0), partial(gym.make_vec, "AgeReplacementFleet-v0", 2, "async"), "env must be"),
        (always(0.0), lambda: NORMALIZED, "env must be"),
        (always(0.0), partial(gym.make, RAW, true_rate=2.0), "true_rate is set"),
        (always(0.0), partial(gym.make_vec, RAW, 2, "sync", true_shape=2.0), "true_shape is set"),
        (always(0.0), partial(gym.make, RAW, shape=50), "solver's limits"),
        (always(0.0), lambda: Swallows(gym.make(NORMALIZED)), "passes steps on"),
        (lambda b, c, t: 0.5, partial(gym.make, RAW), "use evaluate or simulate"),
        (None, partial(gym.make, RAW), "agent must be"),
        (lambda seen: 0.5, partial(gym.make_vec, RAW, 3), "an action for each,"),
        (lambda seen: (seen[:, 0], None), partial(gym.make, RAW), "tuple"),
        (lambda seen: None, partial(gym.make, RAW), "returned None"),
        (always(np.nan), partial(gym.make_vec, RAW, 2, "async"), "NaN"),
    ],
)
def test_refuses_mistakes_and_leaves_the_environment_usable(agent, make, message):
    env = make()
    with pytest.raises(ValueError, match=message):
        play(agent, env, 10)
    if not isinstance(env, str):
        env.reset(seed=0)
        env.close()
