"""Batched episodes of any policy: raw losses, and regret with little variance."""

import math
from dataclasses import dataclass

import numpy as np

from age_env import Problem
from age_env._shared import (
    ARRAYS,
    DEFAULT_TAIL,
    Floats,
    Items,
    RawCodec,
    require_discounting,
    transition,
    whole_number,
)
from baselines.scoring._policies import Policy, ages_of, shared_oracle

_MOST_EPISODES = 10_000_000
_MOST_STEPS = 1e10
# Part of what a seed means: each block of episodes has its own stream.
_BLOCK = 8192


@dataclass(frozen=True, eq=False)
class Simulation:
    """What `simulate` found.

    Attributes:
        losses: Each episode's raw discounted loss. The oracle plays no part in these.
        regret: The low-variance estimate of risk / optimal risk - 1.
        stderr: The standard error of `regret`; `inf` for a single episode.
    """

    losses: Floats
    regret: float
    stderr: float


def simulate(problem: Problem, policy: Policy, episodes: int = 10_000, seed: int = 0) -> Simulation:
    """Run episodes of AgeReplacement-v0 under any policy, random or dependent on t.

    One seed and one count of episodes give every policy the same items, so `losses` can be
    compared in pairs. The regret sums, over each episode, how much worse each age was than the
    best one: exp(-discount_rate * t) * (Q(b, c, age) - R(b, c)).

    Episodes run past the environment's default end where items outlast the discount.
    The policy is called on the episodes that are still running, so a row is not the same episode
    from call to call. For an agent with a memory, use `RecordRegret`.
    """
    require_discounting(problem)
    episodes = whole_number("episodes", episodes, most=_MOST_EPISODES)
    seed = whole_number("seed", seed, least=0, most=2**128)
    codec = RawCodec(problem, tail_for(problem))
    steps = episodes * codec.end / problem.typical_life
    if steps > _MOST_STEPS:
        raise ValueError(
            f"{episodes:,} episodes of this problem take about {steps:.0e} steps, past the limit "
            f"of {_MOST_STEPS:.0e}. Pass fewer episodes, or use evaluate."
        )
    losses, excess = np.zeros((2, episodes))
    starts = range(0, episodes, _BLOCK)
    for start, random in zip(starts, np.random.default_rng(seed).spawn(len(starts)), strict=True):
        block = slice(start, start + _BLOCK)
        _run_block(codec, policy, random, losses[block], excess[block])
    regrets = excess / shared_oracle(problem).risk(problem.prior_b, problem.prior_c)
    stderr = regrets.std(ddof=1) / math.sqrt(episodes) if episodes > 1 else math.inf
    return Simulation(losses.copy(), float(regrets.mean()), float(stderr))


def tail_for(problem: Problem) -> float:
    """Where items outlast the discount, the default tail would cut off much of the risk."""
    pace = problem.discount_rate * problem.typical_life
    return DEFAULT_TAIL * math.exp(-min(8 * max(pace - 0.2, 0), 30))


def _run_block(
    codec: RawCodec, policy: Policy, random: np.random.Generator, losses: Floats, excess: Floats
) -> None:
    problem, size = codec.problem, len(losses)
    oracle, items = shared_oracle(problem), Items(problem)
    _, scale, _ = items.draw_episode(random, ARRAYS, size)
    running = np.arange(size)
    b, c, t = np.full(size, problem.prior_b), np.full(size, problem.prior_c), np.zeros(size)
    while len(running):
        ages = codec.age(ages_of(policy, b, c, t), b, c, ARRAYS)
        excess[running] += np.exp(-problem.discount_rate * t) * oracle._advantage(b, c, ages)
        # Ended episodes draw too, so that the others' items do not depend on the policy.
        lives = items.draw_lives(random, scale, ARRAYS, size)[running]
        b, c, t, _, _, cost = transition(problem, b, c, t, lives, ages, codec.end, ARRAYS)
        losses[running] += cost * np.exp(-problem.discount_rate * t)
        going = t < codec.end
        running, b, c, t = running[going], b[going], c[going], t[going]
