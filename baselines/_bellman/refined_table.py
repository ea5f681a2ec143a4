"""A table for a region of beliefs, refined until two grids agree all over it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from age_env._shared import Floats
from baselines._bellman.axis import STENCIL
from baselines._bellman.grid import Grid, finer_grid, first_grid
from baselines._bellman.newton import rounding_error
from baselines._bellman.refine import Errors, Refinement, warn_of_misses
from baselines._bellman.region import Region, highest_z
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.table import Table

# Solves on a grid, given the table from a coarser one if there is any.
Solve = Callable[[ScaledProblem, Grid, Table | None], Table]

_LATER_STATES_FACTOR = 10
# Steps in z, and failures for each unit of 1 + c. Two grids can agree at the prior by chance.
_NEAR_PRIOR = np.array([(0, 0), (0.13, 0), (0.29, 0), (0, 0.5), (0.17, 1), (0, 3), (0, 10)])
_MOST_AGE_ROUNDS = 3


class RefinedTable(Refinement[Grid, Table]):
    """`error` is the relative error of the risk at the prior."""

    def __init__(
        self, scaled: ScaledProblem, region: Region, tolerance: float, solve: Solve
    ) -> None:
        self.region, self._tolerance = region, tolerance
        self.error = self._later_error = math.inf
        self._unsure_of_age: np.ndarray | list[int] = []
        self._age_rounds = 0
        grid = first_grid(scaled, region.axis_start, highest_z(scaled))
        self.refine(grid, partial(solve, scaled))
        warn_of_misses(self.errors, "Pass a larger tolerance.")

    def holds(self, z: Floats, c: Floats, margin: float) -> np.ndarray:
        return self.table.grid.layers.holds(c) & (z >= self.region.floor(c, margin))

    def estimate(self, coarse: Table | None) -> Errors:
        table, scaled, tolerance = self.table, self.table.scaled, self._tolerance
        # The risk is quadratic in the age's error.
        age_change, age_tolerance = 0.0, math.sqrt(tolerance) / 2
        if coarse is not None:
            z, c = beliefs_to_compare(coarse, self.region)
            change = np.abs(coarse.risk(z, c) / table.risk(z, c) - 1)
            error = float(change[: len(_NEAR_PRIOR)].max() + rounding_error(scaled, scaled.prior_z))
            # Once the prior is settled, a new grid is no finer there, so its change adds up.
            self.error = error + self.error if self.error <= tolerance else error
            z_nodes, c_nodes = table.grid.beliefs
            unsettled = np.where(z_nodes >= self.region.floor(c_nodes), table.unsettled, 0)
            self._later_error = max(np.max(change - rounding_error(scaled, z)), unsettled.max())
            ages = sorted(each.backup(*scaled.prior).best_log_age()[0] for each in (coarse, table))
            age_change = 0.0 if ages[0] == ages[1] else ages[1] - ages[0]
            self._unsure_of_age = _cells_after(table, ages[0]) if age_change > age_tolerance else []
        return {
            "the error at the prior": (self.error, tolerance),
            "the error at later beliefs": (self._later_error, _LATER_STATES_FACTOR * tolerance),
            "the error of the first age": (age_change, age_tolerance),
        }

    def finer(self) -> Grid | None:
        # Once the prior is settled, only the rough places need more nodes.
        settled = self.error <= self._tolerance
        self._age_rounds += settled and self._later_error <= _LATER_STATES_FACTOR * self._tolerance
        if self._age_rounds > _MOST_AGE_ROUNDS:
            return None
        excess = roughness_within(self.table, self.region)[1].max(axis=0) / (3 * self._tolerance)
        excess[self._unsure_of_age] = np.maximum(excess[self._unsure_of_age], 30)
        return finer_grid(self.table.grid, excess, everywhere=not settled)


def _cells_after(table: Table, log_age: float) -> np.ndarray:
    """Where Q is flat, the first age needs a finer grid than the risk does, where it leads."""
    scaled, axis = table.scaled, table.grid.axis
    landing = table.backup(*scaled.prior).outcomes(np.array([log_age])).planned_z
    spots = np.array([landing, landing - math.log1p(1 / scaled.prior_c)])
    return (np.abs(np.arange(axis.cells) - axis.cell(spots)) <= STENCIL).any(axis=0)


def roughness_within(table: Table, region: Region) -> tuple[np.ndarray, Floats]:
    """Which cells reach into the region, and the interpolation error in those."""
    z, c = (array[:, 1:] for array in table.grid.beliefs)
    inside = z > region.floor(c)
    roughness = table.grid.axis.roughness(table.log_risk) - rounding_error(table.scaled, z)
    return inside, np.where(inside, np.maximum(roughness, 0), 0)


def beliefs_to_compare(table: Table, region: Region) -> tuple[Floats, Floats]:
    """Beliefs near the prior, in and below the roughest cells, and in a spread of the others."""
    inside, roughness = roughness_within(table, region)
    layer, cell = np.nonzero(inside)
    roughest = np.argsort(roughness[inside])[-80:]
    spread = np.linspace(0, len(cell) - 1, 150).astype(np.intp)
    chosen = np.concatenate([roughest, np.maximum(roughest - 3, 0), spread])
    nodes, layers, cell = table.grid.axis.nodes, table.grid.layers.c, cell[chosen]
    # Halfway to the next layer, where interpolation in c is worst.
    gaps = np.minimum(np.diff(layers, append=np.inf), layers)
    c = (layers + np.floor(gaps / 2 + 1e-6))[layer[chosen]]
    z = np.maximum((nodes[cell] + nodes[cell + 1]) / 2, region.floor(c))
    near_z = table.scaled.prior_z + _NEAR_PRIOR[:, 0]
    near_c = table.scaled.prior_c + np.ceil(_NEAR_PRIOR[:, 1] * (1 + table.scaled.prior_c))
    return np.concatenate([near_z, z]), np.concatenate([near_c, c])
