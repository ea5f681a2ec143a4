"""The plant beside the normalized id, and how its time and memory grow with its size."""

import time
import tracemalloc

import gymnasium as gym

import age_env  # noqa: F401
from tests.speed.timing import Row, best_times

PLANT = "AgeReplacementPlant-v0"
STEPS, TURNS = 25, 150
GROWTH = 16
# Linear growth gives 16, and w log w about 22 here. The rest allows for the processor's caches.
MOST_GROWTH = {"machines": 24, "distractors": 32}


def job_of(env_id, num_envs, steps=STEPS, **dials):
    envs = gym.make_vec(env_id, num_envs, **dials)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(steps)]

    def job():
        for action in actions:
            envs.step(action)

    return job


def peak_bytes(**dials):
    tracemalloc.start()
    job_of(PLANT, 16, 2, **dials)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure():
    jobs = job_of("AgeReplacementNormalized-v0", 4096), job_of(PLANT, 64, machines=64)
    normalized, plant = best_times(*jobs, repeats=TURNS, clock=time.process_time)
    ratio, rate = normalized / plant, 4096 * STEPS / plant / 1e6
    yield Row(
        "`gym.make_vec` of 64 plants of 64 machines, against 4,096 of the normalized id",
        f"{ratio:.2f}× its rate ({rate:.0f}M machine steps/s)",
        "0.5×, and the goal is 1×",
        ratio >= 0.5,
    )
    for dial, small in (("machines", 256), ("distractors", 1024)):
        sizes = [{dial: small}, {dial: GROWTH * small}]
        jobs = [job_of(PLANT, 16, 5, **size) for size in sizes]
        times = best_times(*jobs, repeats=20, clock=time.process_time)
        longer, larger = times[1] / times[0], peak_bytes(**sizes[1]) / peak_bytes(**sizes[0])
        yield Row(
            f"16 plants with {GROWTH * small:,} {dial}, against {small:,}",
            f"{longer:.0f}× the time, {larger:.0f}× the memory",
            f"{MOST_GROWTH[dial]}× or less",
            max(longer, larger) <= MOST_GROWTH[dial],
        )
