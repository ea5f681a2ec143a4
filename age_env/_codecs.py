"""An id and a problem as an agent meets them: the limits, the spaces, observations and actions."""

from typing import Any, ClassVar, Self

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from age_env import _core as core
from age_env._checks import numbers, require_within
from age_env._core import FEATURE_BOUND, Params, State
from age_env._limits import DEFAULT_TAIL, END_NAME, MOST_FAILURES, end_time
from age_env._ops import ARRAYS, FLOATS, Floats, Ops, V
from age_env._pickles import ByValue
from age_env._problem import Problem


class Codec(ByValue):
    """Checks a problem, holds its `params`, and asks the core about any arrays of beliefs."""

    env_id: ClassVar[str]
    dtype: ClassVar[np.dtype[Any]] = np.dtype(np.float32)

    def __init__(self, problem: Problem, tail: float = DEFAULT_TAIL) -> None:
        end = end_time(problem, tail)
        self._check(problem)
        self._load({"problem": problem, "end": end}, self._FORMAT)
        if self.min_age >= self.top:
            raise ValueError(
                f"min_age ({self.min_age:g}) must be below {END_NAME} ({end:g}). "
                "Lower min_age or tail."
            )

    @classmethod
    def until(cls, problem: Problem, end: float) -> Self:
        """With this end time, and no checks."""
        codec = cls.__new__(cls)
        codec._load({"problem": problem, "end": end}, cls._FORMAT)
        return codec

    def spaces(self) -> tuple[Box, Box]:
        """The observation space and the action space."""
        raise NotImplementedError

    def observe(self, b: ArrayLike, c: ArrayLike, t: ArrayLike) -> NDArray[Any]:
        """The (n, d) observations of n states."""
        return stack(core.observe(self.env_id, self.params, self._at(b, c, t), ARRAYS), self.dtype)

    def ages(self, actions: ArrayLike, b: ArrayLike, c: ArrayLike) -> Floats:
        """The (n,) ages that the environment applies for these actions."""
        return core.age_of(self.env_id, self.params, self._at(b, c), numbers(actions), ARRAYS)

    def age(self, action: V, b: V, c: V, ops: Ops[V]) -> V:
        state = core.state_at(self.env_id, self.params, b, c, 0.0, self.end, ops)
        return core.age_of(self.env_id, self.params, state, action, ops)

    def actions(self, ages: ArrayLike, b: ArrayLike, c: ArrayLike) -> Floats:
        """The (n, 1) actions that set these ages, in float64 so that no digits are lost."""
        actions = core.action_of(self.env_id, self.params, self._at(b, c), numbers(ages), ARRAYS)
        return actions[:, None]

    def _at(self, b: ArrayLike, c: ArrayLike, t: ArrayLike = 0.0) -> State[Floats]:
        bs, cs, ts = np.broadcast_arrays(*(np.asarray(x, np.float64).ravel() for x in (b, c, t)))
        return core.state_at(self.env_id, self.params, bs, cs, ts, self.end, ARRAYS)

    def _check(self, problem: Problem) -> None:
        """Refuse a problem whose observations would leave their space."""

    def _data(self) -> dict[str, Any]:
        return {"problem": self.problem, "end": self.end}

    def _load(self, data: dict[str, Any], version: int) -> None:
        self.problem, self.end = data["problem"], data["end"]
        # An early release's pickle of a batch may hold a problem for each environment.
        ops: Ops[Any] = FLOATS if isinstance(self.problem, Problem) else ARRAYS
        self.params: Params = core.params_of(self.env_id, self.problem, self.end, ops)
        self.min_age, self.top = self.params.min_age, self.params.top


class RawCodec(Codec, kind="age_env:RawCodec"):
    env_id, dtype = core.RAW, np.dtype(np.float64)

    def spaces(self) -> tuple[Box, Box]:
        ages = Box(np.float32(self.min_age), np.float32(self.end), (1,), np.float32)
        return Box(0.0, np.array(self.state_bounds()), dtype=np.float64), ages

    def state_bounds(self, items: int = 1) -> tuple[float, float, float]:
        """Upper bounds on b, c and t, where steps start before `end` and no part outlives it."""
        problem = self.problem
        most_b = problem.prior_b + 2 * items * self.end**problem.shape
        return 2 * most_b, problem.prior_c + MOST_FAILURES, 2 * self.end  # twice b, for rounding


class NormalizedCodec(Codec, kind="age_env:NormalizedCodec"):
    env_id = core.NORMALIZED
    _LOWEST: ClassVar[tuple[float, ...]] = (-FEATURE_BOUND,) * 2
    _HIGHEST: ClassVar[tuple[float, ...]] = (FEATURE_BOUND,) * 2

    def spaces(self) -> tuple[Box, Box]:
        # The same for every problem, so that an agent can move between them.
        low, high = np.array([self._LOWEST, self._HIGHEST], np.float32)
        return Box(low, high), Box(-1.0, 1.0, (1,), np.float32)

    def _check(self, problem: Problem) -> None:
        pace = problem.discount_rate * problem.typical_life
        require_within("discount_rate × typical life", pace, (1e-12, 1e12), "Change either.")


class MemoryCodec(NormalizedCodec, kind="age_env:MemoryCodec"):
    env_id = core.MEMORY
    _LOWEST, _HIGHEST = (-FEATURE_BOUND, 0, 0), (FEATURE_BOUND, 1, 1)

    def observe(self, b: ArrayLike, c: ArrayLike, t: ArrayLike) -> NDArray[Any]:
        raise ValueError(
            "AgeReplacementMemory-v0 hides the belief, so its agents are not policies of (b, c). "
            "Score them with play(agent, env)."
        )


class FamilyCodec(NormalizedCodec, kind="age_env:FamilyCodec"):
    env_id = core.FAMILY
    _LOWEST, _HIGHEST = (-FEATURE_BOUND,) * 5, (FEATURE_BOUND,) * 5

    def _check(self, problem: Problem) -> None:
        super()._check(problem)
        ratio = problem.failure_cost / problem.planned_cost
        require_within("failure_cost / planned_cost", ratio, (1, 1e30), "Change either.")
        require_within("shape", problem.shape, (1, 1e12), "Pass one within them.")


class DrawnCodec(FamilyCodec, kind="age_env:DrawnCodec"):
    """The family's codec for a problem that holds for one episode only."""

    def observe(self, b: ArrayLike, c: ArrayLike, t: ArrayLike) -> NDArray[Any]:
        raise ValueError(
            "this AgeReplacementFamily-v0 draws a new problem at each reset. Make it with "
            "problem=... or scenario=..., or score the agent with play(agent, env)."
        )


def stack(features: tuple[Any, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    observations = np.empty((len(features[0]), len(features)), dtype)
    for column, feature in enumerate(features):
        # A strided cast of booleans branches on each one, and a cast of bytes does not.
        is_mask = type(feature) is np.ndarray and feature.dtype.kind == "b"
        observations[:, column] = feature.view(np.uint8) if is_mask else feature
    return observations


def age_and_switch_box(min_age: float, end: float) -> Box:
    return Box(np.array([min_age, -1], np.float32), np.array([end, 1], np.float32))
