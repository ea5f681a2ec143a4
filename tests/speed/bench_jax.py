"""The JAX form beside gymnax's CartPole-v1: 4,096 environments in a `scan`, on the processor."""

import time
from functools import partial

import gymnax
import jax
import jax.numpy as jnp

from age_env.jax import make
from tests.speed.bench_environments import MENU_IDS, MENU_RATIO
from tests.speed.timing import Row, best_times

ENVS, STEPS = 4096, 200
REQUIRED = {"Normalized": 1.0, "Memory": 1.0, "Family": 0.6}


def rollout(env, params, actions):
    """A compiled job. Keys and actions are made beforehand, so that it times the steps alone."""
    keys = jax.random.split(jax.random.key(0), (STEPS + 1, actions.shape[1]))
    _, states = jax.vmap(env.reset, (0, None))(keys[0], params)

    def step(states, given):
        keys, actions = given
        results = jax.vmap(env.step, (0, 0, 0, None))(keys, states, actions, params)
        observations, states, rewards, terminated, truncated, _ = results
        return states, (observations, rewards, terminated | truncated)  # what a learner keeps

    scan = jax.jit(partial(jax.lax.scan, step)).lower(states, (keys[1:], actions)).compile()
    given = keys[1:], actions
    return lambda: jax.block_until_ready(scan(states, given))


def measure():
    uniform = jax.random.uniform(jax.random.key(1), (STEPS, ENVS, 1), minval=-1)
    jobs = [rollout(*gymnax.make("CartPole-v1"), jnp.int32(uniform[..., 0] > 0))]
    jobs += [rollout(*make(f"AgeReplacement{name}-v0"), uniform) for name in REQUIRED]
    plant = make("AgeReplacementPlant-v0", machines=64)
    jobs.append(rollout(*plant, uniform.reshape(STEPS, -1, 64)))
    cartpole, *ours, plant = best_times(*jobs, repeats=15, clock=time.process_time)
    for (name, required), seconds in zip(REQUIRED.items(), ours, strict=True):
        ratio, rate = cartpole / seconds, ENVS * STEPS / seconds / 1e6
        yield Row(
            f"{name} id in JAX, {ENVS:,} in a scan, against gymnax's CartPole-v1",
            f"{ratio:.2f}x ({rate:.0f} million steps/s)",
            f"{required:g}x or more",
            ratio >= required,
        )
    yield Row(
        "64 plants of 64 machines in JAX, against 4,096 of the normalized id",
        f"{ours[0] / plant:.2f}x ({ENVS * STEPS / plant / 1e6:.0f} million machine steps/s)",
        "0.5x or more",
        ours[0] / plant >= 0.5,
    )
    ratios = []
    for name in MENU_IDS:
        forms = (None, uniform), (32, jnp.int32(16 * uniform + 16))
        jobs = [rollout(*make(f"AgeReplacement{name}-v0", actions=n), x) for n, x in forms]
        continuous, discrete = best_times(*jobs, repeats=15, clock=time.process_time)
        ratios.append(continuous / discrete)
    yield Row(
        "32 actions in JAX, on each of the five ids",
        f"{min(ratios):.2f} to {max(ratios):.2f}x the continuous rate",
        f"{MENU_RATIO:g}x or more",
        min(ratios) >= MENU_RATIO,
    )
