"""The best s for the policy that always takes the age min_age + s × typical life.

The risk is not unimodal in s: it can dip, rise, and fall again towards s = ∞. So a scan finds every
dip, each is refined, and the best is compared with 0 and ∞. The variable is w = shape × log(s), in
which a dip is about equally wide for every shape.
"""

import math
from functools import lru_cache, partial

import numpy as np
from scipy.optimize import minimize_scalar

from age_env._shared import Floats
from baselines._bellman.newton import Rules
from baselines._bellman.refine import first_grid
from baselines._bellman.region import Region, highest_z
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stage import longest_age
from baselines._bellman.sweep import sweep
from baselines._bellman.table import Grid

_SCAN_STEP = 0.4  # in asinh(w / 2)
_W_TOLERANCE = 3e-3  # the risk is off by about its square
_TIE = 1e-6  # in log risk: what the grid can tell apart


def ratio_log_age(log_ratio: float, scaled: ScaledProblem, z: Floats, c: Floats) -> Floats:
    return np.logaddexp(scaled.log_min_age, log_ratio + z / scaled.shape)


@lru_cache(maxsize=64)
def best_log_ratio(scaled: ScaledProblem) -> float:
    grid = first_grid(scaled, Region.reached_from(*scaled.prior).axis_start, highest_z(scaled))
    log_risk = partial(_log_risk, scaled, grid)
    scan = _scan(scaled)
    values = np.array([log_risk(w) for w in scan])
    best, least = math.inf, log_risk(math.inf)
    # Flat stretches, where the age hardly matters, hold no dips.
    slopes = np.diff(values)
    for at in np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] > _TIE / 10)) + 1:
        dip = minimize_scalar(
            log_risk,
            bounds=scan[[at - 1, at + 1]],
            method="bounded",
            options={"xatol": _W_TOLERANCE},
        )
        if dip.fun < least - _TIE:
            best, least = float(dip.x), dip.fun
    if log_risk(-math.inf) < least - _TIE:
        best = -math.inf
    return best / scaled.shape


def _scan(scaled: ScaledProblem) -> Floats:
    """From a hundredth of the least age that can pay, to an age that discounting hides."""
    k = scaled.shape
    low = -math.log(k * scaled.failure_cost) - k * math.log(100)
    high = max(k * math.log(longest_age(k)) - scaled.prior_z, 0) + 5
    return 2 * np.sinh(
        np.arange(math.asinh(low / 2), math.asinh(high / 2) + _SCAN_STEP, _SCAN_STEP)
    )


def _log_risk(scaled: ScaledProblem, grid: Grid, w: float) -> float:
    log_age = partial(ratio_log_age, w / scaled.shape, scaled)
    table = sweep(scaled, grid, 1e-4, Rules(log_age(*grid.beliefs)))
    return math.log(table.backup(*scaled.prior).risk(log_age(*scaled.prior))[0])
