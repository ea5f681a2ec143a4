"""Checks of arguments that may be arrays."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from age_env._shared import Floats

MAX_SHAPE = 1000.0


def numbers(name: str, value: ArrayLike) -> Floats:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of unequal length. Pass a regular array.") from None
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be a number or an array of numbers, got {value!r:.60}.")
    return array.astype(np.float64, copy=False)


def require(valid: NDArray[np.bool_], name: str, values: Floats, rule: str) -> None:
    if not valid.all():
        raise ValueError(f"{name} must be {rule}, got {values[~valid].flat[0]:g}.")


def broadcast(**arrays: Floats) -> list[Floats]:
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise ValueError(
            f"the arrays do not broadcast: {shapes}. Pass scalars or arrays of matching shapes."
        ) from None


def weibull_items(**arguments: ArrayLike) -> list[Floats]:
    """Check and broadcast shape, rate, planned_cost, failure_cost and discount_rate."""
    arrays = {name: numbers(name, value) for name, value in arguments.items()}
    for name, array in arrays.items():
        require((array > 0) & (array < np.inf), name, array, "positive and finite")
    shape = arrays["shape"]
    require(shape > 1, "shape", shape, "above 1 (solve_lifetime takes any lifetime)")
    require(shape <= MAX_SHAPE, "shape", shape, f"at most {MAX_SHAPE:g}")
    items = dict(zip(arrays, broadcast(**arrays), strict=True))
    failure_cost = items["failure_cost"]
    dearer = failure_cost > items["planned_cost"]
    require(dearer, "failure_cost", failure_cost, "above planned_cost")
    return list(items.values())
