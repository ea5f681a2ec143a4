"""What the tests of sampled scores share."""

from functools import partial

import gymnasium as gym
import numpy as np

from age_env import Problem

IDS = RAW, NORMALIZED, MEMORY, FAMILY = tuple(
    f"AgeReplacement{name}-v0" for name in ("", "Normalized", "Memory", "Family")
)
META, PLANT = "AgeReplacementMeta-v0", "AgeReplacementPlant-v0"
BRIEF = Problem(discount_rate=1.0)  # short episodes


def brief_batches(env_id):
    return partial(gym.make_vec, env_id, problem=BRIEF)


def always(action):
    return lambda observations: np.full(len(observations), action)


class CountsFirstSteps:
    """In place of the advantage: 1 for a first step. So every episode's sum is 1."""

    def __init__(self, problem, fit_now, menu):
        self.problem = problem

    def __call__(self, b, c, ages):
        return 1.0 * ((b == self.problem.prior_b) & (c == self.problem.prior_c))
