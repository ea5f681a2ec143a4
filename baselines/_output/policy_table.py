"""The beliefs at which commands show a policy."""

import numpy as np
from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import Floats
from baselines._output.text import table

FAILURES = np.array([0.0, 1, 2, 5, 20])
LIVES = np.array([1.0, 1.5, 2, 4, 8])  # in typical lives of the prior


def belief_mesh(problem: Problem, lives: Floats, failures: Floats = FAILURES) -> list[Floats]:
    """b and c, with a row for each number of failures and a column for each typical life."""
    c = problem.prior_c + failures[:, None]
    b = problem.prior_b * (c / problem.prior_c) * lives**problem.shape
    return list(np.broadcast_arrays(b, c))


def policy_table(problem: Problem, ages: Floats, marks: ArrayLike = "") -> str:
    """Lay out the ages at `belief_mesh(problem, LIVES)`."""
    headers = ["Failures \\ typical life", *(f"{x:.3g}" for x in LIVES * problem.typical_life)]
    cells = np.char.add(np.char.mod("%.4g", ages), np.asarray(marks))
    return table(headers, ([f"{n:g}", *row] for n, row in zip(FAILURES, cells, strict=True)))
