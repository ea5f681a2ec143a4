"""Backward induction over the spares, and the backup that answers a query from its tables.

A table holds the risk of running the next part, as seen from the time at which it starts, so
without the factor exp(-αt). The choice between an odd plan, an even plan and stopping is made
after interpolating, with the exact terminal loss, which keeps those kinks out of the splines.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy.interpolate import BSpline, NdBSpline, make_interp_spline
from scipy.sparse import csr_array

from age_env import Problem
from age_env._shared import Floats
from baselines._bellman.stage import in_batches
from baselines.horizon._backup import EVEN, ODD, Stage, best_plans, log_b_gain, make_stage
from baselines.horizon._grid import Grid, with_midpoints
from baselines.horizon._stopping import MARGIN, Stopping

_DEGREE = 3
_AGES_AT_ONCE = 100_000


class Tables:
    def __init__(
        self, problem: Problem, stopping: Stopping, grid: Grid, solved: Sequence[Floats] = ()
    ) -> None:
        self.grid, self._problem, self._stopping = grid, problem, stopping
        self._time = _cardinal_spline(grid.time_left)
        self._log_b = _cardinal_spline(grid.log_b)
        # For 1, 2, ... spares: spline coefficients over [time left, log b], by plan and failures.
        self.by_spares = list(solved)
        self._by_row: dict[int, tuple[Floats, csr_array]] = {}
        for spares in range(len(solved) + 1, grid.spares):
            self.by_spares.append(self._next_table(grid.failures[: grid.layers(spares)]))
        self._by_row.clear()

    def run(
        self, log_b: Floats, failures: np.ndarray, time_left: Floats, spares: np.ndarray
    ) -> Floats:
        """The risk of running a part, seen from its start, and its best age, for flat arrays."""
        answers = np.empty((2, log_b.size))
        for count, items in np.unique(np.c_[failures, spares], axis=0).astype(int).tolist():
            group = (failures == count) & (spares == items)
            answers[:, group] = self._run_alike(log_b[group], count, time_left[group], items)
        return answers

    def _run_alike(self, log_b: Floats, failures: int, time_left: Floats, spares: int) -> Floats:
        spline = None
        if spares > 1:
            table = self.by_spares[spares - 2]
            pair = table @ self._at_failures(table, np.array([failures, failures + 1]))
            spline = NdBSpline((self._time.t, self._log_b.t), pair, _DEGREE)
        states = _AGES_AT_ONCE // (3 * self.grid.time_left.size)
        return in_batches(partial(self._back_up, spline, failures), (log_b, time_left), states, 2)

    def _back_up(
        self, spline: NdBSpline | None, failures: int, log_b: Floats, time_left: Floats
    ) -> tuple[Floats, Floats]:
        problem, least = self._problem, self.grid.least_time
        stretched = np.linspace(0, np.log1p(time_left / least), 3 * self.grid.time_left.size // 2)
        edges = least * np.expm1(stretched)
        edges[-1] = time_left
        ages = with_midpoints(np.sort(np.r_[edges, self._special_ages(time_left)], axis=0))
        planned = failed = None
        if spline is not None:
            points = np.stack([time_left - ages, self._next_log_b(ages, log_b)], axis=-1)
            planned, failed = spline(points).transpose(3, 2, 0, 1)
        stage = make_stage(problem, ages, log_b, problem.prior_c + failures)
        risks, best = best_plans(problem, stage, self._stopping(time_left - ages), planned, failed)
        risk, age = risks.min(axis=0), np.where(risks[EVEN] < risks[ODD], best[EVEN], best[ODD])
        # The last node stands for a planned replacement just before the horizon.
        return risk, np.where(np.isinf(age), age, np.minimum(age, time_left * (1 - MARGIN)))

    def _next_table(self, failures: Floats) -> Floats:
        """The table for one spare more than the last."""
        table = np.zeros((self.grid.time_left.size, self.grid.log_b.size, 2, failures.size))
        table[0, :, EVEN] = self._problem.planned_cost
        if self.by_spares:
            before = self.by_spares[-1]
            one_more = self._at_failures(before, failures + 1)
        for row, (stage, move_b) in enumerate(self._stages(failures), start=1):
            stop, move_time = self._after_ages(row, stage.ages.ravel())
            planned = failed = None
            if self.by_spares:
                along = move_time @ before.reshape(len(before), -1)
                along = move_b @ along.reshape(move_b.shape[1], -1)
                layout = (*stage.survival.shape[:2], 2, -1)
                planned = np.moveaxis(along.reshape(layout)[..., : failures.size], 2, 0)
                along = along.reshape(-1, len(one_more)) @ one_more
                failed = np.moveaxis(along.reshape(layout), 2, 0)
            table[row] = best_plans(self._problem, stage, stop, planned, failed)[0].swapaxes(0, 1)
        by_b = self._log_b.c @ table.reshape(*table.shape[:2], -1)
        return np.tensordot(self._time.c, by_b, axes=1).reshape(table.shape)

    def _after_ages(self, row: int, ages: Floats) -> tuple[Floats, csr_array]:
        """The loss of stopping after each age, and the matrix that evaluates a spline then."""
        if row not in self._by_row:
            time_left = self.grid.time_left[row] - ages
            move_time = BSpline.design_matrix(time_left, self._time.t, _DEGREE)
            self._by_row[row] = self._stopping(time_left)[:, None, None], move_time
        return self._by_row[row]

    def _stages(self, failures: Floats) -> Iterator[tuple[Stage, csr_array]]:
        """For each time left: the stage, and the matrix that moves log b along its ages."""
        times, c = self.grid.time_left, self._problem.prior_c + failures

        def prepare(time_left: float) -> tuple[Stage, csr_array]:
            special = self._special_ages(np.array([time_left]))
            ages = with_midpoints(np.union1d(times[times <= time_left], special))
            stage = make_stage(self._problem, ages[:, None, None], self.grid.log_b[:, None], c)
            return stage, self._b_mover(ages)

        if self._stopping.breaks.size:
            yield from map(prepare, times[1:])
            return
        # The ages tried are the times left, so each stage is the start of the longest one.
        longest, move_b = prepare(times[-1])
        for end in np.searchsorted(longest.ages.ravel()[::2], times[1:]):
            nodes = 2 * int(end) + 1
            yield longest.up_to(nodes), _leading_block(move_b, nodes * self.grid.log_b.size)

    def _special_ages(self, time_left: Floats) -> Floats:
        """`min_age`, and the ages that end beside a break in the terminal loss."""
        min_age = np.full((1, time_left.size), self._problem.effective_min_age)
        return np.clip(np.r_[min_age, time_left - self._stopping.breaks[:, None]], 0, time_left)

    def _next_log_b(self, ages: Floats, log_b: Floats) -> Floats:
        return np.minimum(log_b + log_b_gain(self._problem, ages, log_b), self.grid.log_b[-1])

    def _at_failures(self, table: Floats, failures: Floats) -> Floats:
        """The matrix that takes a table's last axis to these counts, interpolating in log c."""
        prior_c, nodes = self._problem.prior_c, self.grid.failures[: table.shape[-1]]
        return _cardinal_spline(np.log1p(nodes / prior_c))(np.log1p(failures / prior_c)).T

    def _b_mover(self, ages: Floats) -> csr_array:
        """Block m evaluates a spline in log b at where each node is after the age m."""
        log_b = self.grid.log_b
        moved = self._next_log_b(ages[:, None], log_b).ravel()
        rows = BSpline.design_matrix(moved, self._log_b.t, _DEGREE)
        offsets = np.repeat(np.arange(len(ages)) * log_b.size, np.diff(rows.indptr[:: log_b.size]))
        return csr_array((rows.data, rows.indices + offsets, rows.indptr), (moved.size,) * 2)


def _cardinal_spline(nodes: Floats) -> BSpline:
    """The splines that are 1 at one node and 0 at the rest: `.c` maps values to coefficients."""
    return make_interp_spline(nodes, np.eye(nodes.size), k=min(_DEGREE, nodes.size - 1))


def _leading_block(matrix: csr_array, size: int) -> csr_array:
    end = matrix.indptr[size]
    parts = matrix.data[:end], matrix.indices[:end], matrix.indptr[: size + 1]
    return csr_array(parts, (size, size))
