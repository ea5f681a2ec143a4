"""The log risk as a function of z, for each of a batch of beliefs.

`rows` says from which belief of the batch each z came.
"""

import numpy as np

from age_env._shared import Floats, Indices
from baselines._bellman.axis import STENCIL, Axis


class Curves:
    """Interpolated curves: one for the whole batch, or curve `which[row]` for each belief.

    Below the axis the curves go straight on. Above it the risk falls as exp(-z), its limit
    for a part that hardly ever fails.
    """

    def __init__(self, axis: Axis, coefficients: Floats, which: Indices | None = None) -> None:
        self._axis = axis
        # One more cell at each end holds the straight continuation.
        by_power = coefficients.reshape(-1, axis.cells, STENCIL).transpose(2, 0, 1)
        powers = np.zeros((STENCIL, by_power.shape[1], axis.cells + 2))
        powers[..., 1:-1] = by_power
        powers[:2, :, 0] = by_power[:2, :, 0]
        powers[0, :, -1], powers[1, :, -1] = axis.last_width_powers @ by_power[..., -1], -1
        self._powers = powers.reshape(STENCIL, -1)
        self._starts = None if which is None else which * (axis.cells + 2)

    @classmethod
    def through(cls, axis: Axis, values: Floats) -> "Curves":
        return cls(axis, axis.coefficients(values))

    def _locate(self, z: Floats, rows: Indices) -> tuple[Floats, Floats]:
        """The coefficients that hold at each z, and its distance from their origin."""
        cell = self._axis.padded_edges.searchsorted(z, "right")
        powers = self._powers.take(cell if self._starts is None else cell + self._starts[rows], 1)
        offset = z - self._axis.padded_origins.take(cell)
        return powers, offset

    def value(self, z: Floats, rows: Indices) -> Floats:
        powers, offset = self._locate(z, rows)
        value = powers[-1]
        for coefficient in powers[-2::-1]:
            value *= offset
            value += coefficient
        return value

    def value_and_slope(self, z: Floats, rows: Indices) -> tuple[Floats, Floats]:
        powers, offset = self._locate(z, rows)
        slope = powers[-1]
        value = slope * offset + powers[-2]
        for coefficient in powers[-3::-1]:
            slope = slope * offset + value
            value = value * offset + coefficient
        return value, slope


class Constant:
    """A future that does not depend on what the stage teaches: one log risk for each belief."""

    def __init__(self, values: Floats) -> None:
        self._values = values

    def value(self, z: Floats, rows: Indices) -> Floats:
        return np.broadcast_to(self._values[rows], z.shape)

    def value_and_slope(self, z: Floats, rows: Indices) -> tuple[Floats, Floats]:
        return self.value(z, rows), np.zeros(z.shape)
