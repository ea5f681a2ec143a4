"""How the risk at the prior flows through a table, and what the grid leaves unresolved of it.

With jumps, two grids can agree by chance. So we also weigh the roughness of one grid by how much
of the risk at the prior flows through each place, which one pass up the layers finds.
"""

from dataclasses import dataclass

import numpy as np

from age_env._shared import Floats
from baselines._bellman.axis import Axis
from baselines._bellman.backup import Backup
from baselines._bellman.jacobian import solve_linearised
from baselines._bellman.newton import extrapolating_nodes
from baselines._bellman.stage import Outcomes, sum_by
from baselines._bellman.table import Table, layer_backup

# A jump may lie anywhere in its cell, which makes up to three times its roughness.
JUMP_FACTOR = 3.0
_NEGLIGIBLE_FLOW = 1e-10


@dataclass(frozen=True)
class FirstStages:
    """The stages before the first failure, in which an episode visits a fixed chain of beliefs.

    A policy's jump gives the risk a jump at every belief whose chain meets it. Failures average
    over those, but the chain from the prior does not, so interpolating along it would be the
    largest error.
    """

    z: Floats
    c: Floats
    log_ages: Floats
    reached: Floats  # the discounted chance of each stage

    def risk(self, table: Table) -> float:
        """The risk at the prior, with the table for all that follows these stages."""
        backup = table.backup(self.z, self.c)
        return float(backup.level()[0] + self.reached @ backup.advantage(self.log_ages))


def grid_error(table: Table, first: FirstStages) -> tuple[Floats, float, Floats, Floats]:
    """The relative error of the risk at the prior: through each cell in z, and through c.

    Then the flow into each node, and the part of it that goes on to the next failure.
    """
    axis, layers, log_risk = table.grid.axis, table.grid.layers, table.log_risk
    in_z, in_c = np.zeros(axis.cells), 0.0
    inflow, passing = np.zeros((2, *log_risk.shape))

    def follow(
        index: int, origin: Floats, stage: Outcomes, planned: Floats, failed: Floats
    ) -> None:
        """Pass the flow that leaves a layer on to the next ones, and charge it for its errors."""
        nonlocal in_z, in_c
        weights = layers.after_failure(index)
        after = slice(index, index + len(weights))
        outflow = _at_nodes(axis, stage.failure_z, failed)
        inflow[after][1:] += weights[1:, None] * outflow
        in_c += float(np.abs(outflow) @ layers.after_failure_error(index, log_risk))
        roughness = axis.roughness(np.stack([log_risk[index], weights @ log_risk[after]]))
        in_z += roughness[0] * _in_cells(axis, origin[stage.planned_rows], stage.planned_z, planned)
        in_z += roughness[1] * _in_cells(axis, origin[stage.rows], stage.failure_z, failed)

    backup = table.backup(first.z, first.c)
    stage, planned, failed = _shares(backup, first.log_ages, first.reached / first.risk(table))
    # All but the last lead to the next of the first stages, not to the table.
    planned *= (np.arange(len(first.z)) == len(first.z) - 1)[stage.planned_rows]
    inflow[0] = _at_nodes(axis, stage.planned_z, planned)
    inflow[0] += layers.after_failure(0)[0] * _at_nodes(axis, stage.failure_z, failed)
    follow(0, np.full(len(first.z), -np.inf), stage, planned, failed)

    z = axis.nodes
    for index in range(len(layers.c)):
        if np.abs(inflow[index:]).sum() < _NEGLIGIBLE_FLOW:
            break
        scale = np.where(extrapolating_nodes(table.grid, index), 0, np.exp(-log_risk[index]))
        weights = layers.after_failure(index)
        own, after = weights[0], weights @ log_risk[index : index + len(weights)]
        backup = layer_backup(table.scaled, table.grid, index, log_risk[index], after)
        stage, planned, failed = _shares(backup, table.log_ages[index], scale)
        passing[index] = stage.total(failed) / np.maximum(1 - stage.planned_total(planned), 1e-300)
        visits = solve_linearised(
            axis, stage, planned, own * failed if own else None, inflow[index], transposed=True
        )
        in_c += float(np.abs(visits) @ np.broadcast_to(table.unsettled, log_risk.shape)[index])
        follow(index, z, stage, visits[stage.planned_rows] * planned, visits[stage.rows] * failed)
    return JUMP_FACTOR * in_z, float(in_c), inflow, passing


def _shares(backup: Backup, log_ages: Floats, scale: Floats) -> tuple[Outcomes, Floats, Floats]:
    stage = backup.outcomes(log_ages)
    planned, failed = backup.futures(stage, np.arange(len(scale)))
    return (
        stage,
        stage.planned_weight * planned * scale[stage.planned_rows],
        stage.failure_weight * failed * scale[stage.rows],
    )


def _at_nodes(axis: Axis, z: Floats, flow: Floats) -> Floats:
    nodes, weights = axis.weights(z.ravel())
    return sum_by(nodes.ravel(), (weights * flow.ravel()).ravel(), len(axis.nodes))


def _in_cells(axis: Axis, origin: Floats, z: Floats, flow: Floats) -> Floats:
    """A short step from a node meets only that part of its cell's error."""
    cell = axis.cell(z)
    part = np.minimum(3 * np.abs(z - origin) / np.diff(axis.nodes)[cell], 1)
    return sum_by(cell.ravel(), np.abs(flow * part).ravel(), axis.cells)
