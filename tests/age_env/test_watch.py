import copy
import os
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from age_env._watch import excused, notice, noticed, watching

IDS = [name for name in gym.registry if name.startswith("AgeReplacement")]
BATCH_IDS = [name for name in IDS if gym.spec(name).vector_entry_point]


class Tally:
    steps = 0

    def __call__(self, env, steps):
        self.steps += steps


def step(env):
    env.reset(seed=0)
    env.step(env.action_space.sample())


@pytest.mark.parametrize("env_id", IDS)
def test_a_step_goes_to_the_hook_or_is_a_departure(env_id, tmp_path):
    env, tally = gym.make(env_id), Tally()
    with watching(tmp_path / "run") as without_hook:
        step(env)
    env.unwrapped._count_steps_with(tally)
    with watching(tmp_path / "run") as with_hook:
        step(env)
    assert (without_hook, with_hook, tally.steps) == ({"uncounted_steps"}, set(), 1)


def test_a_patched_step_is_still_a_departure(tmp_path):
    env = gym.make("AgeReplacement-v0").unwrapped
    env.step = env.step  # as a profiler or a mock leaves it
    with watching(tmp_path / "run") as departures:
        step(env)
    assert departures == {"uncounted_steps"}


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("env_id", BATCH_IDS)
def test_a_batch_does_not_count_a_step_that_only_resets(env_id, mode):
    env, tally = gym.make_vec(env_id, 3, autoreset_mode=mode, max_episode_steps=1), Tally()
    env.unwrapped._count_steps_with(tally)
    env.reset(seed=0)
    for _ in range(4):
        env.step(np.ones(env.action_space.shape))
    assert tally.steps == (6 if mode is AutoresetMode.NEXT_STEP else 12)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_copy_keeps_its_hook(make, clone):
    env, tally = make("AgeReplacement-v0"), Tally()
    env.unwrapped._count_steps_with(tally)
    env, copied = clone((env, tally))
    step(env)
    assert (tally.steps, copied.steps) == (0, 1)


def test_an_excused_block_leaves_no_trace(tmp_path):
    env, tally = gym.make("AgeReplacement-v0"), Tally()
    env.unwrapped._count_steps_with(tally)
    with watching(tmp_path / "run") as departures, excused():
        step(env)
        step(gym.make("AgeReplacement-v0"))
        with excused(False):
            notice("oracle")
    assert (departures, tally.steps) == ({"oracle"}, 0)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_picture_is_a_departure(make, tmp_path):
    env = make("AgeReplacementMemory-v0", render_mode="rgb_array")
    env.reset(seed=0)
    with watching(tmp_path / "run") as departures:
        env.render()
    assert departures == {"render"}


def test_runs_in_one_process_do_not_leak(tmp_path):
    variables = dict(os.environ)
    with pytest.raises(KeyError), watching(tmp_path / "run") as first:  # noqa: PT012
        notice("oracle")
        notice("render")
        raise KeyError
    notice("between")
    with watching(tmp_path / "run") as second:
        notice("oracle")
        assert noticed() == {"oracle"}
    assert (first, second) == ({"oracle", "render"}, {"oracle"})
    assert (dict(os.environ), list(tmp_path.iterdir()), noticed()) == (variables, [], set())


def test_a_new_process_is_watched_too(tmp_path):
    code = "import gymnasium as g; e = g.make('age_env:AgeReplacement-v0'); e.reset(); e.step(1.0)"
    with watching(tmp_path / "run") as departures:
        subprocess.run([sys.executable, "-c", code], check=True)
    assert departures == {"uncounted_steps"}
