"""The physics of every environment: how items are drawn, and what one stage does.

The order of the draws is part of each -v0 id. A reset takes one Gamma number (the rate) and one
exponential number (the clock), whether or not they are used, and each item takes one uniform
number. So a seed gives the same items under every policy and every id.
"""

import math

import numpy as np

from age_env._checks import finite_number, positive_number
from age_env._limits import TRUE_SHAPES, require_within
from age_env._ops import Ops, Values
from age_env._problem import Problem, require_discounting

DEFAULT_TAIL = 1e-4

# A Gamma draw can underflow to 0. These keep lifetimes positive and finite, and only change
# those that are far beyond the limits on an episode's times.
_LEAST_RATE = 1e-300
_MOST_LOG_SCALE = 200.0


def end_time(problem: Problem, tail: float = DEFAULT_TAIL) -> float:
    """A = log(1 / tail) / discount_rate: the time at which the discount has fallen to `tail`."""
    require_discounting(problem)
    if not 0 < finite_number("tail", tail) < 1:
        raise ValueError(f"tail must lie between 0 and 1, got {tail:g}. Pass one such as 1e-4.")
    return -math.log(tail) / problem.discount_rate


def transition(
    problem: Problem,
    b: Values,
    c: Values,
    t: Values,
    life: Values,
    age: Values,
    cutoff: Values,
    ops: Ops,
    running: Values = None,
) -> tuple[Values, Values, Values, Values, Values, Values]:
    """Run until a failure after `life`, a planned replacement after `age`, or the `cutoff`.

    `age` is below `cutoff` or infinite. Reaching the cutoff costs nothing, and nothing else is
    free. `running` holds the ages of a fleet's items, one a row; without it, one new item runs.

    Returns the next b, c and t, then failed, duration and cost (not discounted).
    """
    limit = ops.minimum(age, cutoff)
    failed = life < limit
    duration = ops.minimum(life, limit)
    cost = problem.failure_cost * failed
    cost += problem.planned_cost * (duration == age)
    shape = problem.shape
    if running is None:
        exposure = ops.power(duration, shape)
    else:
        exposure = ((running + duration) ** shape - running**shape).sum(axis=0)
    exposure += b
    return exposure, c + failed, t + duration, failed, duration, cost


class Items:
    """The hidden truth: where an episode's rate and its items' lifetimes come from."""

    def __init__(
        self, problem: Problem, true_rate: float | None = None, true_shape: float | None = None
    ) -> None:
        self._problem = problem
        self.true_rate = None if true_rate is None else positive_number("true_rate", true_rate)
        self.true_shape = None if true_shape is None else positive_number("true_shape", true_shape)
        if self.true_shape is not None:
            require_within("true_shape", self.true_shape, TRUE_SHAPES, "Pass one within them.")
        self.shape = problem.shape if self.true_shape is None else self.true_shape

    def draw_episode(
        self, random: np.random.Generator, ops: Ops, size: int | None = None
    ) -> tuple[Values, Values, Values]:
        """Return the rate, the Weibull scale that it implies, and a unit exponential clock."""
        rate: Values = random.standard_gamma(self._problem.prior_c, size) / self._problem.prior_b
        rate = ops.maximum(rate, _LEAST_RATE)
        if self.true_rate is not None:
            rate = self.true_rate if size is None else np.full(size, self.true_rate)
        log_scale = ops.log(rate) / -self.shape
        log_scale = ops.minimum(ops.maximum(log_scale, -_MOST_LOG_SCALE), _MOST_LOG_SCALE)
        return rate, ops.exp(log_scale), random.standard_exponential(size)

    def draw_lives(
        self, random: np.random.Generator, scale: Values, ops: Ops, size: int | None = None
    ) -> Values:
        survival: Values = random.random(size)
        survival += 1e-20  # keeps a draw of exactly 0 out of the logarithm
        lives = ops.power(-ops.log(survival), 1 / self.shape)
        lives *= scale
        return lives
