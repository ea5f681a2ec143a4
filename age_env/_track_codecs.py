"""The codecs of the memory id and the family id. Both pay and end as the normalized id does."""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from age_env._actions import numbers
from age_env._codecs import FEATURE_BOUND, NormalizedCodec, odds
from age_env._family_problems import FAMILY_RANGES
from age_env._limits import require_within
from age_env._ops import ARRAYS, FLOATS, Floats, Ops, Values
from age_env._problem import Problem
from age_env._rows import Problems
from age_env._transition import DEFAULT_TAIL


class MemoryCodec(NormalizedCodec):
    START = (0.0, 0.0, 1.0)
    CONSTANTS = (*NormalizedCodec.CONSTANTS, "_unit")

    def __init__(self, problem: Problem, tail: float = DEFAULT_TAIL) -> None:
        super().__init__(problem, tail)
        self._unit = problem.typical_life

    def spaces(self) -> tuple[Box, Box]:
        low, high = np.array([[-FEATURE_BOUND, 0, 0], [FEATURE_BOUND, 1, 1]], np.float32)
        return Box(low, high), super().spaces()[1]

    def observe(self, b: ArrayLike, c: ArrayLike, t: ArrayLike) -> NDArray[Any]:
        raise ValueError(
            "AgeReplacementMemory-v0 hides the belief, so its agents are not policies of (b, c). "
            "Score them with play(agent, env)."
        )

    def last_stage(self, duration: Values, failed: Values, ops: Ops) -> tuple[Values, ...]:
        return ops.maximum(ops.log(duration / self._unit), -FEATURE_BOUND), failed, 0.0

    def age(self, action: Values, b: Values, c: Values, ops: Ops) -> Values:
        age = odds(action, ops)
        age *= age
        age *= self._unit
        age += self.min_age
        return ops.never_from(age, self.top)

    def actions(self, ages: ArrayLike, b: ArrayLike, c: ArrayLike) -> Floats:
        root = np.sqrt(np.maximum(numbers(ages) - self.min_age, 0.0) / self._unit)
        return (1 - 2 / (1 + root))[:, None]


class FamilyCodec(NormalizedCodec):
    CONSTANTS = (*NormalizedCodec.CONSTANTS, "_wear", "_stakes", "_pace")

    def __init__(self, problem: Problem, tail: float = DEFAULT_TAIL) -> None:
        super().__init__(problem, tail)
        ratio = problem.failure_cost / problem.planned_cost
        require_within("failure_cost / planned_cost", ratio, (1, 1e30), "Change either.")
        require_within("shape", problem.shape, (1, 1e12), "Pass one within them.")
        pace = problem.discount_rate * problem.typical_life
        self._wear, self._stakes, self._pace = _describe(problem.shape, ratio, pace, FLOATS)

    def spaces(self) -> tuple[Box, Box]:
        return Box(-FEATURE_BOUND, FEATURE_BOUND, (5,), np.float32), super().spaces()[1]

    def features_at(self, log_life: Values, log_c: Values) -> tuple[Values, ...]:
        return *super().features_at(log_life, log_c), self._wear, self._stakes, self._pace


class DrawnCodec(FamilyCodec):
    """The family's codec for problems that hold for one episode only."""

    @classmethod
    def of_rows(cls, problems: Problems, tail: float) -> "DrawnCodec":
        codec: Any = cls.__new__(cls)
        codec.problem, codec.min_age = problems, problems.effective_min_age
        codec.end = -math.log(tail) / problems.discount_rate
        codec.top = np.minimum(codec.end, codec.end.astype(np.float32))
        codec._shift = np.log(problems.discount_rate) / 2 + 1
        # In a drawn problem, the planned cost and the typical life are both 1.
        codec._wear, codec._stakes, codec._pace = _describe(
            problems.shape, problems.failure_cost, problems.discount_rate, ARRAYS
        )
        return codec

    def observe(self, b: ArrayLike, c: ArrayLike, t: ArrayLike) -> NDArray[Any]:
        raise ValueError(
            "this AgeReplacementFamily-v0 draws a new problem at each reset. Make it with "
            "problem=... or scenario=..., or score the agent with play(agent, env)."
        )


def _describe(shape: Values, ratio: Values, pace: Values, ops: Ops) -> tuple[Values, ...]:
    """Three logarithms, each scaled so that the family's range becomes -1 to 1."""

    def scaled(value: Values, name: str) -> Values:
        low, high = FAMILY_RANGES[name]
        return ops.log(value / math.sqrt(low * high)) * (2 / math.log(high / low))

    return scaled(shape, "shape"), scaled(ratio, "failure_cost"), scaled(pace, "discount_rate")
