import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from age_env import SCENARIOS, Problem
from baselines.scoring import RecordRegret, evaluate, play
from tests.baselines.scoring.support import BRIEF, IDS
from tests.public import oracle_of


@pytest.mark.parametrize("env_id", IDS[:3])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_recorded_regret_sums_to_the_exact_one(env_id, mode):
    envs = RecordRegret(gym.make_vec(env_id, 3000, problem=BRIEF, autoreset_mode=mode))
    base = envs.unwrapped
    envs.reset(seed=0)
    totals, running = np.zeros(3000), np.ones(3000, bool)
    while running.any():
        idle = base._ended.copy()
        _, _, ended, _, info = envs.step(base._codec.actions(np.full(3000, 0.8), *base._state[:2]))
        assert np.array_equal(info["_regret"], ~idle)
        assert not info["regret"][idle].any()
        totals += info["regret"] * running
        running &= ~ended
    exact = evaluate(BRIEF, lambda b, c, t: 0.8).regret
    assert abs(totals.mean() - exact) < 4 * totals.std() / np.sqrt(3000) < exact / 3


@pytest.mark.parametrize("env_id", IDS)
def test_single_wrapper_matches_the_batched_one_and_changes_nothing(env_id):
    plain, single = gym.make(env_id, problem=BRIEF), RecordRegret(gym.make(env_id, problem=BRIEF))
    batched = RecordRegret(gym.make_vec(env_id, 1, problem=BRIEF))
    for env in (plain, single, batched):
        env.reset(seed=4)
    ended = False
    while not ended:
        single = copy.deepcopy(single)
        observation, reward, ended, _, info = single.step([0.2])
        expected = plain.step([0.2])
        assert (observation.tolist(), reward, ended) == (expected[0].tolist(), *expected[1:3])
        assert info["regret"] == pytest.approx(batched.step([[0.2]])[4]["regret"][0], rel=1e-9)


