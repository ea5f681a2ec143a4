"""What RecordRegret adds to an environment's time, and how long play takes."""

from functools import partial
from unittest.mock import patch

import gymnasium as gym
import numpy as np

import age_env  # noqa: F401
from baselines.scoring import RecordRegret, play
from baselines.scoring._sampled import rare
from tests.speed.timing import Row, best_times

IDS = {"raw": "AgeReplacement-v0", "normalized": "AgeReplacementNormalized-v0"}


def run(env, actions):
    env.reset(seed=0)
    single = isinstance(env, gym.Env)
    for action in actions:
        if env.step(action)[2] is True and single:
            env.reset()


def slowdown(work, make, steps, most, **options):
    """The worst over both ids, and over sensible and random actions."""
    ratios = []
    for name, env_id in IDS.items():
        bare, recorded = make(env_id), RecordRegret(make(env_id), **options)
        spread = np.random.default_rng(0).uniform(-1, 1, (steps, *bare.action_space.shape))
        middle, width = (0.6, 0.6) if name == "raw" else (0.0, 1.0)
        for actions in (middle - 0.2 * width + 0.05 * spread, middle + width * spread):
            actions = actions.astype(np.float32)
            jobs = (partial(run, env, actions) for env in (bare, recorded))
            plain, wrapped = best_times(*jobs, repeats=3)
            ratios.append(wrapped / plain)
    measured = f"{min(ratios):.1f} to {max(ratios):.1f}× the bare time"
    return Row(f"RecordRegret, {work}", measured, f"at most {most}×", max(ratios) <= most)


def extra_episodes_slowdown(work, env, episodes):
    job = partial(play, lambda seen: -0.35 - 0.05 * np.tanh(seen[:, 1]), env, episodes)
    plain, both = best_times(
        patch.object(rare.RareRates, "count", lambda *_: 0)(job), job, repeats=3
    )
    measured = f"{both / plain:.1f}× the time without them"
    return Row(f"play's extra episodes, {work}", measured, "at most 4×", both / plain <= 4)


def measure():
    yield slowdown("single, per_step=False", gym.make, 5000, 10, per_step=False)
    yield slowdown("single, each step", gym.make, 5000, 40)
    yield slowdown("batch of 4,096", partial(gym.make_vec, num_envs=4096), 60, 12)
    yield extra_episodes_slowdown("single", gym.make(IDS["normalized"]), 1000)
    yield extra_episodes_slowdown("batch of 4,000", gym.make_vec(IDS["normalized"], 4000), 4000)
    for name, action in (("raw", 0.5), ("normalized", -0.35)):
        env = gym.make_vec(IDS[name], 4000)
        job = partial(play, lambda seen, action=action: np.full(len(seen), action), env)
        (seconds,) = best_times(job, repeats=1)
        yield Row(f"play, 4,000 episodes of the {name} id in a native batch", f"{seconds:.2f} s")
