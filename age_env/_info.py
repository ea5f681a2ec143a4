"""What `info` holds, and in which types, for one environment and for a batch."""

import sys
from typing import Any

import numpy as np

from age_env._ops import Mask

# What `uniform_info` reports where there is nothing to report.
NO_STAGE = {"failed": False, "duration": 0.0, "cost": 0.0, "discount": 1.0, "rate": 0.0}


def needs_numpy_scalars() -> bool:
    """TorchRL reads each value's dtype. Others rely on bool and int: JSON, or `failed is True`."""
    return "torchrl" in sys.modules


def numpy_scalars(info: dict[str, Any]) -> dict[str, Any]:
    return {key: np.asarray(value)[()] for key, value in info.items()}


def with_masks(values: dict[str, Any], mask: Mask) -> dict[str, Any]:
    """Gymnasium's vector info: beside each key, "_key" says which sub-environments have it."""
    return values | {"_" + key: mask for key in values}


def blank_batch_info(mask: Mask) -> dict[str, Any]:
    return with_masks({key: np.full(len(mask), value) for key, value in NO_STAGE.items()}, mask)
