"""Fox's three extensions. Each makes decisions of its own around the core's `transition`."""

import numpy as np
from gymnasium.spaces import Box


def age_and_switch_box(min_age: float, end: float) -> Box:
    return Box(np.array([min_age, -1], np.float32), np.array([end, 1], np.float32))
