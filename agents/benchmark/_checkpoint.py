"""What `Task.checkpoint` returns on a tuning seed. New code calls `offer` or `regret` instead.

Files written for earlier releases call `checkpoint` for both purposes. Some read every result, and
some call it thousands of times and read none, where scoring each call would take hours. So a call
is scored at once if it is among the first few, if it comes long after the call before it, or if the
caller still holds the last result. Any other is put off until its number is used, and a warning
then says so.
"""

import numbers
import warnings
import weakref
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

_SCORED_AT_ONCE = 8
_LONG_GAP = 1 / 32  # of the budget
_FLOAT_METHODS = (
    *("lt", "le", "gt", "ge", "eq", "ne", "hash", "bool", "repr", "str", "format"),
    *("neg", "pos", "abs", "round", "int", "trunc", "floor", "ceil"),
    *(side + name for side in ("", "r") for name in ("add", "sub", "mul", "pow")),
    *(side + name for side in ("", "r") for name in ("truediv", "floordiv", "mod", "divmod")),
)


class Checkpoints:
    def __init__(self, budget: int) -> None:
        self._calls, self._steps, self._long_gap = 0, 0, _LONG_GAP * budget
        self._last: Callable[[], object] = lambda: None

    def result(self, steps: int, score: Callable[[], float], known: float | None) -> float:
        """`known` is the agent's regret, if the learning curve has just scored it."""
        held, gap = self._last(), steps - self._steps
        self._calls, self._steps = self._calls + 1, steps
        if isinstance(held, _PutOff):
            float(held)  # now, before its agent changes any further
        is_wanted = held is not None or self._calls <= _SCORED_AT_ONCE or gap >= self._long_gap
        if known is None and is_wanted:
            known = score()
        result = _PutOff(score) if known is None else _Scored(known)
        self._last = weakref.ref(result)
        return result  # type: ignore[return-value]  # `_PutOff` behaves as a float


class _Scored(float):
    """A float to which a weak reference can be made."""

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return float, (float(self),)


@numbers.Real.register
class _PutOff:
    """A regret that is measured when it is first used. It then behaves as that float."""

    def __init__(self, score: Callable[[], float]) -> None:
        self._score = score

    @cached_property
    def value(self) -> float:
        warnings.warn(
            "task.checkpoint put off this scoring until its result was needed, so the regret is "
            "that of the agent as it is now. Call task.regret(agent) to score an agent at once, "
            "and task.offer(agent) for the learning curve.",
            stacklevel=1,
        )
        return self._score()

    def __float__(self) -> float:
        return self.value

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype)

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return float, (self.value,)


def _passed_on(name: str) -> Callable[..., object]:
    def method(self: _PutOff, *others: object) -> object:
        plain = (each.value if isinstance(each, _PutOff) else each for each in others)
        return getattr(self.value, name)(*plain)

    return method


for _name in _FLOAT_METHODS:
    setattr(_PutOff, f"__{_name}__", _passed_on(f"__{_name}__"))
