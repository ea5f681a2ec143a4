"""How each base id shows the state, reads an action, pays and ends. The physics is shared."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from age_env._actions import numbers
from age_env._limits import MOST_FAILURES, require_within
from age_env._ops import ARRAYS, Floats, Ops, Values
from age_env._problem import Problem
from age_env._transition import DEFAULT_TAIL, end_time

END_NAME = "the end time log(1/tail)/discount_rate"
FEATURE_BOUND = 50.0


class Codec(ABC):
    """`observe`, `ages` and `actions` take arrays; the methods with `ops` take floats as well."""

    dtype: type[np.floating[Any]]
    CONSTANTS: ClassVar[tuple[str, ...]] = ("end", "min_age", "top")  # all that the problem fixes

    def __init__(self, problem: Problem, tail: float = DEFAULT_TAIL) -> None:
        self.problem = problem
        self.end = end_time(problem, tail)
        self.min_age = problem.effective_min_age
        self.top = top_age(self.end)
        if self.min_age >= self.top:
            raise ValueError(
                f"min_age ({self.min_age:g}) must be below {END_NAME} ({self.end:g}). "
                "Lower min_age or tail."
            )

    def observe(self, b: ArrayLike, c: ArrayLike, t: ArrayLike) -> NDArray[Any]:
        """The (n, d) observations of n states."""
        b, c, t = np.broadcast_arrays(*(np.asarray(x, np.float64).ravel() for x in (b, c, t)))
        return stack(self.features(b, c, t, ARRAYS), self.dtype)

    def ages(self, actions: ArrayLike, b: ArrayLike, c: ArrayLike) -> Floats:
        """The (n,) ages that the environment applies for these actions."""
        return self.age(numbers(actions), np.ravel(b), np.ravel(c), ARRAYS)

    @abstractmethod
    def spaces(self) -> tuple[Box, Box]:
        """The observation space and the action space."""

    @abstractmethod
    def features(self, b: Values, c: Values, t: Values, ops: Ops) -> tuple[Values, ...]: ...

    @abstractmethod
    def age(self, action: Values, b: Values, c: Values, ops: Ops) -> Values: ...

    @abstractmethod
    def actions(self, ages: ArrayLike, b: ArrayLike, c: ArrayLike) -> Floats:
        """The (n, 1) actions that set these ages, in float64 so that no digits are lost."""

    @abstractmethod
    def weight(self, t: Values, discount: Values, ops: Ops) -> Values:
        """What a cost counts for in the reward of a stage that ended at time t."""

    @abstractmethod
    def deadline(self, clock: Values) -> Values:
        """The time from which an episode is over, given its unit exponential clock."""


class RawCodec(Codec):
    dtype = np.float64

    def spaces(self) -> tuple[Box, Box]:
        high = np.array(state_bounds(self.problem, self.end))
        return Box(0.0, high, dtype=np.float64), age_box(self.min_age, self.end)

    def features(self, b: Values, c: Values, t: Values, ops: Ops) -> tuple[Values, ...]:
        return b, c, t

    def age(self, action: Values, b: Values, c: Values, ops: Ops) -> Values:
        return applied_age(action, self.min_age, self.top, ops)

    def actions(self, ages: ArrayLike, b: ArrayLike, c: ArrayLike) -> Floats:
        wanted = numbers(ages)
        return np.where(wanted < self.top, np.maximum(wanted, self.min_age), self.end)[:, None]

    def weight(self, t: Values, discount: Values, ops: Ops) -> Values:
        return ops.exp(-self.problem.discount_rate * t)

    def deadline(self, clock: Values) -> Values:
        return self.end


class NormalizedCodec(Codec):
    dtype = np.float32
    CONSTANTS: ClassVar[tuple[str, ...]] = (*Codec.CONSTANTS, "_shift")

    def __init__(self, problem: Problem, tail: float = DEFAULT_TAIL) -> None:
        super().__init__(problem, tail)
        pace = problem.discount_rate * problem.typical_life
        require_within("discount_rate × typical life", pace, (1e-12, 1e12), "Change either.")
        self._shift = math.log(problem.discount_rate) / 2 + 1

    def spaces(self) -> tuple[Box, Box]:
        # The same for every problem, so that an agent can move between them. The limits on the
        # problem keep both features inside.
        observations = Box(-FEATURE_BOUND, FEATURE_BOUND, (2,), np.float32)
        return observations, Box(-1.0, 1.0, (1,), np.float32)

    def features(self, b: Values, c: Values, t: Values, ops: Ops) -> tuple[Values, ...]:
        return self.features_at(self.log_life(b, c, ops), ops.log(c))

    def age(self, action: Values, b: Values, c: Values, ops: Ops) -> Values:
        return self.age_at(action, ops.power(b / c, 1 / self.problem.shape), ops)

    def log_life(self, b: Values, c: Values, ops: Ops) -> Values:
        """The logarithm of the typical life, which an observation shares with the next action."""
        return ops.log(b / c) / self.problem.shape

    def features_at(self, log_life: Values, log_c: Values) -> tuple[Values, ...]:
        return 0.5 * log_life + self._shift, 0.5 * log_c

    def age_at(self, action: Values, typical_life: Values, ops: Ops) -> Values:
        age = odds(action, ops)
        age *= typical_life
        age += self.min_age
        return ops.never_from(age, self.top)

    def actions(self, ages: ArrayLike, b: ArrayLike, c: ArrayLike) -> Floats:
        typical_life = (np.ravel(b) / np.ravel(c)) ** (1 / self.problem.shape)
        excess = np.maximum(numbers(ages) - self.min_age, 0.0)
        return (1 - 2 * typical_life / (typical_life + excess))[:, None]

    def weight(self, t: Values, discount: Values, ops: Ops) -> Values:
        return discount

    def deadline(self, clock: Values) -> Values:
        # An exponential time has no memory: it falls in a stage with probability 1 - discount.
        return clock / self.problem.discount_rate


def stack(features: tuple[Values, ...], dtype: type[np.floating[Any]]) -> NDArray[Any]:
    observations = np.empty((len(features[0]), len(features)), dtype)
    for column, feature in enumerate(features):
        observations[:, column] = feature
    return observations


def odds(action: Values, ops: Ops) -> Values:
    """(1 + u) / (1 - u) for the action u, clipped to its box."""
    u = ops.clip(action, -1.0, 1.0)
    against = 1.0 - u
    against += 1e-100  # lost in rounding unless u is 1, where it gives an age far past the top
    u += 1.0
    u /= against
    return u


def top_age(end: float) -> float:
    """The least age that means "never": the float32 top of a box may round below `end`."""
    return min(end, float(np.float32(min(end, 1e38))))


def age_box(min_age: float, end: float) -> Box:
    return Box(np.float32(min_age), np.float32(end), (1,), np.float32)


def state_bounds(problem: Problem, end: float, items: int = 1) -> tuple[float, float, float]:
    """Upper bounds on b, c and t, where stages start before `end` and no item outlives it."""
    most_b = problem.prior_b + 2 * items * end**problem.shape
    return 2 * most_b, problem.prior_c + MOST_FAILURES, 2 * end  # b is doubled for rounding


def age_and_switch_box(min_age: float, end: float) -> Box:
    return Box(np.array([min_age, -1], np.float32), np.array([end, 1], np.float32))


def applied_age(action: Values, min_age: float, top: float, ops: Ops) -> Values:
    """Raise an age to `min_age`, and turn one of `top` or more into infinity."""
    return ops.never_from(ops.maximum(action, min_age), top)
