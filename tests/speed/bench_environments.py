"""Steps a second of the environments, against CartPole-v1 in the same run."""

import time

import gymnasium as gym
import numpy as np

import age_env  # noqa: F401
from tests.speed.timing import Row, best_times

# Each requirement is about four fifths of what healthy code gives, so a miss means a regression.
SINGLE_RATIOS = {
    "AgeReplacement-v0": 1.3,
    "AgeReplacementNormalized-v0": 1.1,
    "AgeReplacementPlant-v0": 0.25,  # of one machine. The goal is 1
}
MENU_IDS, MENU_RATIO = ("Normalized", "Memory", "Family", "Meta", "Plant"), 0.9
# Without AVX-512, and with it. A batch spends its time in exp and log, which NumPy runs several
# times faster with it.
VECTOR_RATIOS = {
    "AgeReplacement-v0": (1.0, 1.35),
    "AgeReplacementNormalized-v0": (0.7, 1.0),
    "AgeReplacementMemory-v0": (0.75, 1.05),
    "AgeReplacementFamily-v0": (0.43, 0.68),
}
# Many short turns, since the best of them is then one that nothing disturbed.
SINGLE_STEPS, VECTOR_STEPS, TURNS = 1000, 25, 150
NUM_ENVS = 4096


def numpy_uses_avx512():
    target = np.lib.introspect.opt_func_info("^log$", "float64")["log"]["dd"]["current"]
    return target.startswith(("AVX512", "X86_V4"))


def random_actions(env, count):
    """Drawn beforehand, because sampling a space costs more than a step."""
    env.reset(seed=0)
    env.action_space.seed(0)
    return [env.action_space.sample() for _ in range(count)]


def single_job(env_id, **arguments):
    env = gym.make(env_id, **arguments)
    actions = random_actions(env, SINGLE_STEPS)

    def job():
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return job


def vector_job(env_id, **arguments):
    envs = gym.make_vec(env_id, NUM_ENVS, vectorization_mode="vector_entry_point", **arguments)
    actions = random_actions(envs, VECTOR_STEPS)

    def job():
        for action in actions:
            envs.step(action)

    return job


def measure():
    wide = numpy_uses_avx512()
    batch = f"`gym.make_vec` of {NUM_ENVS:,} {'with' if wide else 'without'} AVX-512"
    vector_ratios = {env_id: ratios[wide] for env_id, ratios in VECTOR_RATIOS.items()}
    for form, make_job, steps, required in (
        ("`gym.make`", single_job, SINGLE_STEPS, SINGLE_RATIOS),
        (batch, vector_job, VECTOR_STEPS * NUM_ENVS, vector_ratios),
    ):
        jobs = map(make_job, ("CartPole-v1", *required))
        cartpole, *ours = best_times(*jobs, repeats=TURNS, clock=time.process_time)
        for (env_id, least), seconds in zip(required.items(), ours, strict=True):
            ratio = cartpole / seconds
            measured = f"{ratio:.2f}× CartPole's rate ({steps / seconds / 1e6:.2f}M steps/s)"
            yield Row(f"{form}, `{env_id}`", measured, f"{least:g}×", ratio >= least)
        yield menu_row(form, make_job)


def menu_row(form, make_job):
    ratios = []
    for name in MENU_IDS:
        jobs = (make_job(f"AgeReplacement{name}-v0", actions=size) for size in (None, 32))
        continuous, discrete = best_times(*jobs, repeats=TURNS // 2, clock=time.process_time)
        ratios.append(continuous / discrete)
    measured = f"{min(ratios):.2f} to {max(ratios):.2f}× the continuous rate"
    work = f"{form}, 32 actions on each of the five ids"
    return Row(work, measured, f"{MENU_RATIO:g}×", min(ratios) >= MENU_RATIO)
