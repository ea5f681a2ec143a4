"""Batched episodes of a policy without memory: raw losses, and regret with little variance."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from age_env import Problem
from age_env._shared import (
    ARRAYS,
    DEFAULT_TAIL,
    RAW_VIEW,
    Codec,
    Floats,
    Indices,
    Menu,
    core,
    require_discounting,
    spread,
    take_rows,
    whole_number,
)
from baselines._policies import Ask, Policy, asking
from baselines.scoring._advantage import Advantages
from baselines.scoring._memory_check import require_memoryless
from baselines.scoring._sampled.rare import RareRates
from baselines.scoring._sampled.tally import MOST_EPISODES, Simulation, Tally
from baselines.scoring._sampled.work import Progress, project_work, require_few_steps

# Part of what a seed means: each block of episodes has its own stream.
_BLOCK = 8192
_FIX = "Pass fewer episodes, or use evaluate."


def simulate(
    problem: Problem,
    policy: Policy,
    episodes: int = 10_000,
    seed: int = 0,
    *,
    menu: Menu | None = None,
) -> Simulation:
    """Run episodes of AgeReplacement-v0 under a policy, which may be random or depend on t.

    One seed and one count of episodes give every policy the same parts, so `losses` can be
    compared in pairs. The regret sums, over each episode, how much worse each age was than the
    best one: exp(-discount_rate * t) * (Q(b, c, age) - R(b, c)). As in `play`, extra episodes at
    rare failure rates go into `regret` but not `losses`, and a doubtful error bar gets a warning.

    Episodes run past the environment's default end where parts outlast the discount.
    The policy is called on the episodes that are still running, so a row is not the same episode
    from call to call. A policy with a memory is refused: use `play`.

    With a `menu`, the regret is against the best policy on it, and a policy that sets any other
    age is refused.
    """
    require_discounting(problem)
    episodes = whole_number("episodes", episodes, most=MOST_EPISODES)
    seed = whole_number("seed", seed, least=0, most=2**128)
    codec = Codec(problem, tail_for(problem))
    require_few_steps(episodes * codec.end / problem.typical_life, _FIX)
    # The check uses up a seeded policy's random numbers, so it comes last unless the run is long.
    if episodes > 4 * _BLOCK:
        require_memoryless(problem, policy)
    try:
        tally, losses = _run(codec, policy, episodes, seed, menu)
    except Exception:  # a memory may be the cause, as with arrays of two sizes
        require_memoryless(problem, policy)
        raise
    require_memoryless(problem, policy)
    return tally.result(losses, stacklevel=2)


def tail_for(problem: Problem) -> float:
    """Where parts outlast the discount, the default tail would cut off much of the risk."""
    pace = problem.discount_rate * problem.typical_life
    return DEFAULT_TAIL * math.exp(-min(8 * max(pace - 0.2, 0), 30))


def _run(
    codec: Codec, policy: Policy, episodes: int, seed: int, menu: Menu | None
) -> tuple[Tally, Floats]:
    problem, params, tail = codec.problem, codec.params, tail_for(codec.problem)
    rare = RareRates()
    extra = rare.count(episodes, [problem])
    ask, advantages = asking(problem, policy, menu), Advantages(problem, menu=menu)
    tally, losses = Tally(episodes, extra), np.zeros(episodes + extra)
    starts = [*range(0, episodes, _BLOCK), *range(episodes, len(losses), _BLOCK), len(losses)]
    streams, calls, steps = np.random.default_rng(seed).spawn(len(starts) - 1), 0, 0
    with Progress("simulate") as progress:
        for (start, stop), random in zip(pairwise(starts), streams, strict=True):
            size = stop - start
            if start < episodes:
                gamma, _ = core.draw_start(random, params, size)
            else:
                gamma, _ = rare.draw(random, params, size)
            rates = core.rate_of(params, gamma, ARRAYS)
            shares = rare.shares(problem, extra / episodes, rates, np.zeros(size))
            for running, (b, c, t, *_), outcome in _steps(params, ask, rates, random):
                weights = np.exp(-problem.discount_rate * t)
                regrets = shares[running] * weights * advantages(b, c, outcome.age)
                tally.add(start + running, regrets, weights, tail)
                losses[start + running] -= outcome.reward
                calls, steps = calls + 1, steps + len(t)
                done = (stop - len(t) + t.sum() / codec.end) / len(losses)
                slowest = (start + size * t.min() / codec.end) / len(losses)
                progress.show(done)
                project_work(calls, steps, done, slowest, _FIX)
    return tally, losses[:episodes]


def _steps(
    params: core.Params, ask: Ask, rates: Floats, random: np.random.Generator
) -> Iterator[tuple[Indices, core.State, core.Outcome]]:
    """For each step: the running episodes, their state before it, and its outcome."""
    size = len(rates)
    scale, running = core.scale_of(params, rates, ARRAYS), np.arange(size)
    state = spread(core.reset(RAW_VIEW, params, 0.0, ARRAYS), size)
    while len(running):
        ages = ask(state.b, state.c, state.t)
        # Ended episodes draw too, so that the others' parts do not depend on the policy.
        lives = core.hidden_life(params, scale[running], random.random(size)[running], ARRAYS)
        after, outcome = core.step(RAW_VIEW, params, state, ages, lives, ARRAYS)
        yield running, state, outcome
        running, state = running[~outcome.terminated], take_rows(after, ~outcome.terminated)