def test_wraps_the_parts_of_a_sync_vector_environment():
    with pytest.raises(ValueError, match="each single environment"):
        RecordRegret(gym.make_vec(IDS[0], 2, "sync"))
    envs = gym.make_vec(IDS[0], 2, "sync", wrappers=[RecordRegret], problem=BRIEF)
    envs.reset(seed=0)
    oracle = oracle_of(BRIEF)
    expected = oracle.action_risk(0.25, 0.25, [1.0, 2.0]) / oracle.risk(0.25, 0.25) - 1
    assert envs.step(np.array([[1.0], [2.0]]))[4]["regret"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("truth", ["true_rate", "true_shape"])
def test_refuses_a_fixed_truth(make, truth):
    with pytest.raises(ValueError, match=f"{truth} is set.*raw returns"):
        RecordRegret(make(IDS[0], **{truth: 2.0}))


def episode(env, action, seed=0):
    env.reset(seed=seed)
    infos, over = [], False
    while not over:
        *_, terminated, truncated, info = env.step(np.array([action]))
        infos.append(info)
        over = terminated or truncated
    return infos


def test_inner_wrappers_that_change_or_repeat_actions_are_seen_through():
    class HalveTwice(gym.Wrapper):
        def step(self, action):
            outcome = self.env.step(action / 2)
            return outcome if outcome[2] else self.env.step(action / 2)

    plain = episode(RecordRegret(gym.make(IDS[0], problem=BRIEF)), 0.4)
    wrapped = episode(RecordRegret(HalveTwice(gym.make(IDS[0], problem=BRIEF))), 0.8)
    assert wrapped[-1]["episode_regret"] == plain[-1]["episode_regret"]
    assert wrapped[0]["regret"] == plain[0]["regret"] + plain[1]["regret"]


@pytest.mark.parametrize("limit", [None, 3])
def test_the_last_step_holds_the_episodes_sum(limit):
    env = gym.make(IDS[0], problem=BRIEF, max_episode_steps=limit)
    each, brief = RecordRegret(env), gym.make(RecordRegret(env, per_step=False).spec)
    for seed in range(2):
        infos, briefly = episode(each, 0.4, seed), episode(brief, 0.4, seed)
        total = pytest.approx(sum(info["regret"] for info in infos))
        assert infos[-1]["episode_regret"] == briefly[-1]["episode_regret"] == total
        assert not any("episode_regret" in info for info in infos[:-1] + briefly[:-1])
        assert not any("regret" in info for info in briefly)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_uniform_info_stays_uniform(make):
    env = RecordRegret(make(IDS[0], problem=BRIEF, uniform_info=True))
    first = env.reset(seed=0)[1]
    assert "episode_regret" in first
    assert all(info.keys() == first.keys() for info in episode(env, 0.8))


def test_rows_are_scored_on_their_own_problem_after_an_assignment():
    other = Problem(discount_rate=0.4)
    envs = RecordRegret(gym.make_vec(IDS[1], 8, problem=BRIEF, autoreset_mode="SameStep"))
    envs.reset(seed=0)
    envs.unwrapped.problem = other
    ended = envs.step(np.zeros(8))[2]
    assert 0 < ended.sum() < 8
    oracle = oracle_of(other)
    expected = oracle.action_risk(0.25, 0.25, 1.01) / oracle.risk(0.25, 0.25) - 1
    assert envs.step(np.zeros(8))[4]["regret"][ended] == pytest.approx(expected, abs=2e-6)


def test_an_episode_whose_start_was_missed_has_no_sum():
    env = gym.make(IDS[0], problem=BRIEF)
    env.reset(seed=0)
    env.step(0.4)
    recorded, over = RecordRegret(env), False
    while not over:
        _, _, over, _, info = recorded.step(0.4)
    assert "episode_regret" not in info
    assert len(pickle.dumps(recorded)) < 20_000


@pytest.mark.parametrize("kind", ["native", "sync", "list"])
def test_every_same_step_batch_puts_the_last_step_in_final_info(kind):
    mode = {"autoreset_mode": AutoresetMode.SAME_STEP}
    envs = gym.make_vec(IDS[1], 1, problem=BRIEF, **mode)
    as_lists = gym.wrappers.vector.DictInfoToList
    if kind == "sync":
        envs = as_lists(gym.make_vec(IDS[1], 1, "sync", mode, [RecordRegret], problem=BRIEF))
    else:
        envs = RecordRegret(as_lists(envs)) if kind == "list" else as_lists(RecordRegret(envs))
    expected = episode(RecordRegret(gym.make(IDS[1], problem=BRIEF)), -0.7, seed=4)
    assert len(expected) > 1
    envs.reset(seed=4)
    for step in expected:
        _, _, (ended,), _, (info,) = envs.step(np.array([[-0.7]]))
        info = info["final_info"] if ended else info
        for key in ("regret", "episode_regret"):
            assert info.get(key) == pytest.approx(step.get(key))


@pytest.mark.parametrize(
    "problem",
    [
        pytest.param(Problem(shape=1.06, failure_cost=50), marks=pytest.mark.slow),
        pytest.param(SCENARIOS["patient"], marks=pytest.mark.slow),
        Problem(8, 2, 50, 0.3, 20, 50),
    ],
    ids=["kinked", "long", "informed"],
)
def test_each_episodes_sum_is_that_of_the_oracles_own_backups(problem):
    rows, random = 64, np.random.default_rng(0)
    envs = RecordRegret(gym.make_vec(IDS[1], rows, problem=problem))
    base, oracle = envs.unwrapped, oracle_of(problem)
    envs.reset(seed=0)
    middle, width = np.linspace(-1, 1.1, rows), np.arange(rows) % 2
    steps, running = [], np.ones(rows, bool)
    while running.any() and len(steps) < 200:
        (b, c, _), actions = np.array(base._state[:3]), middle + width * random.normal(0, 0.3, rows)
        _, _, ended, _, info = envs.step(actions)
        step = [np.arange(rows), b, c, base._codec.ages(actions, b, c), info["regret"]]
        steps.append(np.array(step)[:, running])
        running &= ~ended
    row, b, c, ages, regret = np.hstack(steps)
    exact = oracle._advantage(b, c, ages) / oracle.risk(problem.prior_b, problem.prior_c)
    assert np.abs(np.bincount(row.astype(int), regret - exact)).max() < 5e-6
    one_by_one = np.array(list(map(envs._meter.advantages(problem).at_hand, b, c, ages)))
    assert np.nanmax(np.abs(one_by_one - regret)) < 1e-9
    assert np.isnan(one_by_one).mean() < 0.1


def test_the_family_is_recorded_as_it_is_played():
    envs, totals = RecordRegret(gym.make_vec(IDS[3], 2), per_step=False), np.full(2, np.nan)
    expected = play(lambda seen: np.full(2, 0.5), envs.env, 2, seed=1).regret
    envs.reset(seed=1)
    while np.isnan(totals).any():
        _, _, ended, _, info = envs.step(np.full(2, 0.5))
        totals = np.where(ended & np.isnan(totals), info.get("episode_regret", 0), totals)
    assert totals.mean() == pytest.approx(expected)
    single = gym.make(IDS[3])
    expected = play(lambda seen: [0.5], single, 1, seed=1).regret
    for per_step in (True, False):
        last = episode(RecordRegret(single, per_step), 0.5, 1)[-1]
        assert last["episode_regret"] == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"limit is 256.*problem="):
        RecordRegret(gym.make_vec(IDS[3], 4096))
