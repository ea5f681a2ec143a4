"""Equation 14: the age that would be best if the belief never changed."""

import numpy as np

from age_env._shared import Floats
from baselines._bellman.backup import Backup
from baselines._bellman.curves import Constant
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stage import stage_cost
from baselines._bellman.sweep import rough_log_risk

_BATCH = 8192
_MOST_STEPS = 50


def myopic(scaled: ScaledProblem, z: Floats, c: Floats) -> tuple[Floats, Floats]:
    """The log age that minimises Φ / (1 - δ), and the log of that minimum, by policy iteration."""
    log_age, log_risk = np.empty(len(z)), rough_log_risk(scaled, z)
    for start in range(0, len(z), _BATCH):
        rows = np.arange(start, min(start + _BATCH, len(z)))
        for _ in range(_MOST_STEPS):
            before = log_risk[rows]
            backup = Backup(scaled, None, z[rows], c[rows], Constant(before), Constant(before))
            log_age[rows] = backup.best_log_age()
            stage = backup.outcomes(log_age[rows])
            log_risk[rows] = np.log(
                np.maximum(stage_cost(scaled, stage) / stage.discounting, 1e-300)
            )
            rows = rows[np.abs(log_risk[rows] - before) > 1e-7]
            if not len(rows):
                break
    return log_age, log_risk
