"""The id that draws a new problem at each reset."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from age_env._family import draw_problems, family_corners
from age_env._ops import ARRAYS
from age_env._problem import PROBLEM_FIELDS
from age_env._single import CodecEnv
from age_env._track_codecs import DrawnCodec, FamilyCodec
from age_env._transition import DEFAULT_TAIL, Items
from age_env._vector import CodecVectorEnv


def _none_given(arguments: dict[str, Any]) -> bool:
    named = any(arguments.get(name) is not None for name in ("problem", "scenario"))
    return not named and not arguments.keys() & set(PROBLEM_FIELDS)


class FamilyEnv(CodecEnv):
    """`AgeReplacementFamily-v0`: one agent for many problems."""

    _codec_type = FamilyCodec

    def __init__(self, *, tail: float = DEFAULT_TAIL, **shared: Any) -> None:
        self._tail, self._draws_problems = tail, _none_given(shared)
        super().__init__(tail=tail, **shared)
        if self._draws_problems:
            for corner in family_corners():
                self._codec = DrawnCodec(corner, tail)

    def _prepare(self) -> None:
        if self._draws_problems:
            self.problem = draw_problems(self.np_random, 1)[0]
            self._codec = DrawnCodec(self.problem, self._tail)
            self._items = Items(self.problem, self.true_rate, self.true_shape)


class FamilyVectorEnv(CodecVectorEnv):
    """`AgeReplacementFamily-v0`, batched. See `CodecVectorEnv` for autoreset and seeding."""

    _codec_type = FamilyCodec
    problem: Any

    def __init__(self, num_envs: int = 1, *, tail: float = DEFAULT_TAIL, **shared: Any) -> None:
        self._tail, self._draws_problems = tail, _none_given(shared)
        super().__init__(num_envs, tail=tail, **shared)
        if self._draws_problems:
            for corner in family_corners():
                self._codec = DrawnCodec(corner, tail)
            self.problem = draw_problems(np.random.default_rng(0), self.num_envs)

    def _restart(self, indices: NDArray[np.intp], random: np.random.Generator) -> None:
        if not self._draws_problems:
            return super()._restart(indices, random)
        fresh: Any = draw_problems(random, indices.size)
        self.problem = self.problem.replacing(indices, fresh)
        self._codec = DrawnCodec.of_rows(self.problem, self._tail)
        self._items = Items(self.problem, self.true_rate, self.true_shape)
        items = Items(fresh, self.true_rate, self.true_shape)
        rate, scale, clock = items.draw_episode(random, ARRAYS, indices.size)
        self._rate[indices], self._scale[indices] = rate, scale
        self._deadline[indices] = clock / fresh.discount_rate
        self._b[indices], self._c[indices], self._t[indices] = fresh.prior_b, fresh.prior_c, 0.0
        if self._histories:
            for index in indices:
                self._histories[index].clear()
