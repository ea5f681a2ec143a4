"""Equation 14: the age that would be best if the belief never changed."""

import numpy as np

from age_env._shared import Floats
from baselines._bellman.backup import Backup
from baselines._bellman.curves import Constant
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stage import in_batches, stage_cost
from baselines._bellman.sweep import rough_log_risk

_BATCH = 8192


def best_stage(scaled: ScaledProblem, z: Floats, c: Floats, log_future: Floats) -> Floats:
    """The best log age before a future that no stage changes, with its Φ and its 1 - δ."""

    def solve(z: Floats, c: Floats, log_future: Floats) -> tuple[Floats, Floats, Floats]:
        backup = Backup(scaled, None, z, c, Constant(log_future), Constant(log_future))
        log_age = backup.best_log_age()
        stage = backup.outcomes(log_age)
        return log_age, stage_cost(scaled, stage), stage.discounting

    return in_batches(solve, (z, c, log_future), _BATCH, answers=3)


def myopic(scaled: ScaledProblem, z: Floats, c: Floats) -> tuple[Floats, Floats]:
    """The log age that minimises Φ / (1 - δ), and the log of that minimum, by policy iteration."""
    log_age, log_risk = np.empty(len(z)), rough_log_risk(scaled, z)
    rows, guessed = np.arange(len(z)), True
    while len(rows):
        before = log_risk[rows]
        log_age[rows], cost, discounting = best_stage(scaled, z[rows], c[rows], before)
        log_risk[rows] = np.log(np.maximum(cost / discounting, 1e-300))
        # After the first guess the risk can only fall, so this always ends.
        fall = before - log_risk[rows]
        rows, guessed = rows[(np.abs(fall) if guessed else fall) > 1e-7], False
    return log_age, log_risk
