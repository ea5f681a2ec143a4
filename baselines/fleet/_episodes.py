"""Batched episodes of a fleet, and an estimate of their mean loss with little variance."""

import math

import numpy as np

from age_env._shared import ARRAYS, Codec, Floats, core, fleet_transition
from baselines._policies import Policy
from baselines.heuristics import clairvoyant_risk
from baselines.known_rate import solve_known_rate

_BLOCK_ITEMS = 2**16  # items in memory at once


def estimate_risk(
    codec: Codec, policy: Policy, items: int, episodes: int, seed: int
) -> tuple[float, float]:
    """The whole fleet's mean loss and its standard error.

    Most of a loss is luck, of two kinds with known means: the rate that was drawn, and failures
    beyond those that the rate predicts. Regressing both out (control variates) leaves the mean.
    """
    problem, random = codec.problem, np.random.default_rng(seed)
    block = max(_BLOCK_ITEMS // items, 1)
    sizes = [min(block, episodes - start) for start in range(0, episodes, block)]
    rates, losses, surprises = np.hstack([_run(codec, policy, items, n, random) for n in sizes])
    known = solve_known_rate(
        shape=problem.shape,
        rate=rates,
        planned_cost=problem.planned_cost,
        failure_cost=problem.failure_cost,
        discount_rate=problem.discount_rate,
    )
    return _intercept(losses, known.risk / clairvoyant_risk(problem) - 1, surprises / items)


def _intercept(losses: Floats, *luck: Floats) -> tuple[float, float]:
    """The fitted loss at no luck, and its error. The jackknife removes the bias of a small fit."""
    count = len(losses)
    design = np.column_stack([np.ones(count), *luck])
    weights = np.linalg.pinv(design)
    fit = weights @ losses
    leverage = (design * weights.T).sum(axis=1)
    # How far each episode moves the intercept. One that alone decides a slope has no residual.
    shifts = weights[0] * (losses - design @ fit) / np.maximum(1 - leverage, 1e-6)
    return float(fit[0] + (count - 1) * shifts.mean()), math.sqrt((count - 1) * shifts.var())


def _run(
    codec: Codec, policy: Policy, items: int, episodes: int, random: np.random.Generator
) -> Floats:
    """Three rows: each episode's rate, its loss, and its discounted excess of failures."""
    problem, params = codec.problem, codec.params
    rates = core.rate_of(params, core.draw_start(random, params, episodes)[0], ARRAYS)
    scales = core.scale_of(params, rates, ARRAYS)
    lives = core.hidden_life(params, scales, random.random((items, episodes)), ARRAYS)
    ages = np.zeros_like(lives)
    b, c = np.full(episodes, problem.prior_b), np.full(episodes, problem.prior_c)
    t, losses, surprises = np.zeros((3, episodes))
    running = np.arange(episodes)
    while len(running):
        limit = codec.ages(policy(b, c, t), b, c)
        b_before, discount_before = b, np.exp(-problem.discount_rate * t)
        b, c, t, failed, duration, cost, cut_off, item = fleet_transition(
            problem, b, c, t, ages, lives, limit, codec.end, ARRAYS
        )
        losses[running] += cost * np.exp(-problem.discount_rate * t)
        surprises[running] += discount_before * (failed - rates[running] * (b - b_before))
        replaced = item, np.arange(len(running))
        ages += duration
        ages[replaced] = 0.0
        lives[replaced] = core.hidden_life(params, scales[running], random.random(len(b)), ARRAYS)
        going = (t < codec.end) & ~cut_off
        if not going.all():
            running, b, c, t = running[going], b[going], c[going], t[going]
            ages, lives = ages.compress(going, axis=1), lives.compress(going, axis=1)
    return np.array([rates, losses, surprises])
