"""Log risks on a grid of beliefs, and backups from them at any belief."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from baselines._solver.axis import Axis
from baselines._solver.backup import Backup
from baselines._solver.curves import Curves
from baselines._solver.layers import Layers
from baselines._solver.model import Floats, Model

# Beliefs times nodes in one batch: this bounds the memory of a query.
_BATCH = 200_000


@dataclass(frozen=True)
class Grid:
    axis: Axis
    layers: Layers
    points: int  # of quadrature, in each panel

    @property
    def size(self) -> int:
        return len(self.layers.c) * len(self.axis.nodes)

    @property
    def beliefs(self) -> tuple[Floats, Floats]:
        """z and c at every node, as (layers, nodes) arrays."""
        z, c = np.meshgrid(self.axis.nodes, self.layers.c)
        return z, c


@dataclass(frozen=True)
class Table:
    model: Model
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
        return Backup(self.model, grid.axis, z, c, self.curves(c), self.curves(c + 1), grid.points)

    def layer_backup(self, index: int) -> Backup:
        """The backup from a layer's nodes, exactly as the sweep makes it."""
        axis, layers = self.grid.axis, self.grid.layers
        weights = layers.after_failure(index)
        failed = weights @ self.log_risk[index : index + len(weights)]
        futures = Curves.through(axis, self.log_risk[index]), Curves.through(axis, failed)
        c = np.full(len(axis.nodes), layers.c[index])
        return Backup(self.model, axis, axis.nodes, c, *futures, self.grid.points)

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
