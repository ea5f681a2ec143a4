"""Batched episodes of a policy without memory: raw losses, and regret with little variance."""

import math
from collections.abc import Iterator

import numpy as np

from age_env import Problem
from age_env._shared import (
    ARRAYS,
    DEFAULT_TAIL,
    Floats,
    Indices,
    RawCodec,
    core,
    require_discounting,
    spread,
    take_rows,
    whole_number,
)
from baselines._policies import Policy, ages_of
from baselines.scoring._advantage import Advantages
from baselines.scoring._memory_check import require_memoryless
from baselines.scoring._sampled.tally import MOST_EPISODES, Simulation, Tally
from baselines.scoring._sampled.work import Progress, project_work, require_few_steps

# Part of what a seed means: each block of episodes has its own stream.
_BLOCK = 8192
_FIX = "Pass fewer episodes, or use evaluate."


def simulate(problem: Problem, policy: Policy, episodes: int = 10_000, seed: int = 0) -> Simulation:
    """Run episodes of AgeReplacement-v0 under a policy, which may be random or depend on t.

    One seed and one count of episodes give every policy the same items, so `losses` can be
    compared in pairs. The regret sums, over each episode, how much worse each age was than the
    best one: exp(-discount_rate * t) * (Q(b, c, age) - R(b, c)).

    Episodes run past the environment's default end where items outlast the discount.
    The policy is called on the episodes that are still running, so a row is not the same episode
    from call to call. A policy with a memory is refused: use `play`.
    """
    require_discounting(problem)
    episodes = whole_number("episodes", episodes, most=MOST_EPISODES)
    seed = whole_number("seed", seed, least=0, most=2**128)
    codec = RawCodec(problem, tail_for(problem))
    require_few_steps(episodes * codec.end / problem.typical_life, _FIX)
    # The check uses up a seeded policy's random numbers, so it comes last unless the run is long.
    if episodes > 4 * _BLOCK:
        require_memoryless(problem, policy)
    try:
        run = _run(codec, policy, episodes, seed)
    except Exception:  # a memory may be the cause, as with arrays of two sizes
        require_memoryless(problem, policy)
        raise
    require_memoryless(problem, policy)
    return run


def tail_for(problem: Problem) -> float:
    """Where items outlast the discount, the default tail would cut off much of the risk."""
    pace = problem.discount_rate * problem.typical_life
    return DEFAULT_TAIL * math.exp(-min(8 * max(pace - 0.2, 0), 30))


def _run(codec: RawCodec, policy: Policy, episodes: int, seed: int) -> Simulation:
    advantages, tally, calls, steps = Advantages(codec.problem), Tally(episodes), 0, 0
    starts = range(0, episodes, _BLOCK)
    streams = np.random.default_rng(seed).spawn(len(starts))
    with Progress("simulate") as progress:
        for start, random in zip(starts, streams, strict=True):
            block = np.arange(start, min(start + _BLOCK, episodes))
            for t in _run_block(codec, policy, random, block, advantages, tally):
                calls, steps = calls + 1, steps + len(t)
                done = (start + len(block) - len(t) + t.sum() / codec.end) / episodes
                slowest = (start + len(block) * t.min() / codec.end) / episodes
                progress.show(done)
                project_work(calls, steps, done, slowest, _FIX)
    return tally.result()


def _run_block(
    codec: RawCodec,
    policy: Policy,
    random: np.random.Generator,
    block: Indices,
    advantages: Advantages,
    tally: Tally,
) -> Iterator[Floats]:
    """Before each step, yield the times of the episodes that are still running."""
    problem, size = codec.problem, len(block)
    params, tail = codec.params, tail_for(problem)
    gamma, clock = core.draw_start(random, params, size)
    scale = core.scale_of(params, core.rate_of(params, gamma, ARRAYS), ARRAYS)
    running, state = np.arange(size), spread(core.reset(core.RAW, params, clock, ARRAYS), size)
    while len(running):
        yield state.t
        actions = ages_of(policy, state.b, state.c, state.t)
        # Ended episodes draw too, so that the others' items do not depend on the policy.
        lives = core.hidden_life(params, scale[running], random.random(size)[running], ARRAYS)
        after, outcome = core.step(core.RAW, params, state, actions, lives, ARRAYS)
        episodes, weights = block[running], np.exp(-problem.discount_rate * state.t)
        tally.add(episodes, weights * advantages(state.b, state.c, outcome.age), weights, tail)
        tally.losses[episodes] -= outcome.reward
        going = ~outcome.terminated
        running, state = running[going], take_rows(after, going)
