"""The few operations that let one formula run on Python floats and on NumPy arrays.

A NumPy call on a single number costs more than a whole step of the physics does on floats.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Values: TypeAlias = Any  # a float with FLOATS, an array with ARRAYS


@dataclass(frozen=True, slots=True)
class Ops:
    exp: Callable[..., Any]
    log: Callable[..., Any]
    power: Callable[..., Any]  # of positive numbers
    minimum: Callable[..., Any]
    maximum: Callable[..., Any]
    where: Callable[..., Any]
    clip: Callable[..., Any]
    never_from: Callable[..., Any]  # (age, top): infinity from the top on. May overwrite `age`


def is_square_roots(exponent: Values) -> bool:
    """Whether `ARRAYS.power` takes this power as a few square roots."""
    return type(exponent) is float and exponent in (0.5, 0.25, 0.125)


def _power(x: Floats, exponent: Values) -> Floats:
    """Several times faster than np.power: a square or a root costs a fraction of a logarithm."""
    if is_square_roots(exponent):
        return np.sqrt(_power(x, 2 * exponent))
    if type(exponent) is float:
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


FLOATS = Ops(
    exp=math.exp,
    log=math.log,
    power=math.pow,
    minimum=lambda x, y: x if x < y else y,
    maximum=lambda x, y: x if x > y else y,
    where=lambda condition, x, y: x if condition else y,
    clip=lambda x, low, high: low if x < low else high if x > high else x,
    never_from=lambda age, top: age if age < top else math.inf,
)
ARRAYS = Ops(
    exp=np.exp,
    log=np.log,
    power=_power,
    minimum=np.minimum,
    maximum=np.maximum,
    where=np.where,
    clip=np.ndarray.clip,
    never_from=_never_from,
)
