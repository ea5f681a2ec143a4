"""The log risk as a function of z, for each of a batch of beliefs."""

from typing import Protocol

import numpy as np

from baselines._solver.axis import Axis
from baselines._solver.model import Floats, Indices

# A failure can land a little below the axis, where the first polynomial still holds.
_OVERHANG = 0.2


class Future(Protocol):
    """The log risk after a stage. `rows` says from which belief of the batch each z came."""

    def value(self, z: Floats, rows: Indices) -> Floats: ...

    def value_and_slope(self, z: Floats, rows: Indices) -> tuple[Floats, Floats]: ...


def onto_axis(axis: Axis, z: Floats) -> Floats:
    return np.minimum(np.maximum(z, axis.nodes[0] - _OVERHANG), axis.nodes[-1])


class Curves:
    """Interpolated curves: one for the whole batch, or curve `which[row]` for each belief.

    Below the axis the curves go straight on. Above it the risk falls as exp(-z), its limit
    for an item that hardly ever fails.
    """

    def __init__(self, axis: Axis, coefficients: Floats, which: Indices | None = None) -> None:
        self._axis = axis
        self._powers = np.ascontiguousarray(coefficients.reshape(-1, coefficients.shape[-1]).T)
        self._starts = None if which is None else which * axis.cells

    @classmethod
    def through(cls, axis: Axis, values: Floats) -> "Curves":
        return cls(axis, axis.coefficients(values))

    def _locate(self, z: Floats, rows: Indices) -> tuple[Floats, Floats]:
        """The coefficients that hold at each z, and its distance from their origin."""
        nodes = self._axis.nodes
        cell = self._axis.cell(z)
        powers = self._powers.take(cell if self._starts is None else cell + self._starts[rows], 1)
        offset = z - nodes.take(cell)
        below, above = z < nodes[0] - _OVERHANG, z > nodes[-1]
        if below.any():
            powers[2:, below] = 0
        if above.any():
            width = nodes[-1] - nodes[-2]
            powers[0, above] = width ** np.arange(len(powers)) @ powers[:, above] + width
            powers[1, above], powers[2:, above] = -1, 0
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
