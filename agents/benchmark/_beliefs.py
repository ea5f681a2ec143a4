"""The beliefs at which a run stores its policy. They are part of the stored format."""

import numpy as np

from age_env import Problem
from age_env._shared import Floats
from baselines._shared import ages_of
from baselines.scoring import Policy

FAILURES = (0, 1, 5)
POINTS = 13


def typical_lives(problem: Problem) -> Floats:
    """A row for each of FAILURES, in typical lives of the prior. b never falls below prior_b."""
    least = (problem.prior_c / (problem.prior_c + np.array(FAILURES))) ** (1 / problem.shape)
    return np.geomspace(np.maximum(least, 0.5), 5.0, POINTS, axis=1)


def sample_ages(problem: Problem, policy: Policy) -> list[list[float]]:
    """The ages at `typical_lives`, at t = 0, to five digits."""
    c = np.repeat(problem.prior_c + np.array(FAILURES), POINTS)
    b = problem.prior_b * c / problem.prior_c * typical_lives(problem).ravel() ** problem.shape
    ages = np.maximum(ages_of(policy, b, c, np.zeros(len(b))), problem.effective_min_age)
    return [[float(f"{age:.5g}") for age in row] for row in ages.reshape(-1, POINTS)]
