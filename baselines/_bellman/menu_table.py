"""The table of a menu's optimum, whose risk has a kink wherever the best action changes.

No grid of a fair size is right next to every kink, and two grids can agree by chance. But an
episode passes many kinks, and their errors have either sign. So we weigh each cell's roughness by
the risk that flows through it, and add those as independent errors.
"""

import math
from dataclasses import fields
from functools import cached_property, partial

import numpy as np
from scipy.ndimage import maximum_filter1d

from age_env._shared import Floats, Indices, Menu
from baselines._bellman.backup import Backup
from baselines._bellman.c_layers import CLayers
from baselines._bellman.flow import FirstStages, grid_error
from baselines._bellman.grid import Grid, shrunk_grid
from baselines._bellman.refine import Errors
from baselines._bellman.refined_table import RefinedTable, Solve
from baselines._bellman.region import Region
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.table import Table

_LEAST_SHRINK, _MOST_SHRINK = 1.5, 5.0
_MOST_GRIDS = 8
_NARROW = 0.05  # the share of a menu within which Q has one dip
_SAME_AGE = 1e-6
_AIM = 0.5  # the share of the tolerance that the next grid may lose in z


class MenuTable(Table):
    """Finds the best action from those at the nodes around a belief, and searches only where
    they are far apart. That is ten times quicker, and scoring needs it at every step. An
    action that is best only inside one cell is missed, and gains about the table's error."""

    @property
    def _menu(self) -> Menu:
        assert self.scaled.menu
        return self.scaled.menu

    @cached_property
    def _actions(self) -> Indices:
        return self.scaled.menu_actions(self._menu, self.grid.axis.nodes, self.log_ages)

    def best_log_age(self, z: Floats, c: Floats) -> Floats:
        layers, cell = self.grid.layers.around(c), self.grid.axis.cell(z)
        corners = self._actions[layers[:, None], [cell, cell + 1]]
        least, most = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
        best = self.scaled.menu_log_ages(self._menu, z, least)
        far = most - least > max(_NARROW * self._menu.size, 1)
        if (near := (most > least) & ~far).any():
            best[near] = self.map(self._best_between, z[near], c[near], least[near], most[near])
        if far.any():
            best[far] = self.map(Backup.best_log_age, z[far], c[far])
        return best

    def _best_between(self, backup: Backup, least: Indices, most: Indices) -> Floats:
        log_ages = partial(self.scaled.menu_log_ages, self._menu, backup.z)
        while (wide := most - least > 1).any():
            middle = (least + most) // 2
            rising = backup.rises(log_ages(middle))
            most, least = np.where(wide & rising, middle, most), np.where(rising, least, middle)
        shorter, longer = log_ages(least), log_ages(most)
        return np.where(backup.advantage(shorter) < backup.advantage(longer), shorter, longer)

    def risk(self, z: Floats, c: Floats) -> Floats:
        return self.map(Backup.risk, z, c, self.best_log_age(z, c))

    def age(self, z: Floats, c: Floats) -> Floats:
        return self.scaled.age(self.best_log_age(z, c))

    def advantage(self, z: Floats, c: Floats, log_age: Floats) -> Floats:
        """Q minus the least Q, so that the best action gets exactly 0."""

        def gap(backup: Backup, log_age: Floats, best: Floats) -> Floats:
            return np.maximum(backup.advantage(log_age) - backup.advantage(best), 0)

        best, gaps = self.best_log_age(z, c), np.zeros(len(z))
        if (worse := ~np.isclose(log_age, best, rtol=0, atol=_SAME_AGE)).any():
            gaps[worse] = self.map(gap, z[worse], c[worse], log_age[worse], best[worse])
        return gaps


class RefinedOnMenu(RefinedTable):
    def __init__(
        self, scaled: ScaledProblem, region: Region, tolerance: float, solve: Solve
    ) -> None:
        self._grids = 0
        super().__init__(scaled, region, tolerance, solve)
        self.table = MenuTable(*(getattr(self.table, each.name) for each in fields(Table)))

    def estimate(self, coarse: Table | None) -> Errors:
        table, prior = self.table, self.table.scaled.prior
        first = FirstStages(prior[0], prior[1], table.backup(*prior).best_log_age(), np.ones(1))
        in_z, in_c, _, _ = grid_error(table, first)
        self._in_z, self._in_c, self._grids = 1.5 * in_z, 2 * in_c, self._grids + 1
        # The change is mostly the coarser grid's error. It shows kinks that lie too close
        # together to count as roughness.
        change = math.inf if coarse is None else abs(coarse.risk(*prior)[0] / first.risk(table) - 1)
        self.error = float(np.linalg.norm(self._in_z) + self._in_c + change / 10)
        return {"the error at the prior": (self.error, self._tolerance)}

    def finer(self) -> Grid | None:
        if self._grids == _MOST_GRIDS or not np.isfinite(self._in_z).all():
            return None
        grid, layers = self.table.grid, self.table.grid.layers
        # A kink's error falls with the square of the spacing. The cube root needs few nodes.
        shrink = maximum_filter1d(self._in_z + 1e-30, 3) ** (1 / 3)
        left = np.linalg.norm(self._in_z / shrink**2)
        shrink *= max(math.sqrt(left / (_AIM * self._tolerance)), _LEAST_SHRINK / shrink.max())
        if self._in_c > self._tolerance / 4:
            layers = CLayers(layers.c[0], layers.step / _LEAST_SHRINK)
        return shrunk_grid(grid.axis, np.clip(shrink, 1, _MOST_SHRINK), layers, grid.points)
