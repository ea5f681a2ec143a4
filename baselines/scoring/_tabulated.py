"""A policy of (b, c) as a table, for simulations that ask for millions of ages."""

import math

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import gammainccinv

from age_env._shared import Codec, Floats, Mask
from baselines._policies import Policy

_COLUMNS = 400
# Every small count of failures has a row. Later one more failure hardly moves the age.
_FAILURES = np.r_[0:48, np.geomspace(48, 1e6, 72).round()]
_MOST_BEND = 2e-3  # in log(age); linear interpolation is off by an eighth of it


class Tabulated:
    """Interpolates log(age) over log(b / c) and c where it is smooth, else asks the policy.

    So it never interpolates across a jump to infinity.
    """

    def __init__(self, policy: Policy, codec: Codec, any_true_shape: bool = False) -> None:
        problem = codec.problem
        self._policy, self._prior_c = policy, problem.prior_c
        at_prior = math.log(problem.prior_b / problem.prior_c)
        most_above_mean = math.log(gammainccinv(problem.prior_c, 1e-6) / problem.prior_c)
        # Under a lower true shape a high rate shortens lives more, and the belief follows them.
        self._low = at_prior - (most_above_mean + 1) * (problem.shape if any_true_shape else 1)
        high = max(problem.shape * math.log(codec.end), at_prior) + 5
        nodes, self._step = np.linspace(self._low, high, _COLUMNS, retstep=True)
        c = problem.prior_c + _FAILURES[:, None]
        b = c * np.exp(nodes)
        ages = codec.ages(np.ravel(policy(b, c, 0.0)), b, c + 0 * b).reshape(b.shape)
        # NaN stands for "never": it spreads through the interpolation, and is never straight.
        self._log_ages = np.log(np.where(np.isinf(ages), np.nan, ages))
        straight = np.pad(abs(np.diff(self._log_ages, 2)) < _MOST_BEND, ((0, 0), (1, 1)))
        self._known = _at_all_corners(straight) | _at_all_corners(np.isinf(ages))
        self._known[:, [0, -1]] = False  # beliefs beyond the table land in these cells

    def __call__(self, b: Floats, c: Floats, t: Floats) -> Floats:
        down = np.interp(c - self._prior_c, _FAILURES[:-1], np.arange(len(_FAILURES) - 1))
        across = ((np.log(b / c) - self._low) / self._step).clip(0, _COLUMNS - 1.5)
        ages = np.exp(map_coordinates(self._log_ages, [down, across], order=1))
        ages[np.isnan(ages)] = np.inf
        unknown = ~self._known[down.astype(np.intp), across.astype(np.intp)]
        if unknown.any():
            ages[unknown] = self._policy(b[unknown], c[unknown], t[unknown])
        return ages


def _at_all_corners(nodes: Mask) -> Mask:
    return nodes[:-1, :-1] & nodes[:-1, 1:] & nodes[1:, :-1] & nodes[1:, 1:]
