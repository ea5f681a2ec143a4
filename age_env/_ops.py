"""The few operations that let one formula run on Python floats, NumPy arrays and JAX tracers.

A NumPy call on a single number costs more than a whole step of the physics does on floats.
"""

import math
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Values: TypeAlias = Any  # a float with FLOATS, an array with ARRAYS, a tracer with `traced_ops`
Record = TypeVar("Record", bound=Any)  # a named tuple of values, some of which may be None
Ops: TypeAlias = Any  # FLOATS, ARRAYS or `traced_ops`


def _ops(**members: Any) -> Ops:
    return type("Ops", (), members)  # CPython finds a class's members sooner than an object's


def _power(x: Floats, exponent: Values) -> Floats:
    """Several times faster than np.power: a square or a root costs a fraction of a logarithm."""
    if type(exponent) is float:
        if exponent in (0.5, 0.25, 0.125):
            return np.sqrt(_power(x, 2 * exponent))
        if exponent == 1:
            return x
        if exponent.is_integer() and 1 < exponent <= 16:
            half = _power(x, exponent // 2)
            return half * half * x if exponent % 2 else half * half
    logarithm = np.log(x)
    logarithm *= exponent
    return np.exp(logarithm, out=logarithm)


def _never_from(ages: Floats, top: Values) -> Floats:
    ages = np.asarray(ages)
    np.putmask(ages, ages >= top, math.inf)
    return ages


FLOATS = _ops(
    exp=math.exp,
    expm1=math.expm1,
    log=math.log,
    power=math.pow,  # of positive numbers
    minimum=lambda x, y: x if x < y else y,
    maximum=lambda x, y: x if x > y else y,
    where=lambda condition, x, y: x if condition else y,
    clip=lambda x, low, high: low if x < low else high if x > high else x,
    never_from=lambda age, top: age if age < top else math.inf,
    to_float32=lambda x: float(np.float32(min(x, 1e38))),
    tiny=1e-100,  # a guard against 0, whose inverse can be squared
)
_ALIKE = ("exp", "expm1", "log", "minimum", "maximum", "where")  # in NumPy and in JAX
ARRAYS = _ops(
    **{name: getattr(np, name) for name in _ALIKE},
    power=_power,
    clip=np.ndarray.clip,
    never_from=_never_from,  # overwrites the ages
    to_float32=np.float32,
    tiny=1e-100,
)


def traced_ops(jnp: Any) -> Ops:
    """For `jax.numpy`, in float32 or float64. A NaN stays one."""
    return _ops(
        **{name: getattr(jnp, name) for name in (*_ALIKE, "power", "clip")},
        never_from=lambda age, top: jnp.where(age >= top, math.inf, age),
        to_float32=jnp.float32,
        tiny=1e-18,
    )


def spread(record: Record, size: int) -> Record:
    """A copy in which every field has `size` rows."""
    return record._make(None if field is None else np.full(size, field) for field in record)


def take_rows(record: Record, rows: Indices | Mask) -> Record:
    """These rows. A field that all rows share stays as it is."""
    return record._make(field[rows] if type(field) is np.ndarray else field for field in record)


def put_rows(record: Record, rows: Indices, new: Record, size: int) -> Record:
    """Overwrite these rows in place. A field that all `size` rows shared may become an array."""
    fields = []
    for field, value in zip(record, new, strict=True):
        if type(field) is np.ndarray:
            field[rows] = value
        elif type(value) is np.ndarray or value != field:
            field = np.full(size, field)
            field[rows] = value
        fields.append(field)
    return record._make(fields)
