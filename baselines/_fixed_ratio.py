"""The best s for the policy that always takes the age min_age + s × typical life.

The risk is not unimodal in s: it can dip, rise, and fall again towards s = ∞. So a scan finds every
dip, each is refined, and the best is compared with 0 and ∞. On a menu that follows the belief, the
ratios on either side of each are compared.
"""

import math
from functools import cache, lru_cache, partial

import numpy as np
from scipy.optimize import minimize_scalar

from age_env._shared import Floats, Menu
from baselines._bellman.grid import Grid, finer_grid, first_grid
from baselines._bellman.newton import Rules
from baselines._bellman.region import Region, highest_z
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stage import longest_age
from baselines._bellman.sweep import sweep

_SCAN_STEP = 0.4  # in asinh(w / 2)
_ZOOM = 2e-3  # the share of a dip's width to which its lowest point is found
_SLOW_PACE = 5e-3  # discount_rate × typical life: below it the first grid's errors pile up
_TIE = 1e-6  # in log risk


def ratio_log_age(ratio: float, scaled: ScaledProblem, z: Floats, c: Floats) -> Floats:
    log_ratio = math.log(ratio) if ratio else -math.inf
    return np.logaddexp(scaled.log_min_age, log_ratio + z / scaled.shape)


@lru_cache(maxsize=64)
def best_ratio(scaled: ScaledProblem, menu: Menu | None) -> float:
    grid = first_grid(scaled, Region.reached_from(*scaled.prior).axis_start, highest_z(scaled))
    if scaled.prior_z < scaled.shape * math.log(_SLOW_PACE):
        grid = finer_grid(grid, np.ones(grid.axis.cells)) or grid
    log_risk = cache(partial(_log_risk, scaled, grid))
    candidates, scan = [math.inf, 0.0], _scan(scaled)
    for before, ratio, after in zip([0.0, *scan], scan, scan[1:], strict=False):
        if max(abs(log_risk(each) - log_risk(math.inf)) for each in (before, ratio)) < _TIE:
            break  # from here on, next to no part lasts until the age
        if log_risk(ratio) <= min(log_risk(before), log_risk(after)):
            zoom = {"xatol": _ZOOM * (after - before)}
            candidates.append(minimize_scalar(log_risk, bounds=(before, after), options=zoom).x)
    if menu and menu.follows_belief:
        above = menu.ratios.searchsorted(candidates)
        candidates = menu.ratios[np.r_[above, np.maximum(above - 1, 0)]].tolist()
    least = min(map(log_risk, candidates))
    return next(float(ratio) for ratio in candidates if log_risk(ratio) < least + _TIE)


def _scan(scaled: ScaledProblem) -> list[float]:
    """0, and then steps in w = shape × log(s), in which all shapes have dips of like width.

    They run from below the least w that a known rate calls for, to an age that discounting hides.
    """
    k = scaled.shape
    low = -math.log(k * scaled.failure_cost) - 1
    high = max(k * math.log(longest_age(k)) - scaled.prior_z, 0) + 5
    steps = np.arange(math.asinh(low / 2), math.asinh(high / 2) + _SCAN_STEP, _SCAN_STEP)
    return [0.0, *np.exp(2 * np.sinh(steps) / k)]


def _log_risk(scaled: ScaledProblem, grid: Grid, ratio: float) -> float:
    log_age = partial(ratio_log_age, ratio, scaled)
    table = sweep(scaled, grid, None, 1e-3, Rules(log_age(*grid.beliefs)))
    return math.log(table.backup(*scaled.prior).risk(log_age(*scaled.prior))[0])
