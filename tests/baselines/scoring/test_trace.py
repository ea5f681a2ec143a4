from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from baselines.scoring import as_agent, play, step_regret, trace
from baselines.scoring._sampled import trace as tracing
from tests.baselines.scoring.support import BRIEF, FAMILY, IDS, MEMORY, NORMALIZED, RAW, always
from tests.public import oracle_of

KEYS = (
    "episode step observation action reward next_observation terminated truncated discount b c t "
    "age best_age best_action regret agent_q"
)


def batch(env_id, kind, mode, **options):
    if kind == "native":
        return gym.make_vec(env_id, 3, problem=BRIEF, autoreset_mode=mode, **options)
    modes = {"autoreset_mode": mode, "copy": False}
    return gym.make_vec(env_id, 3, kind, vector_kwargs=modes, problem=BRIEF, **options)


def baselines3(env_id, **options):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    return vec_env.DummyVecEnv([partial(gym.make, env_id, problem=BRIEF, **options)] * 3)


FORMS = [
    partial(gym.make, problem=BRIEF),
    *(
        partial(batch, kind=kind, mode=mode)
        for kind in ("native", "sync")
        for mode in AutoresetMode
    ),
    partial(batch, kind="async", mode=AutoresetMode.SAME_STEP),
    lambda *id, **options: gym.wrappers.vector.DictInfoToList(
        batch(*id, "native", "SameStep", **options)
    ),
    baselines3,
]


def last_rows(steps):
    return np.r_[steps["step"][1:] == 0, True]


@pytest.mark.parametrize("make", FORMS)
def test_rows_are_whole_episodes_that_follow_the_physics(make):
    def agent(observations):
        return 0.3 + 0.2 * observations[:, 1]

    env = make(RAW)
    steps, run = trace(agent, env, 7, seed=2), play(agent, env, 7, seed=2)
    env.close()
    assert sorted(steps) == sorted(KEYS.split())
    seen, after, last = steps["observation"], steps["next_observation"], last_rows(steps)
    assert steps["episode"][last].tolist() == list(range(7))
    assert np.array_equal(steps["terminated"], last)
    assert not steps["truncated"].any()
    assert np.array_equal(seen, np.c_[steps["b"], steps["c"], steps["t"]])
    assert np.array_equal(after[~last], seen[steps["step"] > 0])
    assert np.array_equal(steps["action"][:, 0], agent(seen))
    assert steps["age"] == pytest.approx(agent(seen))
    duration = after[:, 2] - seen[:, 2]
    assert after[:, 0] - seen[:, 0] == pytest.approx(duration**4, abs=1e-9)
    assert steps["discount"] == pytest.approx(np.exp(-duration))
    assert np.bincount(steps["episode"], -steps["reward"]) == pytest.approx(run.losses)
    shares = np.exp(-steps["t"]) * step_regret(BRIEF, steps["b"], steps["c"], steps["age"])
    assert steps["regret"] == pytest.approx(shares)
    assert steps["regret"].sum() / 7 == pytest.approx(run.regret)


@pytest.mark.parametrize("make", [FORMS[0], FORMS[2], FORMS[4], baselines3])
def test_a_time_limit_marks_episodes_truncated(make):
    with pytest.warns(UserWarning, match="cut 4 of 4"):
        steps = trace(always(0.1), make(RAW, max_episode_steps=2), 4)
    assert steps["truncated"].tolist() == [False, True] * 4
    assert not steps["terminated"].any()
    assert (steps["next_observation"][:, 2] > steps["t"]).all()


@pytest.mark.parametrize("env_id", IDS)
def test_the_oracles_actions_are_the_best_actions(env_id, tmp_path):
    env = gym.make_vec(env_id, 10, problem=BRIEF)
    steps = trace(as_agent(oracle_of(BRIEF), env), env, 10)
    assert steps["action"] == pytest.approx(steps["best_action"], rel=1e-5, abs=1e-5)
    assert np.array_equal(steps["best_age"], oracle_of(BRIEF).age(steps["b"], steps["c"]))
    assert np.abs(steps["regret"]).max() < 1e-6
    np.savez(tmp_path / "steps", **steps)
    assert all(
        np.array_equal(steps[key], each) for key, each in np.load(tmp_path / "steps.npz").items()
    )
    if env_id == MEMORY:
        assert steps["state"] == pytest.approx(np.c_[steps["b"], steps["c"], steps["t"]], rel=1e-5)
    else:
        assert "state" not in steps


def test_each_drawn_problem_gets_its_own_labels():
    env = gym.make(FAMILY)
    steps = trace(as_agent(oracle_of, env), env, 2, seed=1)
    assert len(np.unique(steps["observation"][:, 2])) == 2
    assert steps["action"] == pytest.approx(steps["best_action"], abs=1e-4)
    assert np.abs(steps["regret"]).max() < 1e-6


class Counts:
    """Its state is laid out as an LSTM's in PyTorch, and changed in place."""

    def predict(self, observation, state, episode_start, deterministic):
        rows = len(observation)
        state = state or (np.zeros((2, rows, 1)), {"sampling": np.full(rows, not deterministic)})
        state[0][:, episode_start] = 0
        state[0][:] += np.array([1, 2])[:, None, None]
        return np.zeros(rows), state


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_the_state_is_the_one_that_came_with_the_action(rows):
    steps = trace(Counts(), gym.make_vec(MEMORY, rows, problem=BRIEF), 9, deterministic=False)
    count = steps["step"] + 1
    assert np.array_equal(steps["state"], np.c_[count, 2 * count, 1 + 0 * count])


class Repeats(gym.Wrapper):
    """Replaces one item at reset and two in a step, at half the age that it is given."""

    def reset(self, **options):
        self.env.reset(**options)
        return {"state": self.env.step(0.2)[0]}, {}

    def step(self, action):
        outcome = self.env.step(action / 2)
        outcome = outcome if outcome[2] else self.env.step(action / 2)
        return {"state": outcome[0]}, 7.0, *outcome[2:]


@pytest.mark.parametrize("mode", [None, *AutoresetMode])
def test_with_wrappers_the_agents_side_is_the_outermost(mode):
    def make():
        env = Repeats(gym.make(RAW, problem=BRIEF))
        env.observation_space = gym.spaces.Dict(state=env.observation_space)
        return env

    env = make() if mode is None else gym.vector.SyncVectorEnv([make] * 2, autoreset_mode=mode)
    steps = trace(lambda seen: np.ones(len(seen["state"])), env, 5)
    seen, after = steps["observation.state"], steps["next_observation.state"]
    assert np.array_equal(seen, np.c_[steps["b"], steps["c"], steps["t"]])
    assert (steps["t"] > 0).all()
    assert np.array_equal(steps["terminated"], last_rows(steps))
    assert [set(steps[key].ravel()) for key in ("action", "age", "reward")] == [{1}, {0.5}, {7}]
    assert steps["discount"] == pytest.approx(np.exp(seen[:, 2] - after[:, 2]))


def test_refuses_a_trace_that_would_be_too_large(monkeypatch):
    env = gym.make_vec(NORMALIZED, 50)
    with pytest.raises(ValueError, match="limit of 100,000"):
        trace(always(0.0), env, 10**6)
    monkeypatch.setattr(tracing, "_MOST_STEPS", 1000)
    with pytest.raises(ValueError, match="over 1,000 steps"):
        trace(always(0.0), env, 10**5)
