"""Piecewise polynomial interpolation over uneven nodes."""

import numpy as np

from age_env._shared import Floats, Indices

STENCIL = 6
_OFFSETS = np.arange(STENCIL)[:, None]
# How fast the spacing may widen and narrow with z. Short steps lean on two nodes behind them, and
# where cells widen quickly that makes the ringing above a jump grow instead of fade.
_WIDENING = 0.08
_NARROWING = 0.25
# A failure can land a little below the axis, where the first polynomial still holds.
_OVERHANG = 0.2


def lagrange_weights(nodes: Floats, points: Floats) -> Floats:
    """The weight of each node (first axis) in the polynomial through them, at each point."""
    gaps = nodes[:, None] - nodes[None, :]
    own = np.eye(len(nodes), dtype=bool)[:, :, None]
    return np.where(own, 1.0, (points - nodes)[None] / np.where(own, 1.0, gaps)).prod(axis=1)


class Axis:
    """Nodes in z. Each cell takes the polynomial through the six nodes around it."""

    def __init__(self, nodes: Floats) -> None:
        self.nodes = nodes
        self.cells = len(nodes) - 1
        self._inner = nodes[1:-1]
        first = np.clip(np.arange(self.cells) - (STENCIL // 2 - 1), 0, len(nodes) - STENCIL)
        self._stencils = first + _OFFSETS
        self._stencil_nodes = nodes[self._stencils]
        widths = np.diff(nodes)
        scaled = ((self._stencil_nodes - nodes[:-1]) / widths).T
        powers = np.arange(STENCIL)
        inverse = np.linalg.inv(scaled[:, :, None] ** powers)
        self._to_powers = inverse / (widths[:, None] ** powers)[:, :, None]
        self.padded_edges = np.r_[nodes[0] - _OVERHANG, nodes[1:]]
        self.padded_origins = np.r_[nodes[0], nodes]
        self.last_width_powers = widths[-1] ** powers
        self._barycentric = np.ascontiguousarray(self._to_powers[:, -1].T)

    @classmethod
    def spaced(cls, at: Floats, spacing: Floats) -> "Axis":
        """Nodes from at[0] to at[-1], about as far apart as `spacing` allows at each point."""
        rising = np.minimum.accumulate(spacing - _WIDENING * at) + _WIDENING * at
        falling = np.minimum.accumulate((spacing + _NARROWING * at)[::-1])[::-1] - _NARROWING * at
        spacing = np.minimum(rising, falling)
        count = np.r_[0, np.cumsum(np.diff(at) * 2 / (spacing[1:] + spacing[:-1]))]
        cells = max(int(np.ceil(count[-1])), 2 * STENCIL)
        return cls(np.interp(np.linspace(0, count[-1], cells + 1), count, at))

    def cell(self, z: Floats) -> Indices:
        return self._inner.searchsorted(z, "right")

    def coefficients(self, values: Floats) -> Floats:
        """Turn (..., nodes) into (..., cells, powers), about each cell's left node."""
        left = values[..., :-1]
        # Differences keep the rounding error small where cells are narrow.
        rises = values[..., self._stencils.T] - left[..., None]
        coefficients = np.einsum("cpj,...cj->...cp", self._to_powers, rises)
        coefficients[..., 0] = left
        return coefficients

    def weights(self, z: Floats) -> tuple[Indices, Floats]:
        """The nodes that the value at each z depends on, and by how much."""
        z = np.minimum(np.maximum(z, self.padded_edges[0]), self.nodes[-1])
        cell = self.cell(z)
        gaps = z - self._stencil_nodes.take(cell, axis=1)
        weights = self._barycentric.take(cell, axis=1)
        before, after = gaps[0], gaps[-1]
        for index in range(1, STENCIL):
            weights[index] *= before
            weights[-1 - index] *= after
            before, after = before * gaps[index], after * gaps[-1 - index]
        return self._stencils.take(cell, axis=1), weights

    def roughness(self, values: Floats) -> Floats:
        """Estimate the interpolation error in each cell, from the next divided difference."""
        leading = self.coefficients(values)[..., -1]
        inner = slice(STENCIL // 2 - 1, self.cells - STENCIL // 2 + 1)
        spans = self.nodes[STENCIL:] - self.nodes[:-STENCIL]
        next_order = np.abs(np.diff(leading[..., inner])) / spans
        edges = [(0, 0)] * (values.ndim - 1) + [(STENCIL // 2, STENCIL // 2)]
        padded = np.pad(next_order, edges, mode="edge")
        middles = (self.nodes[1:] + self.nodes[:-1]) / 2
        reach = np.abs(middles - self._stencil_nodes).prod(axis=0)
        return np.maximum(padded[..., 1:], padded[..., :-1]) * reach
