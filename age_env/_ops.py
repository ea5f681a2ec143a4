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


FLOATS = Ops(
    exp=math.exp,
    log=math.log,
    power=math.pow,
    minimum=lambda x, y: x if x < y else y,
    maximum=lambda x, y: x if x > y else y,
    where=lambda condition, x, y: x if condition else y,
)
ARRAYS = Ops(
    exp=np.exp,
    log=np.log,
    power=lambda x, exponent: np.exp(exponent * np.log(x)),  # faster than np.power
    minimum=np.minimum,
    maximum=np.maximum,
    where=np.where,
)
