"""The Bellman equation in one layer of c, solved by Newton's method.

Where the age is the minimiser, Newton's method is policy iteration.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from age_env._shared import Floats, Indices
from baselines._bellman.axis import Axis
from baselines._bellman.backup import Backup, best_of
from baselines._bellman.grid import Grid
from baselines._bellman.jacobian import solve_linearised
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stage import Outcomes, stage_cost
from baselines._bellman.table import layer_backup

_MOST_STEPS = 30
_CYCLING_STEPS = 10
_STEPS_BEFORE_RESCUE = 5
_WILD_CHANGE = 0.05


@dataclass(frozen=True)
class Rules:
    """What sets one use of the sweep apart. Arrays are (layers, nodes)."""

    log_ages: Floats | None = None  # a policy to follow, in place of the best age
    fee: float = 0.0  # paid at the start of each stage
    log_stop_risk: Floats | None = None  # may be taken instead of another stage


def rounding_error(scaled: ScaledProblem, z: Floats | float) -> Floats:
    """Each of the many stages of a long horizon adds a rounding error."""
    return 1e-13 * (1 + np.exp(-z / scaled.shape))


def extrapolating_nodes(grid: Grid, index: int) -> np.ndarray:
    """The nodes from which a failure can lead below the axis."""
    nodes = grid.axis.nodes
    return nodes - math.log1p(1 / grid.layers.c[index]) <= nodes[0]


class LayerEquation:
    """`later` holds the solved log risks of the layers after `index`."""

    def __init__(
        self, scaled: ScaledProblem, grid: Grid, index: int, later: Floats, rules: Rules
    ) -> None:
        self._scaled, self._grid, self._index, self._later = scaled, grid, index, later
        self._fee = rules.fee
        self._log_ages = None if rules.log_ages is None else rules.log_ages[index]
        self._log_stop = None if rules.log_stop_risk is None else rules.log_stop_risk[index]
        weights = grid.layers.after_failure(index)
        self._own, self._inherited = weights[0], weights[1:] @ later[: len(weights) - 1]
        # Extrapolating a policy's jump is unstable, and no episode comes near these nodes.
        self._pinned = extrapolating_nodes(grid, index) & (self._log_ages is not None)
        self._stage: Outcomes | None = None

    def solve(
        self, values: Floats, log_ages: Floats, tolerance: float
    ) -> tuple[Floats, Floats | float]:
        """The layer's log risks, from a guess at them and at the ages. Then the last step's size,
        if they never settled. The ages that were set are left in `log_ages`."""
        self.log_ages = log_ages
        allowed = tolerance * 1e-3 + rounding_error(self._scaled, self._grid.axis.nodes) / 10
        for step in range(_MOST_STEPS):
            change, stage = self._newton_step(values)
            values = values + np.log(np.minimum(np.maximum(1 + change, 0.1), 1e3))
            size = np.abs(change)
            if np.all(np.minimum(size**2 / self._stake(values), size / 10) < allowed):
                return values, 0.0
            # A grid too coarse for a kink makes the ages cycle. A finer one will follow.
            if step >= _CYCLING_STEPS and size.max() < 1e-3:
                break
            if size.max() < _WILD_CHANGE:
                continue
            # Where the grid does not resolve a jump, the equation in logarithms may have no root.
            if 0 < self._own < 1:
                local = np.log(self._without_learning(stage))
                values = _within_neighbours(values, local, self._later[0])
                if step >= _STEPS_BEFORE_RESCUE:  # if these nodes matter, they show as roughness
                    self._pinned |= size > max(size.max() / 4, _WILD_CHANGE)
            elif self._own == 0 and self._log_ages is not None and step >= _STEPS_BEFORE_RESCUE:
                # For the ratio to a smooth curve the equation is linear: one step solves it.
                smooth = _smoothed(self._grid.axis, self._later[0])
                return smooth + np.log(np.maximum(1 + self._newton_step(smooth)[0], 1e-2)), 0.0
        return values, size

    def _stake(self, values: Floats) -> Floats | float:
        """The best age only settles once the change is small against what the failures cost."""
        if self._log_ages is not None:
            return 1.0
        failures = min(1 / (1 - self._own + 1e-9), self._grid.layers.c[self._index] + 1)
        return np.minimum((self._scaled.failure_cost - 1) * failures * np.exp(-values), 1)

    def _backup(self, values: Floats) -> Backup:
        failed = self._own * values + self._inherited
        return layer_backup(self._scaled, self._grid, self._index, values, failed)

    def _newton_step(self, values: Floats) -> tuple[Floats, Outcomes]:
        """The relative change in each risk that would clear the residual."""
        backup = self._backup(values)
        if self._log_ages is None:
            self.log_ages = self._on_menu(backup) if self._scaled.menu else backup.best_log_age()
            self._stage = backup.outcomes(self.log_ages)
        elif self._stage is None:
            self.log_ages = self._log_ages
            self._stage = backup.outcomes(self._log_ages)
        stage, risk = self._stage, np.exp(values)
        planned, failed = backup.futures(stage, np.arange(len(values)))
        residual = (backup.excess(stage, planned, failed, risk) + self._fee) / risk
        scale = 1 / risk
        if self._log_stop is not None:
            stopping = np.expm1(self._log_stop - values)
            scale = np.where(stopping < residual, 0, scale)
            residual = np.minimum(stopping, residual)
        if self._pinned.any():
            scale[self._pinned] = 0
            residual[self._pinned] = (self._without_learning(stage) / risk - 1)[self._pinned]
        planned *= stage.planned_weight * scale[stage.planned_rows]
        failed *= stage.failure_weight * (self._own * scale)[stage.rows]
        shared = failed if self._own else None
        return solve_linearised(self._grid.axis, stage, planned, shared, residual), stage

    def _on_menu(self, backup: Backup) -> Floats:
        """The last ages compete too: while the risk is still rough, the slope can miss them."""
        rows, log_age = backup.candidates()
        new = log_age != self.log_ages[rows]
        rows = np.concatenate([np.arange(len(backup.z)), rows[new]])
        log_age = np.concatenate([self.log_ages, log_age[new]])
        return best_of(rows, log_age, partial(self._until_leaving, backup))

    def _until_leaving(self, backup: Backup, log_age: Floats, rows: Indices) -> Floats:
        """The advantage of an age, summed over the stages that it takes to leave a node's cell.

        A menu's shortest age can be so short that one stage of it hardly matters. By Q alone it
        would win wherever the guess is a little low, and then throw the risk there far off.
        """
        stage = backup.outcomes(log_age, rows)
        advantage = backup.excess(stage, *backup.futures(stage, rows), backup.level()[rows])
        nodes = self._grid.axis.nodes
        staying = np.maximum(1 - (stage.planned_z - nodes[rows]) / np.gradient(nodes)[rows], 0)
        return advantage / (1 - stage.planned_weight * staying)

    def _without_learning(self, stage: Outcomes) -> Floats:
        risk = (stage_cost(self._scaled, stage) + self._fee) / stage.discounting
        return risk if self._log_stop is None else np.minimum(risk, np.exp(self._log_stop))


def _within_neighbours(values: Floats, local: Floats, next_layer: Floats) -> Floats:
    """A risk is a mean of those that it leads to, so it cannot lie far from all of them."""
    nearby = sliding_window_view(np.pad([local, next_layer], ((0, 0), (2, 2)), "edge"), 5, axis=1)
    return np.clip(values, nearby.min(axis=(0, 2)) - 1, nearby.max(axis=(0, 2)) + 1)


def _smoothed(axis: Axis, values: Floats) -> Floats:
    kernel = np.exp(-(((axis.nodes[:, None] - axis.nodes) / 3) ** 2)) * np.gradient(axis.nodes)
    return kernel @ values / kernel.sum(axis=1)
