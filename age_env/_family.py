"""The id that draws a new problem at each reset, and the problems on which it is scored."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from age_env._base import BaseEnv
from age_env._codecs import Codec, DrawnCodec, FamilyCodec
from age_env._core import Params, family_fields, family_params
from age_env._ops import ARRAYS
from age_env._problem import FAMILY_MIN_AGE, FAMILY_RANGES, PROBLEM_FIELDS, Problem, Problems
from age_env._single import CodecEnv
from age_env._vector import CodecVectorEnv

# Those with the longest and the shortest episodes: arguments that suit both suit every draw.
_EXTREMES = tuple(
    Problem(shape=FAMILY_RANGES["shape"][1], discount_rate=rate, min_age=FAMILY_MIN_AGE)
    for rate in FAMILY_RANGES["discount_rate"]
)


class _Family(BaseEnv):
    _codec_type = FamilyCodec

    def _first_problem(
        self, problem: Problem | None, scenario: str | None, fields: Mapping[str, float | None]
    ) -> Problem:
        self._draws_problems = all(value is None for value in (problem, scenario, *fields.values()))
        return super()._first_problem(problem, scenario, fields)

    def _configure(self) -> tuple[Box, Box]:
        if not self._draws_problems:
            return super()._configure()
        for problem in (*_EXTREMES, self._arguments["problem"]):
            self._configure_codec(problem)
        return self._codec.spaces()

    def _codec_for(self, problem: Problem) -> Codec:
        return (DrawnCodec if self._draws_problems else FamilyCodec)(problem, self.tail)


class FamilyEnv(_Family, CodecEnv, kind="age_env:AgeReplacementFamily-v0"):
    """`AgeReplacementFamily-v0`: one agent for many problems.

    Let η0 be the prior's typical life.

    Observation:
        Five numbers in float32: the two of `AgeReplacementNormalized-v0`, and then the logarithms
        of shape, failure_cost / planned_cost and discount_rate * η0. Each logarithm is shifted and
        scaled so that its range below becomes -1 to 1.

    Start:
        A problem is drawn, each field log-uniformly: shape in [1.5, 8], failure_cost in [3, 100],
        discount_rate in [0.02, 0.5] and prior_b = prior_c in [0.05, 2]. planned_cost is 1 and
        min_age is 0.01. The rate is then drawn from its prior. `problem` holds the latest draw.

    Action, reward, end and info:
        Those of `AgeReplacementNormalized-v0`.

    Arguments:
        Those of `AgeReplacement-v0`. Given `problem`, `scenario` or any field of a problem, the
        environment keeps that problem, and a seed gives the parts of the other ids.
    """

    def _begin(self) -> None:
        if self._draws_problems:
            fields = family_fields(self.np_random.random(len(FAMILY_RANGES)), ARRAYS)
            problem = self._arguments["problem"] = Problem(*map(float, fields))
            self._use_codec_for(problem)
        super()._begin()


class FamilyVectorEnv(_Family, CodecVectorEnv, kind="age_env:AgeReplacementFamily-v0 batch"):
    """`AgeReplacementFamily-v0` as a native batch, which `gymnasium.make_vec` gives.

    While it draws problems, `problem[index]` is the problem of that environment's episode.
    """

    def _next_params(self, size: int, random: np.random.Generator) -> Params:
        if not self._draws_problems:
            return super()._next_params(size, random)
        return family_params(random.random((size, len(FAMILY_RANGES))), self.tail, ARRAYS)

    def _setting(self, name: str) -> Any:
        if name != "problem" or not self._draws_problems:
            return super()._setting(name)
        fields: tuple[Any, ...] = self._params[: len(PROBLEM_FIELDS)]
        return Problems(*(np.broadcast_to(field, self.num_envs) for field in fields))


# The problems on which an agent is scored: shape, failure_cost, discount_rate, prior_b = prior_c.
# fmt: off
_TEST = (
    (1.59, 31.3, 0.379, 0.324), (5.58, 6.62, 0.0617, 0.057), (4.74, 65.8, 0.106, 0.914),
    (3.11, 14.6, 0.0399, 0.128), (2.48, 53.2, 0.0747, 0.236), (3.76, 7.54, 0.315, 1.32),
    (7.0, 25.3, 0.0216, 0.0835), (2.0, 3.4, 0.197, 0.588), (2.17, 84.2, 0.0286, 1.76),
    (7.63, 11.5, 0.183, 0.314), (4.26, 37.8, 0.0848, 0.784), (2.81, 5.46, 0.228, 0.111),
    (3.39, 19.7, 0.147, 0.0761), (5.16, 4.35, 0.0353, 0.432), (6.31, 43.9, 0.41, 0.171),
    (1.8, 9.14, 0.0468, 1.22), (1.71, 46.8, 0.152, 0.0941), (5.98, 10.3, 0.0254, 0.526),
    (4.89, 18.0, 0.273, 0.211), (3.22, 3.76, 0.0954, 1.48), (2.66, 34.5, 0.0313, 0.817),
    (4.05, 4.71, 0.122, 0.144), (7.25, 89.8, 0.0527, 0.365), (2.06, 12.9, 0.491, 0.051),
    (1.89, 21.8, 0.0599, 0.192), (6.66, 3.1, 0.354, 1.09), (3.57, 60.0, 0.0413, 0.0681),
    (2.35, 8.05, 0.114, 0.487), (2.96, 74.2, 0.295, 0.702), (4.49, 15.6, 0.0725, 0.125),
    (5.28, 27.0, 0.211, 1.98), (1.51, 6.03, 0.0224, 0.281),
)
_BEYOND = (
    (1.41, 78.6, 0.0643, 0.192), (1.3, 16.7, 0.155, 1.51), (1.2, 19.9, 0.0328, 0.114),
    (1.36, 4.24, 0.308, 0.361), (8.97, 23.6, 0.141, 0.122), (11.5, 5.11, 0.0213, 0.458),
    (10.3, 67.7, 0.307, 0.288), (9.38, 9.47, 0.0484, 1.24), (3.22, 1.6, 0.114, 0.0746),
    (6.19, 2.17, 0.0861, 1.62), (4.72, 1.87, 0.277, 0.147), (1.53, 2.49, 0.0358, 0.504),
    (4.84, 257.0, 0.0774, 0.209), (2.91, 165.0, 0.284, 0.385), (1.84, 459.0, 0.0315, 0.0952),
    (5.57, 172.0, 0.143, 0.82),
)
# fmt: on

# `test` lies inside the family's ranges, and `beyond` outside them in shape or in cost.
FAMILY_PROBLEMS: Mapping[str, tuple[Problem, ...]] = MappingProxyType(
    {
        group: tuple(Problem(k, 1, cost, rate, c, c, FAMILY_MIN_AGE) for k, cost, rate, c in rows)
        for group, rows in (("test", _TEST), ("beyond", _BEYOND))
    }
)
