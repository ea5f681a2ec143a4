"""The id that draws a new problem at each reset."""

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

    def _set_up(self, given: dict[str, Any]) -> None:
        named = given["problem"] is not None or given["scenario"] is not None
        self._draws_problems = not (named or given["fields"])
        super()._set_up(given)

    def _configure(self) -> tuple[Box, Box]:
        if not self._draws_problems:
            return super()._configure()
        for problem in _EXTREMES:
            self._configure_codec(problem)
        self._arguments["problem"] = problem  # never used, but a pickle needs one that suits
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
        environment keeps that problem, and a seed gives the items of the other ids.
    """

    def _begin(self) -> None:
        if self._draws_problems:
            fields = family_fields(self.np_random.random(len(FAMILY_RANGES)), ARRAYS)
            self._codec = self._codec_for(Problem(*map(float, fields)))
        super()._begin()

    def _drawn_problem(self) -> Problem:
        return self._problem


class FamilyVectorEnv(_Family, CodecVectorEnv, kind="age_env:AgeReplacementFamily-v0 batch"):
    """`AgeReplacementFamily-v0`, batched. See `CodecVectorEnv` for autoreset and seeding.

    While it draws problems, `problem[row]` is the problem of that row's episode.
    """

    def _next_params(self, size: int, random: np.random.Generator) -> Params:
        if not self._draws_problems:
            return super()._next_params(size, random)
        return family_params(random.random((size, len(FAMILY_RANGES))), self.tail, ARRAYS)

    def _drawn_problem(self) -> Problems:
        fields = self._params[: len(PROBLEM_FIELDS)]
        return Problems(*(np.broadcast_to(field, self.num_envs) for field in fields))
