"""The values of c at which the risk is stored.

The first layers are the prior's c plus 0, 1, 2, ... failures. After them one failure changes so
little that the risk is smooth in c. There the layers are even in c^(-1/4), up to the known-rate
limit, and the risk between them is a polynomial in that variable. So their number does not grow
with the horizon.
"""

import math

import numpy as np

from age_env._shared import Floats, Indices
from baselines._bellman.axis import STENCIL, lagrange_weights

KNOWN_RATE_C = 1e15
_POWER = -0.25
_LATTICE_SLACK = 1e-6


class CLayers:
    def __init__(self, first_c: float, step: float, least_exact: int = 0) -> None:
        self.step, self.least_exact = step, least_exact
        # Smooth layers start where they would be more than one failure apart.
        self.exact = max(math.ceil((0.3 / step) ** 0.8 - first_c), least_exact)
        self.smooth_from = first_c + self.exact
        start = self.smooth_from**_POWER
        # A finer step must always add layers, or two grids would share their error.
        count = max(math.ceil(max(start, 0.3) / step), STENCIL)
        smooth = (start * np.arange(count - 1, 0, -1) / count) ** (1 / _POWER)
        # Whole numbers of failures, so that a policy is asked only about a c that can occur.
        failures = np.union1d(np.arange(self.exact + 1), (smooth - first_c).round())
        self.c = np.append(first_c + failures, KNOWN_RATE_C)

    def holds(self, c: Floats) -> np.ndarray:
        """Whether each c is on an exact layer or among the smooth ones."""
        failures = c - self.c[0]
        on_lattice = (np.abs(failures - failures.round()) < _LATTICE_SLACK) & (failures > -0.5)
        return on_lattice | (failures >= self.exact)

    def around(self, c: Floats) -> Indices:
        """The layers below and above each c, as two rows. They are the same for a c on a layer."""
        below = self.c.searchsorted(c + _LATTICE_SLACK, "right") - 1
        return np.array([below, self.c.searchsorted(c - _LATTICE_SLACK)])

    def blend(self, c: Floats) -> Floats:
        """The weight of each layer (columns) in the risk at each c (rows)."""
        blend = np.zeros((len(c), len(self.c)))
        failures = c - self.c[0]
        exact = failures < self.exact - 0.5
        blend[exact, failures[exact].round().astype(np.intp)] = 1
        rows = np.flatnonzero(~exact)
        if len(rows):
            centred = self.c.searchsorted(c[rows]) - STENCIL // 2
            stencils = np.clip(centred, self.exact, len(self.c) - STENCIL)
            stencils = stencils + np.arange(STENCIL)[:, None]
            blend[rows, stencils] = lagrange_weights(self.c[stencils] ** _POWER, c[rows] ** _POWER)
        return blend

    def after_failure(self, index: int) -> Floats:
        """The weights of layer `index` and of those after it in the risk at its c + 1."""
        if index < self.exact:
            return np.array([0.0, 1.0])
        return self._through(self.c[index : index + STENCIL], self.c[index] + 1)

    def guess(self, index: int) -> Floats:
        """The weights of the layers after `index` in a first guess at it."""
        return self._through(self.c[index + 1 : index + 5], self.c[index])

    def after_failure_error(self, index: int, values: Floats) -> Floats:
        """How much the values at c + 1 change when the polynomial is of one degree less."""
        weights = self.after_failure(index)
        if index < self.exact or len(weights) == 1:
            return np.zeros(values.shape[1])
        weights[:-1] -= self._through(self.c[index : index + len(weights) - 1], self.c[index] + 1)
        return np.abs(weights @ values[index : index + len(weights)])

    @staticmethod
    def _through(layers: Floats, c: float) -> Floats:
        # Too few layers cannot fit the leading term, 1 / c, in the usual variable.
        power = _POWER if len(layers) > 4 else 2 * _POWER
        return lagrange_weights(layers[:, None] ** power, np.array([c**power]))[:, 0]
