"""The beliefs at which the risk is stored: a first grid, and finer ones."""

import math
from dataclasses import dataclass

import numpy as np

from age_env._shared import Floats
from baselines._bellman.axis import STENCIL, Axis
from baselines._bellman.c_layers import CLayers
from baselines._bellman.scaled import ScaledProblem

_FIRST_LAYER_STEP = 0.055
# Every spacing shrinks at least this much, which cuts a smooth error more than sevenfold. So the
# change from one grid to the next overstates the error of the finer one.
_LEAST_SHRINK = 1.5
_MOST_SHRINK = 6.0
_MOST_NODES = 1500
_MOST_BELIEFS = 250_000


@dataclass(frozen=True)
class Grid:
    axis: Axis
    layers: CLayers
    points: int  # of quadrature, in each panel

    @property
    def size(self) -> int:
        return len(self.layers.c) * len(self.axis.nodes)

    @property
    def beliefs(self) -> tuple[Floats, Floats]:
        """z and c at every node, as (layers, nodes) arrays."""
        z, c = np.meshgrid(self.axis.nodes, self.layers.c)
        return z, c


def first_grid(scaled: ScaledProblem, low: float, high: float) -> Grid:
    """Nodes crowd where the typical life nears 1 / discount_rate and the risk bends most."""
    k = scaled.shape
    z = np.linspace(low, high, 200)
    bend = math.lgamma(k + 1) + math.log(scaled.failure_cost)
    outside = np.maximum(np.maximum(-k - z, z - bend - 2 * k), 0)
    spacing = np.minimum(0.25 * math.sqrt(k) + 0.05 * outside, np.where(z < 0, 0.4 * k, 2.0))
    return Grid(Axis.spaced(z, spacing), CLayers(scaled.prior_c, _FIRST_LAYER_STEP), points=8)


def finer_grid(
    grid: Grid, excess: Floats, everywhere: bool = True, least_exact: int = 0
) -> Grid | None:
    """Refine most where a cell's error is `excess` times too large.

    The first `least_exact` counts of failures each get a layer. Returns None if the grid would be
    too large to solve on.
    """
    # A kink's error falls with the spacing, a smooth one's with its sixth power: assume between.
    shrink = np.clip(excess ** (2 / STENCIL), _LEAST_SHRINK, _MOST_SHRINK)
    shrink = np.where(everywhere | (excess > 0.05), shrink, 1)
    least_exact = max(least_exact, grid.layers.least_exact)
    layers = CLayers(grid.layers.c[0], grid.layers.step / _LEAST_SHRINK, least_exact)
    return shrunk_grid(grid.axis, shrink, layers, min(grid.points + 2, 14))


def shrunk_grid(axis: Axis, shrink: Floats, layers: CLayers, points: int) -> Grid | None:
    """Each cell of `axis` becomes `shrink` cells, unless the grid would be too large."""
    nodes, spacing = axis.nodes, np.diff(axis.nodes) / shrink
    at = np.linspace(nodes[:-1], nodes[1:], 4, endpoint=False).T.ravel()
    axis = Axis.spaced(np.r_[at, nodes[-1]], np.r_[spacing.repeat(4), spacing[-1]])
    if axis.cells > _MOST_NODES or axis.cells * len(layers.c) > _MOST_BELIEFS:
        return None
    return Grid(axis, layers, points)
