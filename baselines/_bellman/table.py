"""Log risks on a grid of beliefs, and backups from them at any belief."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from age_env._shared import Floats
from baselines._bellman.axis import Axis
from baselines._bellman.backup import Backup
from baselines._bellman.c_layers import CLayers
from baselines._bellman.curves import Curves
from baselines._bellman.scaled import ScaledProblem

# Beliefs times nodes in one batch: this bounds the memory of a query.
_BATCH = 200_000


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


def layer_backup(
    scaled: ScaledProblem, grid: Grid, index: int, planned: Floats, failed: Floats
) -> Backup:
    """The backup from a layer's nodes, given the log risks at its c and at c + 1."""
    axis = grid.axis
    c = np.full(len(axis.nodes), grid.layers.c[index])
    futures = Curves.through(axis, planned), Curves.through(axis, failed)
    return Backup(scaled, axis, axis.nodes, c, *futures, grid.points)


@dataclass(frozen=True)
class Table:
    scaled: ScaledProblem
    grid: Grid
    log_risk: Floats  # (layers, nodes)

    @cached_property
    def _coefficients(self) -> Floats:
        return self.grid.axis.coefficients(self.log_risk)

    def curves(self, c: Floats) -> Curves:
        distinct, which = np.unique(c, return_inverse=True)
        blend = self.grid.layers.blend(distinct)
        used = blend.any(axis=0)
        coefficients = np.tensordot(blend[:, used], self._coefficients[used], 1)
        return Curves(self.grid.axis, coefficients, which)

    def backup(self, z: Floats, c: Floats) -> Backup:
        grid = self.grid
        return Backup(self.scaled, grid.axis, z, c, self.curves(c), self.curves(c + 1), grid.points)

    def map(self, job: Callable[..., Floats], z: Floats, c: Floats, *more: Floats) -> Floats:
        """Run `job(backup, *more)` over flat arrays of beliefs, in batches of like c."""
        size = max(_BATCH // self.grid.axis.cells, 1)
        if 0 < len(z) <= size:
            return job(self.backup(z, c), *more)
        order = np.argsort(c, kind="stable")
        result = np.empty(len(z))
        for start in range(0, len(z), size):
            rows = order[start : start + size]
            result[rows] = job(self.backup(z[rows], c[rows]), *(array[rows] for array in more))
        return result
