"""The risk of keeping one age for ever: the mean of φ / (1 - δ) over the belief."""

import math

import numpy as np
from scipy.special import gammainccinv, gammaincinv, gammaln

from age_env._shared import Floats, Indices
from baselines._bellman.axis import Axis
from baselines._bellman.c_layers import KNOWN_RATE_C
from baselines._bellman.region import highest_z
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stage import in_batches, longest_age, outcomes, ragged_range, stage_cost

_STEP = 0.25  # in z, and in shape * log(age)
_BATCH = 512
_TIE = 1e-9
_ZOOMS = 5
_AROUND = np.linspace(-1, 1, 9)


def rate_quadrature(scaled: ScaledProblem, z: Floats, c: Floats) -> tuple[Indices, Floats, Floats]:
    """The trapezoid rule over each belief, in z = -log(rate): rows, points and weights.

    It suits functions that vanish with the rate as the risk does: it leaves the least rates out.
    """
    start = -np.log(gammainccinv(c, 1e-14) / c)
    end = -np.log(np.maximum(gammaincinv(c, 1e-14), 1e-300) / c)
    # The risk falls at least as exp(-z / shape), and as exp(-z) once parts outlast the discount.
    end = np.minimum(end, np.maximum(highest_z(scaled) - z, 25))
    step = np.minimum(0.3, 0.6 / np.sqrt(c))
    rows, position = ragged_range(((end - start) / step).astype(np.intp) + 1)
    offset = start[rows] + position * step[rows]
    log_density = -c[rows] * (offset + np.expm1(-offset)) + _log_peak_density(c)[rows]
    return rows, z[rows] + offset, step[rows] * np.exp(log_density)


def _log_peak_density(c: Floats) -> Floats:
    """c log c - c - log Γ(c), by Stirling's series where the terms would cancel."""
    series = 0.5 * np.log(c / (2 * np.pi)) - 1 / (12 * c)
    return np.where(c < 1e3, c * np.log(c) - c - gammaln(c), series)


class FixedAges:
    """Tabulates the known-rate risk of every age, for beliefs from `least_z` up."""

    ERROR = 1e-5  # relative, from the fixed step

    def __init__(self, scaled: ScaledProblem, least_z: float) -> None:
        self._scaled, k = scaled, scaled.shape
        self._rates = _even_axis(least_z, highest_z(scaled), _STEP)
        longest = max(math.log(longest_age(k)), scaled.log_min_age + 1)
        self._ages = _even_axis(scaled.log_min_age, longest, _STEP / k)
        z, c = self._rates.nodes, np.full(len(self._rates.nodes), KNOWN_RATE_C)
        columns = []
        for log_age in [*self._ages.nodes, np.inf]:
            stage = outcomes(scaled, None, z, c, np.full(len(z), log_age), points=8)
            columns.append(stage_cost(scaled, stage) / stage.discounting)
        ages = np.exp(np.minimum(self._ages.nodes, 6.0))
        self._never_failing = np.r_[1 / np.expm1(ages), 0]
        self._from_failures = np.column_stack(columns) - self._never_failing

    def best(self, z: Floats, c: Floats) -> Floats:
        """The best log age to keep from each belief on, and the log of its risk."""
        return in_batches(lambda z, c: self._minimum(self._log_risks(z, c)), (z, c), _BATCH, 2)

    def best_among(self, z: Floats, c: Floats, log_ages: Floats) -> Floats:
        """The best of these log ages to keep, or infinity, for each belief."""
        log_risks, finite = self._log_risks(z, c), log_ages[log_ages < self._ages.nodes[-1]]
        columns, weights = self._ages.weights(finite)
        risks = np.column_stack([(log_risks[:, columns] * weights).sum(axis=1), log_risks[:, -1]])
        return np.append(finite, np.inf)[risks.argmin(axis=1)]

    def _log_risks(self, z: Floats, c: Floats) -> Floats:
        """(beliefs, ages), with an infinite age last."""
        nodes = self._rates.nodes
        rows, points, weights = rate_quadrature(self._scaled, z, c)
        columns, shares = self._rates.weights(np.clip(points, nodes[0], nodes[-1]))
        # Above the table, what failures add to the risk is proportional to the rate.
        weights = weights * np.exp(-np.maximum(points - nodes[-1], 0))
        places = (columns + rows * len(nodes)).ravel()
        kernel = np.bincount(places, (shares * weights).ravel(), len(z) * len(nodes))
        risks = kernel.reshape(len(z), -1) @ self._from_failures + self._never_failing
        return np.log(np.maximum(risks, 1e-300))

    def _minimum(self, log_risks: Floats) -> tuple[Floats, Floats]:
        finite, never = log_risks[:, :-1], log_risks[:, -1]
        rows, nodes = np.arange(len(finite)), self._ages.nodes
        # A dip that only its refinement takes below the plateau of long ages must not be missed.
        dips = np.where(np.diff(finite, append=-np.inf) > _TIE, finite, np.inf).argmin(axis=1)
        log_age, width = nodes[dips], nodes[1] - nodes[0]
        for _ in range(_ZOOMS):
            log_ages = np.clip(log_age[:, None] + width * _AROUND, nodes[0], nodes[-1])
            columns, weights = self._ages.weights(log_ages.ravel())
            values = (finite[rows.repeat(len(_AROUND)), columns] * weights).sum(axis=0)
            values = values.reshape(log_ages.shape)
            log_age, width = log_ages[rows, values.argmin(axis=1)], width / 4
        least = values.min(axis=1)
        pays = least < never - _TIE
        return np.where(pays, log_age, np.inf), np.where(pays, least, never)


def _even_axis(low: float, high: float, step: float) -> Axis:
    return Axis(np.linspace(low, high, max(math.ceil((high - low) / step), 12) + 1))
