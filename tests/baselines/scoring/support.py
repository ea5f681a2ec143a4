"""What the tests of sampled scores share."""

import numpy as np

from age_env import Problem

IDS = RAW, NORMALIZED, MEMORY, FAMILY = tuple(
    f"AgeReplacement{name}-v0" for name in ("", "Normalized", "Memory", "Family")
)
BRIEF = Problem(discount_rate=1.0)  # short episodes


def always(action):
    return lambda observations: np.full(len(observations), action)
