"""One Bellman backup along the life of a part.

The first axis of every array runs over ages from 0 to the time left. Each three in a row (the
even ones and the midpoints between them) form a panel, on which the discounted loss after a
failure is taken to be a parabola and integrated against the exact predictive distribution.

If nothing fails, a plan fills the time left with some parts and perhaps a stop. It is odd or even
by the number of those parts. The risk has a kink wherever one more part starts to pay, and a
spline would ring there. The best odd and the best even plan are each smooth across it.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from age_env import Problem
from age_env._shared import Floats

ODD, EVEN = 0, 1

_GAUSS = 0.25 + np.array([-0.25, 0.25]) / np.sqrt(3)


class Stage(NamedTuple):
    """What does not depend on the risk that follows. All of it is discounted."""

    ages: Floats
    survival: Floats
    weights: Floats  # [panel, half of the panel, node of the panel, ...]

    def up_to(self, nodes: int) -> "Stage":
        return Stage(self.ages[:nodes], self.survival[:nodes], self.weights[: nodes // 2])


def log_b_gain(problem: Problem, ages: Floats, log_b: Floats) -> Floats:
    """log(1 + age^k / b), where `log_b` is log(b / prior_b)."""
    with np.errstate(divide="ignore"):
        exposure = problem.shape * np.log(ages) - np.log(problem.prior_b)
    return np.logaddexp(0, exposure - log_b)


def make_stage(problem: Problem, ages: Floats, log_b: Floats, c: Floats | float) -> Stage:
    def failed(age: Floats) -> Floats:
        return -np.expm1(-log_b_gain(problem, age, log_b) * c)

    at_nodes = failed(ages)
    start, width = ages[:-1:2], ages[2::2] - ages[:-1:2]
    weights = np.zeros((len(start), 2, 3, *at_nodes.shape[1:]))
    # By parts, ∫ g dF = [g F] - ∫ g' F. F is bounded and smooth where the density is neither.
    for half in (0, 1):
        weights[:, half, half] -= at_nodes[half:-1:2]
        weights[:, half, half + 1] += at_nodes[half + 1 :: 2]
        for s in _GAUSS + half / 2:
            inside = failed(start + s * width)
            for node, slope in enumerate((4 * s - 3, 4 - 8 * s, 4 * s - 1)):
                weights[:, half, node] -= slope / 4 * inside
    discount = np.exp(-problem.discount_rate * ages)
    for node, part in enumerate((discount[:-1:2], discount[1::2], discount[2::2])):
        weights[:, :, node] *= part[:, None]
    return Stage(ages, discount * (1 - at_nodes), weights)


def best_plans(
    problem: Problem, stage: Stage, stop: Floats, planned: Floats | None, failed: Floats | None
) -> tuple[Floats, Floats]:
    """The least risks of an odd and of an even plan, and their ages: `inf` to reach the horizon.

    At each age, `stop` is the loss of stopping, and `planned` and `failed` hold the risks of the
    two kinds of plan after either replacement. They are None if no part is left.
    """
    if_failed, failures = np.empty((2, *stage.survival.shape))
    np.minimum(np.inf if failed is None else np.minimum(*failed), stop, out=if_failed)
    if_failed += problem.failure_cost
    panels = np.moveaxis(sliding_window_view(if_failed, 3, axis=0)[::2], -1, 1)
    failures[0] = 0
    halves = failures[1:].reshape(-1, 2, *failures.shape[1:])
    np.einsum("phn...,pn...->ph...", stage.weights, panels, out=halves)
    np.cumsum(failures, axis=0, out=failures)
    to_horizon = failures[-1]

    def replace_before(after: Floats) -> tuple[Floats, Floats]:
        risks = np.add(problem.planned_cost, after, out=np.empty(stage.survival.shape))
        risks *= stage.survival
        risks += failures
        return _minimum(stage.ages, risks, problem.effective_min_age)

    odd, odd_age = (np.inf, np.inf) if planned is None else replace_before(planned[EVEN])
    even, even_age = replace_before(stop if planned is None else np.minimum(planned[ODD], stop))
    # With less time left than the least age there is no even plan. This stand-in never wins.
    even = np.where(even < np.inf, even, to_horizon + problem.planned_cost * stage.survival[-1])
    risks = np.array([np.minimum(odd, to_horizon), even])
    return risks, np.array([np.where(odd < to_horizon, odd_age, np.inf), even_age])


def _minimum(ages: Floats, risks: Floats, min_age: float) -> tuple[Floats, Floats]:
    """The lowest allowed node, moved to the vertex of a parabola where the risk is smooth."""
    states = np.arange(risks[0].size).reshape(risks.shape[1:])

    def pick(values: Floats, nodes: np.ndarray) -> Floats:
        # A table's ages are the same for all its states.
        return values.take(nodes * states.size + states if values[0].size > 1 else nodes)

    too_young = ages < min_age
    if ages[0].size == 1:  # a table's rows can be passed over without a copy
        first = min(np.count_nonzero(too_young), len(ages) - 1)
        lowest = first + risks[first:].argmin(axis=0)
    else:
        lowest = np.where(too_young, np.inf, risks).argmin(axis=0)
    age = pick(ages, lowest)
    risk = np.where(age < min_age, np.inf, pick(risks, lowest))
    if len(risks) < 5:
        return risk, age
    start = np.clip(lowest - 2, 0, len(risks) - 5)
    around = start + np.arange(5).reshape(-1, *[1] * risk.ndim)
    x, y = pick(ages, around), pick(risks, around)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        slopes = np.diff(y, axis=0) / np.diff(x, axis=0)
        bends = np.diff(slopes, axis=0) / (x[2:] - x[:-2])
        left = np.clip(lowest - start - 1, 0, 2)
        x0, x1, x2 = (pick(x, left + shift) for shift in range(3))
        y0, slope, bend = (pick(values, left) for values in (y, slopes, bends))
        vertex = np.clip((x0 + x1 - slope / bend) / 2, np.maximum(x0, min_age), x2)
        value = y0 + (vertex - x0) * (slope + bend * (vertex - x1))
        # Next to a break in the terminal loss the parabola dips to a risk that no age attains.
        # There it bends far more than its neighbour on the smooth side does.
        smooth = (bend > 0) & (4 * np.abs(bends).min(axis=0) > bend) & (vertex >= min_age)
        smooth &= value < risk
    return np.where(smooth, value, risk), np.where(smooth, vertex, age)
