"""Log risks on a grid of beliefs, and backups from them at any belief."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from age_env._shared import Floats, Menu
from baselines._bellman.backup import Backup
from baselines._bellman.curves import Curves
from baselines._bellman.grid import Grid
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stage import in_batches

# Beliefs times nodes in one batch: this bounds the memory of a query.
_BATCH = 200_000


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
    unsettled: Floats | float = 0.0  # how far each may be off because Newton's method gave up
    log_ages: Floats = field(default_factory=lambda: np.empty(0))  # those that a sweep set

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
        order, result = np.argsort(c, kind="stable"), np.empty(len(z))
        arrays = [array[order] for array in (z, c, *more)]
        result[order] = in_batches(lambda z, c, *more: job(self.backup(z, c), *more), arrays, size)
        return result

    def risk(self, z: Floats, c: Floats) -> Floats:
        """The least risk of one stage followed by this table."""
        return self.map(lambda backup: backup.risk(backup.best_log_age()), z, c)

    def age(self, z: Floats, c: Floats) -> Floats:
        """The age that attains `risk`, in the problem's units."""
        return self.scaled.age(self.map(Backup.best_log_age, z, c))

    def advantage(self, z: Floats, c: Floats, log_age: Floats) -> Floats:
        """Q - R, with the same interpolated R in both terms: its errors cancel over an episode."""
        return self.map(Backup.advantage, z, c, log_age)

    def menu_risks(self, menu: Menu, z: Floats, c: Floats) -> Floats:
        """Q for each belief (rows) and each action."""

        def risks(z: Floats, c: Floats) -> Floats:
            log_ages = self.scaled.menu_log_ages(menu, z, np.arange(menu.size)[:, None])
            return self.backup(z, c).rising_risks(log_ages)

        return in_batches(risks, (z, c), _BATCH // (4 * menu.size + 400), menu.size).T

    def sequence(
        self,
        count: float,
        negligible: float,
        fee: float = 0.0,
        log_stop_risk: Floats | float = np.inf,
    ) -> Iterator["Table"]:
        """`count` tables from this one on, each a backup of the last. Fewer if they settle."""
        (z, c), table, change = self.grid.beliefs, self, np.inf
        yield table
        # No later backup changes the table by more than the last one did.
        while (count := count - 1) > 0 and not count * change < negligible:
            log_risk = np.log(fee + table.risk(z.ravel(), c.ravel())).reshape(z.shape)
            log_risk = np.minimum(log_risk, log_stop_risk)
            change = np.abs(log_risk - table.log_risk).max()
            yield (table := Table(self.scaled, self.grid, log_risk))
