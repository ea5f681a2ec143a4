"""Reading the numbers out of whatever an agent hands over as its action."""

import reprlib
from typing import Any

import numpy as np

from age_env._ops import Floats, Mask

_NAN = "action is NaN. Pass a number (inf is allowed), and check whether the agent has diverged."


def one_number(action: Any) -> float:
    if type(action) is np.ndarray and action.size == 1:
        action = action.item()
    if type(action) is not float:
        return numbers(action, 1).item()
    if action != action:
        raise ValueError(_NAN)
    return action


def numbers(action: Any, count: int | None = None, ignored: Mask | None = None) -> Floats:
    """Return the action as a flat float64 array. NaN is an error, except where it is ignored."""
    try:
        given = np.asarray(action)
    except (TypeError, ValueError):
        given = np.asarray(None)
    if given.dtype.kind not in "fiu":
        raise ValueError(
            f"action must hold real numbers, got {reprlib.repr(action)}. "
            "Pass floats, in a list or an array."
        )
    expected = given.size if count is None else count
    if given.size != expected or max(given.shape, default=1) < expected:
        raise ValueError(
            f"action has shape {given.shape}. Pass {expected:,} number{'s' * (expected != 1)}, "
            "in the shape of action_space."
        )
    values = given.astype(np.float64, copy=False).reshape(expected)
    missing = np.isnan(values)
    if np.count_nonzero(missing):
        if ignored is None or (missing & ~ignored).any():
            raise ValueError(_NAN)
        return np.where(missing, 0.0, values)
    return values
