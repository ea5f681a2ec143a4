"""Checks of arguments and actions, whose errors name the cause and the fix."""

import math
import reprlib
from numbers import Integral, Real

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from age_env._ops import Floats, Mask

_NAN = "action is NaN. Pass a number (inf is allowed), and check whether the agent has diverged."


def finite_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{name} must be a number, got {value!r}. Pass an int or a float.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}. Pass an ordinary number.")
    return float(value)


def positive_number(name: str, value: object) -> float:
    number = finite_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be above 0, got {number:g}. Pass a positive number.")
    return number


def non_negative_number(name: str, value: object) -> float:
    number = finite_number(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, got {number:g}. Pass 0 or more.")
    return number


def whole_number(name: str, value: object, *, most: int, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}.")
    if int(value) > most:
        raise ValueError(f"{name} is {int(value):,}, past the limit of {most:,}. Pass less.")
    return int(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be True or False, got {value!r}.")
    return value


def require_within(name: str, value: float, limits: tuple[float, float], fix: str) -> None:
    if not limits[0] <= value <= limits[1]:
        raise ValueError(
            f"{name} is {value:g}, outside the limits of {limits[0]:g} to {limits[1]:g}. {fix}"
        )


def one_number(action: ArrayLike) -> float:
    if type(action) is ndarray and action.size == 1:
        action = action.item()
    if type(action) is float and not math.isnan(action):
        return action
    return numbers(action, 1).item()


def two_numbers(action: ArrayLike) -> list[float]:
    if type(action) is ndarray and action.shape == (2,) and action.dtype.kind == "f":
        first, second = pair = action.tolist()
        if not (math.isnan(first) or math.isnan(second)):
            return pair
    return numbers(action, 2).tolist()


def numbers(action: ArrayLike, count: int | None = None, ignored: Mask | None = None) -> Floats:
    """Return the action as a flat float64 array. NaN is an error, except where it is ignored."""
    values = flat_numbers(action, count, "floats").astype(np.float64, copy=False)
    missing = np.isnan(values)
    if np.count_nonzero(missing):
        if ignored is None or (missing & ~ignored).any():
            raise ValueError(_NAN)
        return np.where(missing, 0.0, values)
    return values


def flat_numbers(action: ArrayLike, count: int | None, kind: str) -> ndarray:
    """The action in its own dtype. `kind` is what to pass in place of anything else."""
    try:
        given = np.asarray(action)
    except (TypeError, ValueError):
        given = np.asarray(None)
    if given.dtype.kind not in "fiu":
        raise ValueError(
            f"action must hold real numbers, got {reprlib.repr(action)}. "
            f"Pass {kind}, in a list or an array."
        )
    expected = given.size if count is None else count
    if given.size != expected or max(given.shape, default=1) < expected:
        wanted = "1 number" if expected == 1 else f"{expected:,} numbers"
        raise ValueError(
            f"action has shape {given.shape}. Pass {wanted}, in the shape of action_space."
        )
    return given.reshape(expected)


def for_each_machine(actions: ArrayLike, running: Mask) -> ArrayLike:
    """A plant's actions, flat, if they have the shape of `running`."""
    try:
        given = np.asarray(actions)
    except (TypeError, ValueError):
        return actions  # which `flat_numbers` refuses
    # Axes of length 1 are harmless. Any other shape could give an action to the wrong machine.
    if given.dtype.kind in "fiu" and given.squeeze().shape != running.squeeze().shape:
        raise ValueError(
            f"action has shape {given.shape}. Pass one number for each machine, in the shape "
            f"{running.shape} of action_space."
        )
    return given.ravel()
