"""The id that draws a new problem at each reset."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from age_env._codecs import Codec
from age_env._coded import Coded
from age_env._family_problems import EXTREMES, draw_problems
from age_env._problem import PROBLEM_FIELDS
from age_env._single import CodecEnv
from age_env._track_codecs import DrawnCodec, FamilyCodec
from age_env._transition import Items
from age_env._vector import NormalizedVectorEnv


class _Family(Coded):
    _codec_type: type[Codec] = FamilyCodec

    def __init__(self, *args: Any, **arguments: Any) -> None:
        named = any(arguments.get(name) is not None for name in ("problem", "scenario"))
        self._draws_problems = not (named or arguments.keys() & set(PROBLEM_FIELDS))
        super().__init__(*args, **arguments)

    def _configure(self) -> tuple[Box, Box]:
        if not self._draws_problems:
            return super()._configure()
        for problem in EXTREMES:
            spaces = self._configure_codec(DrawnCodec, problem)
        return spaces


class FamilyEnv(_Family, CodecEnv):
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

    def _enact(self) -> None:
        if self._draws_problems and self._started:
            problem = draw_problems(self.np_random, 1)[0]
            self._store(problem=problem)
            self._codec = DrawnCodec(problem, self._tail)
            self._configure_items(problem)
        super()._enact()


class FamilyVectorEnv(_Family, NormalizedVectorEnv):
    """`AgeReplacementFamily-v0`, batched. See `CodecVectorEnv` for autoreset and seeding.

    While it draws problems, `problem[row]` is the problem of that row's episode.
    """

    def _enact(self) -> None:
        super()._enact()
        if self._draws_problems:
            self._spread()
            self._store(problem=self._live_codec.problem)

    def _next_rules(self, size: int, random: np.random.Generator) -> tuple[Codec, Items]:
        if not self._draws_problems:
            return super()._next_rules(size, random)
        problems: Any = draw_problems(random, size)
        items = Items(problems, self.true_rate, self.true_shape)
        return DrawnCodec.of_rows(problems, self._tail), items
