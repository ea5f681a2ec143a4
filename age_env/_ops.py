"""The few operations that let one formula run on Python floats, NumPy arrays and JAX tracers.

A NumPy call on a single number costs more than a whole step of the physics does on floats.
"""

import math
import operator
from collections.abc import Callable
from types import ModuleType
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Size: TypeAlias = int | tuple[int, ...]

# A float for one episode, or an array with an entry for each of many. mypy checks a formula once
# for each. `V | float` is a value that all episodes may share.
V = TypeVar("V", float, Floats)
Flags: TypeAlias = Any  # a bool where V is a float and a Mask elsewhere, which no type can say
Values: TypeAlias = Any  # for code that takes JAX's arrays too, which are not checked
Record = TypeVar("Record", bound=tuple)  # named or not, of values and of further tuples


class Ops(Protocol[V]):
    """The operations for one kind of number: `FLOATS`, `ARRAYS` or `traced_ops(jax.numpy)`."""

    @property
    def tiny(self) -> float:
        """A guard against 0, whose inverse can be squared."""

    def exp(self, x: V, /) -> V: ...
    def expm1(self, x: V, /) -> V: ...
    def log(self, x: V | float, /) -> V: ...
    def minimum(self, x: V | float, y: V | float, /) -> V: ...
    def maximum(self, x: V, y: V | float, /) -> V: ...
    def clip(self, x: V, low: float, high: float, /) -> V: ...
    def where(self, condition: Flags, x: V | float, y: V | float, /) -> V: ...
    def logical_not(self, flags: Flags, /) -> Flags: ...
    def to_float32(self, x: V | float, /) -> V: ...

    def total(self, x: V, /) -> V:
        """Over a plant's machines, which lie along the last axis. A float is a lone machine."""

    def any(self, flags: Flags, /) -> Flags:
        """Over a plant's machines."""

    def power(self, x: V, exponent: V | float, /) -> V:
        """For x above 0."""

    def never_from(self, age: V, top: V | float, /) -> V:
        """The age, or infinity from the top on. An array of ages may be overwritten."""


def _minimum(x: float, y: float) -> float:
    return x if x < y else y  # the built-in min takes twice as long


def _maximum(x: float, y: float) -> float:
    return x if x > y else y


def _clip(x: float, low: float, high: float) -> float:
    return low if x < low else high if x > high else x


def _where(condition: bool, x: float, y: float) -> float:
    return x if condition else y


def _to_float32(x: float) -> float:
    return float(np.float32(min(x, 1e38)))


def _never_from(age: float, top: float) -> float:
    return age if age < top else math.inf


class _FloatOps:
    """Holds plain functions, since CPython is slower to call a static method."""

    tiny = 1e-100
    exp, expm1, log, power = math.exp, math.expm1, math.log, math.pow
    minimum, maximum, clip, where = _minimum, _maximum, _clip, _where
    logical_not, to_float32, never_from = operator.not_, _to_float32, _never_from
    total, any = float, bool


class _ArrayOps:
    """What NumPy and JAX have alike. `xp` is `numpy` or `jax.numpy`."""

    def __init__(self, xp: ModuleType) -> None:
        self.exp, self.expm1, self.log = xp.exp, xp.expm1, xp.log
        self.minimum, self.maximum, self.to_float32 = xp.minimum, xp.maximum, xp.float32
        self.where, self.logical_not = xp.where, xp.logical_not

    def clip(self, x: Values, low: float, high: float) -> Values:
        return x.clip(low, high)

    def total(self, x: Values) -> Values:
        return x.sum(axis=-1)

    def any(self, flags: Flags) -> Flags:
        return flags.any(axis=-1)


class _NumpyOps(_ArrayOps):
    tiny = 1e-100

    def power(self, x: Floats, exponent: Floats | float) -> Floats:
        """Several times faster than np.power: a square or a root costs less than a logarithm."""
        if type(exponent) is float:
            if exponent in (0.5, 0.25, 0.125):
                return np.sqrt(self.power(x, 2 * exponent))
            if exponent == 1:
                return x
            if exponent.is_integer() and 1 < exponent <= 16:
                half = self.power(x, exponent // 2)
                return half * half * x if exponent % 2 else half * half
        logarithm = np.log(x)
        logarithm *= exponent
        return np.exp(logarithm, out=logarithm)

    def never_from(self, ages: Floats, top: Floats | float) -> Floats:
        ages = np.asarray(ages)
        np.putmask(ages, ages >= top, math.inf)
        return ages


class _TracedOps(_ArrayOps):
    tiny = 1e-18

    def power(self, x: Values, exponent: Values) -> Values:
        return self.exp(exponent * self.log(x))  # XLA's own power is not vectorized

    def never_from(self, age: Values, top: Values) -> Values:
        return self.where(age >= top, math.inf, age)


FLOATS: Ops[float] = _FloatOps  # the class itself, since CPython finds its members sooner
ARRAYS: Ops[Floats] = _NumpyOps(np)


def traced_ops(jnp: ModuleType) -> Ops:
    """For `jax.numpy`, in float32 or float64. A NaN stays one."""
    return _TracedOps(jnp)


def map_fields(change: Callable[[Values], Values], record: Record) -> Record:
    fields = (map_fields(change, x) if isinstance(x, tuple) else change(x) for x in record)
    return tuple.__new__(type(record), fields)


def spread(record: Record, size: Size) -> Record:
    """A copy in which every field is an array of this size."""
    return map_fields(lambda field: np.full(size, field), record)


def take_rows(record: Record, rows: int | Indices | Mask | tuple[slice, None]) -> Record:
    """These rows. A field that all rows share stays as it is."""
    return map_fields(lambda field: field[rows] if type(field) is np.ndarray else field, record)


def put_rows(record: Record, rows: Indices, new: Record, size: Size) -> Record:
    """Overwrite these rows in place. A field that all rows shared may become an array of `size`."""
    fields = []
    for field, value in zip(record, new, strict=True):
        if type(field) is np.ndarray:
            field[rows] = value
        elif type(field) is tuple:
            field = field and put_rows(field, rows, value, size)
        elif type(value) is np.ndarray or value != field:
            field = np.full(size, field)
            field[rows] = value
        fields.append(field)
    return tuple.__new__(type(record), fields)


def stack(features: tuple[Values, ...], shape: tuple[int, ...], dtype: np.dtype) -> NDArray:
    """The features along a new last axis. Each has this shape, or is shared."""
    stacked = np.empty((*shape, len(features)), dtype)
    for column, feature in enumerate(features):
        # A strided cast of booleans branches on each one, and a cast of bytes does not.
        is_mask = type(feature) is np.ndarray and feature.dtype.kind == "b"
        stacked[..., column] = feature.view(np.uint8) if is_mask else feature
    return stacked
