"""Solve on finer and finer grids until two of them agree."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from age_env._shared import Floats, positive_number, require_within
from baselines._bellman.axis import STENCIL, Axis
from baselines._bellman.c_layers import CLayers
from baselines._bellman.newton import rounding_error
from baselines._bellman.region import Region, highest_z
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.table import Grid, Table

LATER_STATES_FACTOR = 10

_MOST_TOLERANCE = 1e-2
_FIRST_LAYER_STEP = 0.055
# Every spacing shrinks at least this much, which cuts a smooth error more than sevenfold. So the
# change from one grid to the next overstates the error of the finer one.
_LEAST_SHRINK = 1.5
_MOST_SHRINK = 6.0
_MOST_NODES = 1500
_MOST_BELIEFS = 250_000
# Steps in z, and failures for each unit of 1 + c. Two grids can agree at the prior by chance.
_NEAR_PRIOR = np.array([(0, 0), (0.13, 0), (0.29, 0), (0, 0.5), (0.17, 1), (0, 3), (0, 10)])
_MOST_AGE_ROUNDS = 3


def checked_tolerance(tolerance: object, least: float = 1e-9) -> float:
    value = positive_number("tolerance", tolerance)
    require_within("tolerance", value, (least, _MOST_TOLERANCE), "Pass one within them.")
    return value


def first_grid(scaled: ScaledProblem, low: float, high: float) -> Grid:
    """Nodes crowd where the typical life nears 1 / discount_rate and the risk bends most."""
    k = scaled.shape
    z = np.linspace(low, high, 200)
    bend = math.lgamma(k + 1) + math.log(scaled.failure_cost)
    outside = np.maximum(np.maximum(-k - z, z - bend - 2 * k), 0)
    spacing = np.minimum(0.25 * math.sqrt(k) + 0.05 * outside, np.where(z < 0, 0.4 * k, 2.0))
    return Grid(Axis.spaced(z, spacing), CLayers(scaled.prior_c, _FIRST_LAYER_STEP), points=8)


def finer_grid(grid: Grid, excess: Floats, everywhere: bool = True) -> Grid | None:
    """Refine most where a cell's error is `excess` times too large.

    Returns None if the grid would be too large to solve on.
    """
    nodes = grid.axis.nodes
    # A kink's error falls with the spacing, a smooth one's with its sixth power: assume between.
    shrink = np.clip(excess ** (2 / STENCIL), _LEAST_SHRINK, _MOST_SHRINK)
    spacing = np.diff(nodes) / np.where(everywhere | (excess > 0.05), shrink, 1)
    at = np.linspace(nodes[:-1], nodes[1:], 4, endpoint=False).T.ravel()
    axis = Axis.spaced(np.r_[at, nodes[-1]], np.r_[spacing.repeat(4), spacing[-1]])
    layers = CLayers(grid.layers.c[0], grid.layers.step / _LEAST_SHRINK, grid.layers.least_exact)
    if axis.cells > _MOST_NODES or axis.cells * len(layers.c) > _MOST_BELIEFS:
        return None
    return Grid(axis, layers, min(grid.points + 2, 14))


@dataclass(frozen=True)
class Refined:
    """A table with its estimated relative errors: at the prior, and at the worst belief."""

    table: Table
    region: Region
    error: float
    later_error: float

    def holds(self, z: Floats, c: Floats, margin: float) -> np.ndarray:
        return self.table.grid.layers.holds(c) & (z >= self.region.floor(c, margin))

    def meets(self, tolerance: float) -> bool:
        return self.error <= tolerance and self.later_error <= LATER_STATES_FACTOR * tolerance


def refine(
    scaled: ScaledProblem,
    region: Region,
    tolerance: float,
    solve_on: Callable[[Grid, Table | None], Table],
    risk: Callable[[Table, Floats, Floats], Floats],
) -> Refined:
    """`solve_on(grid, last table)` solves on a grid; `risk(table, z, c)` answers from it."""
    table = solve_on(first_grid(scaled, region.axis_start, highest_z(scaled)), None)
    result = Refined(table, region, math.inf, math.inf)
    unsure_of_age, age_rounds = np.zeros(table.grid.axis.cells, bool), 0
    while not result.meets(tolerance) or (unsure_of_age.any() and age_rounds < _MOST_AGE_ROUNDS):
        age_rounds += result.meets(tolerance)
        inside, roughness = _roughness(table, region)
        # Once the prior is settled, only the rough places need more nodes.
        settled = result.error <= tolerance
        excess = roughness.max(axis=0) / (3 * tolerance)
        excess[unsure_of_age] = np.maximum(excess[unsure_of_age], 30)
        grid = finer_grid(table.grid, excess, everywhere=not settled)
        if grid is None:
            break
        coarse, table = table, solve_on(grid, table)
        z, c = _beliefs_to_compare(coarse, region, inside, roughness)
        change = np.abs(risk(coarse, z, c) / risk(table, z, c) - 1)
        error = change[: len(_NEAR_PRIOR)].max() + rounding_error(scaled, scaled.prior_z)
        error = max(error, result.error) if settled else error
        result = Refined(
            table, region, float(error), float(np.max(change - rounding_error(scaled, z)))
        )
        unsure_of_age = _cells_that_move_the_first_age(coarse, table, tolerance)
    return result


def _cells_that_move_the_first_age(coarse: Table, table: Table, tolerance: float) -> np.ndarray:
    """Where Q is flat, the first age needs a finer grid than the risk does, where it leads."""
    scaled, nodes = table.scaled, table.grid.axis.nodes
    before, after = (each.backup(*scaled.prior).best_log_age() for each in (coarse, table))
    # The risk is quadratic in the age's error.
    if np.isclose(before, after, rtol=0, atol=math.sqrt(tolerance) / 2):
        return np.zeros(len(nodes) - 1, bool)
    landing = table.backup(*scaled.prior).outcomes(np.minimum(before, after)).planned_z
    spots = np.array([landing, landing - math.log1p(1 / scaled.prior_c)])
    return (np.abs(np.arange(len(nodes) - 1) - table.grid.axis.cell(spots)) <= STENCIL).any(axis=0)


def _roughness(table: Table, region: Region) -> tuple[np.ndarray, Floats]:
    """Which cells reach into the region, and the interpolation error in those."""
    z, c = (array[:, 1:] for array in table.grid.beliefs)
    inside = z > region.floor(c)
    roughness = table.grid.axis.roughness(table.log_risk) - rounding_error(table.scaled, z)
    return inside, np.where(inside, np.maximum(roughness, 0), 0)


def _beliefs_to_compare(
    table: Table, region: Region, inside: np.ndarray, roughness: Floats
) -> tuple[Floats, Floats]:
    """Beliefs near the prior, in and below the roughest cells, and in a spread of the others."""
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
