"""The natively batched environments."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import DictInfoToList, RecordEpisodeStatistics

from tests.age_env.episodes import (
    BATCHED_IDS,
    FAMILY,
    META,
    RAW,
    cycle,
    note_frames,
    plain,
    started,
)

MODES = (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)
pytestmark = pytest.mark.parametrize("env_id", BATCHED_IDS)


def batch(env_id, num_envs=6, seed=0, **arguments):
    envs = gym.make_vec(env_id, num_envs, **{"discount_rate": 1.0, **arguments})
    envs.reset(seed=seed)
    return envs


def run(envs, env_id, steps):
    actions = np.array(cycle(env_id))
    rows = np.arange(envs.num_envs)
    return [envs.step(actions[(rows + step) % len(actions)]) for step in range(steps)]


class Script:
    """Stands in for a generator, and hands out the numbers that it is given."""

    def __init__(self):
        self.gamma = self.exponential = self.uniform = None

    def standard_gamma(self, shape, size=None):
        return self.gamma if size is None else np.full(size, self.gamma)

    def standard_exponential(self, size=None):
        return self.exponential if size is None else np.full(size, self.exponential)

    def random(self, size=None):
        return self.uniform if size is None else np.full(size, self.uniform)

    def integers(self, high, size):
        return 0


def test_it_is_native_and_declares_its_autoreset_mode(env_id):
    envs = gym.make_vec(env_id, 3)
    assert type(envs.unwrapped).__module__.startswith("age_env")
    assert envs.single_observation_space == gym.make(env_id).observation_space
    assert envs.single_action_space == gym.make(env_id).action_space
    same_step = gym.make_vec(env_id, 3, autoreset_mode="SameStep")
    assert same_step.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
    assert envs.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP


@pytest.mark.parametrize("limit", [None, 3])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_it_agrees_with_gymnasiums_batch_of_single_environments(env_id, mode, limit):
    """Both draw the same scripted numbers, so every step and every restart must match."""
    script, random = Script(), np.random.default_rng(0)
    script.gamma, script.exponential = 0.3, 1.0
    script.uniform = 0.5
    shared = {"max_episode_steps": limit} | (
        {} if env_id in (FAMILY, META) else {"discount_rate": 1.0}
    )
    native = gym.make_vec(env_id, 5, autoreset_mode=mode, **shared)
    singles = gym.make_vec(env_id, 5, "sync", vector_kwargs={"autoreset_mode": mode}, **shared)
    assert native.autoreset_mode is singles.autoreset_mode
    for env in (native, *singles.envs):
        env.unwrapped.np_random = script
    np.testing.assert_allclose(native.reset()[0], singles.reset()[0], rtol=1e-6)
    native.unwrapped._restarts = script
    ends, shown, told = 0, [], []  # pairs of ours and theirs, which are compared at once
    for _ in range(150):
        script.gamma, script.exponential = random.gamma(0.25), random.exponential()
        script.uniform = random.random()
        actions = random.permutation([*cycle(env_id), [-5.0]])
        (*ours, our_info), (*theirs, info) = native.step(actions), singles.step(actions)
        shown += zip(ours, theirs, strict=True)
        assert ours[0] in native.observation_space
        ended = theirs[2] | theirs[3]
        ends += ended.sum()
        if mode is not AutoresetMode.SAME_STEP:
            told += info_pairs(our_info, info)
        elif ended.any():
            told += info_pairs(our_info["final_info"], info["final_info"])
            shown.append((our_info["final_obs"][ended], np.stack(info["final_obs"][ended])))
            told += (our_info["_final_obs"], ended), (our_info["_final_info"], ended)
        mask = (random.random(5) < 0.05) | (ended & (mode is AutoresetMode.DISABLED))
        if mask.any():
            shown.append([env.reset(options={"reset_mask": mask})[0] for env in (native, singles)])
    assert ends > 25
    for pairs, rtol, atol in ((shown, 1e-6, 1e-12), (told, 1e-12, 0)):
        assert all(ours.shape == theirs.shape for ours, theirs in pairs)
        ours, theirs = (np.concatenate(side, axis=None) for side in zip(*pairs, strict=True))
        np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=atol)


def info_pairs(ours, theirs):
    assert ours.keys() >= theirs.keys()
    for key in (key for key in ours if not key.startswith("_")):
        mask = ours["_" + key]
        yield mask, theirs.get("_" + key, np.zeros_like(mask))
        if mask.any():
            yield ours[key], theirs[key]


def test_a_batch_of_one_plays_the_single_episode(env_id):
    for seed in range(10):
        env = started(env_id, seed, discount_rate=1.0)
        for step, (_, rewards, ended, _, _) in enumerate(run(batch(env_id, 1, seed), env_id, 60)):
            _, reward, terminated, _, _ = env.step(cycle(env_id)[step % 4])
            assert (rewards[0], ended[0]) == (pytest.approx(reward, rel=1e-12), terminated)
            if terminated:
                break


@pytest.mark.parametrize("mode", MODES)
def test_restarts_do_not_change_the_items_of_the_others(env_id, mode):
    def durations_of_the_first(others):
        envs = batch(env_id, 50, seed=1, autoreset_mode=mode, discount_rate=0.1)
        steps = [envs.step([1.0] + [others] * 49) for _ in range(30)]
        last = next((index for index, step in enumerate(steps) if step[2][0]), 29)
        restarts = sum(step[2][1:].sum() for step in steps[:last])
        return [step[4]["duration"][0] for step in steps[: last + 1]], restarts

    (calm, few), (busy, many) = durations_of_the_first(-1.0), durations_of_the_first(np.inf)
    assert many > few
    assert calm == busy


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.filterwarnings("ignore:tail=0.0001 cuts off")  # the episodes are short on purpose
def test_later_episodes_draw_new_rates_from_the_prior(env_id, mode):
    envs = batch(env_id, 500, autoreset_mode=mode, discount_rate=50.0, prior_c=2.0)
    rates = np.concatenate(
        [info["rate"][ended] for _, _, ended, _, info in run(envs, env_id, 20) if ended.any()]
    )
    assert len(set(rates)) == len(rates) > 2000
    assert abs(rates.mean() - 8) < 4 * rates.std() / np.sqrt(len(rates))


@pytest.mark.parametrize("mode", MODES)
def test_nothing_handed_out_is_shared_with_the_state(env_id, mode):
    envs, twin = batch(env_id, autoreset_mode=mode), batch(env_id, autoreset_mode=mode)
    kept = [(step, copy.deepcopy(step)) for _ in range(40) for step in run(envs, env_id, 1)]
    for now, then in kept:
        assert plain(now) == plain(then)
        *arrays, info = run(twin, env_id, 1)[0]
        assert plain(arrays) == plain(then[:4])
        for array in (*arrays, *(value for key, value in info.items() if key != "final_info")):
            array[...] = 1


def test_a_bad_action_is_refused_and_changes_nothing(env_id):
    envs = batch(env_id)
    for actions in ([0.5] * 5 + [np.nan], [0.5] * 5, 0.5, np.ones((2, 3)), ["1"] * 6):
        with pytest.raises(ValueError, match=r"^action .*Pass"):
            envs.step(actions)
    np.testing.assert_equal(run(envs, env_id, 20), run(batch(env_id), env_id, 20))


def test_the_action_of_a_resetting_environment_is_ignored(env_id):
    envs = batch(env_id, 2, true_rate=1e-30)
    assert envs.step([np.inf, -1.0])[2].tolist() == [True, False]
    assert envs.unwrapped._ended.tolist() == [True, False]
    assert envs.step([np.nan, -1.0])[1][0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"num_envs": 0}, "num_envs must be a whole number"),
        ({"num_envs": 2.5}, "num_envs must be a whole number"),
        ({"num_envs": 10**12}, "past the limit of 1,000,000"),
        ({"num_envs": 100, "render_mode": "rgb_array"}, "past the limit of 64"),
        ({"autoreset_mode": "Never"}, "autoreset_mode .* 'Disabled'"),
        ({"max_episode_steps": 0}, "max_episode_steps must be a whole number"),
        ({"shape": 900}, "past the limit"),
    ],
)
def test_a_bad_argument_is_named(env_id, arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make_vec(env_id, **arguments)


def test_step_needs_a_reset_with_one_seed(env_id):
    envs = gym.make_vec(env_id, 2)
    with pytest.raises(ValueError, match=r'seed must be an int.*vectorization_mode="sync"'):
        envs.reset(seed=[1, 2])
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([1.0, 1.0])


def test_without_autoreset_an_ended_episode_must_be_reset(env_id):
    envs = batch(env_id, 2, true_rate=1e-30, autoreset_mode="Disabled")
    ended = envs.step([np.inf, -1.0])[2]
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.step([-1.0, -1.0])
    for mask in ([True], [1, 0], [False, False], "all"):
        with pytest.raises(ValueError, match="reset_mask must hold 2 booleans"):
            envs.reset(options={"reset_mask": mask})
    envs.reset(options={"reset_mask": ended})
    assert envs.step([-1.0, -1.0])[1].all()
    with pytest.raises(gym.error.ResetNeeded):
        gym.make_vec(env_id, 2).reset(options={"reset_mask": ended})


def test_gymnasiums_wrappers_read_it(env_id):
    envs = DictInfoToList(RecordEpisodeStatistics(gym.make_vec(env_id, 3, discount_rate=1.0)))
    envs.reset(seed=0)
    totals, seen = np.zeros(3), 0
    for _, rewards, ended, _, infos in run(envs, env_id, 60):
        totals += rewards
        assert ["rate" in info for info in infos] == ended.tolist()
        for index in ended.nonzero()[0]:
            assert infos[index]["episode"]["r"] == pytest.approx(totals[index])
            totals[index], seen = 0, seen + 1
    assert seen > 3


def test_it_renders_what_the_single_environment_does(env_id, monkeypatch):
    note_frames(monkeypatch)
    envs = batch(env_id, 1, seed=4, render_mode="rgb_array", discount_rate=0.1)
    env = started(env_id, seed=4, render_mode="rgb_array", discount_rate=0.1)
    for value in (0.5, 1.0) if env_id == RAW else (-0.5, 0.5):
        envs.step([value])
        env.step(value)
    (frame,) = envs.render()
    problem, history, *belief = env.render()
    assert frame[0] == problem
    assert len(history) == 2
    np.testing.assert_allclose([*np.ravel(frame[1]), *frame[2:]], [*np.ravel(history), *belief])
