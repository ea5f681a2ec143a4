"""The oracle's Q - R as polynomial patches, which cost a twentieth of a backup to read.

The coordinates are z, and u = asinh(y / 3) with y = shape × log(age / typical life), which is
fine where failures begin and coarse far from there. Each of the first failure counts has its own
patches. Later ones share patches that are also polynomials in c^(-1/3). A patch whose last
Chebyshev terms are too large, as at a kink of the risk, holds NaN, and so does all beyond the edge.
"""

import math
from collections.abc import Iterable
from typing import TypeVar

import numpy as np
from numpy.polynomial import chebyshev
from scipy.sparse import csr_array

from age_env._shared import Floats, Indices
from baselines._bellman.backup import Backup
from baselines._bellman.region import Region
from baselines._bellman.stage import longest_age
from baselines._bellman.table import Table

V = TypeVar("V", float, Floats)

_C_TERMS, _Z_TERMS, _U_TERMS = 9, 6, 8
_C_POWERS, _Z_POWERS = np.arange(_C_TERMS)[::-1] * 1.0, np.arange(_Z_TERMS)[::-1] * 1.0
_U_WIDTH = 0.3
_SMOOTH_C = 8.0
_LONGEST_TIME = 12.0  # in 1 / discount_rate
# On a patch's last terms: per unit of discounted time, since an episode's errors add up, and for
# one step. Where the advantage is smooth, its error is several times less than those terms.
_PER_TIME, _PER_STEP = 5e-6, 2e-6


class Patches:
    """Advantages as a share of `optimum`, which is in the table's units."""

    def __init__(self, table: Table, optimum: float) -> None:
        self._scaled = scaled = table.scaled
        k = scaled.shape
        # Among its exact layers the table knows whole numbers of failures only.
        self._own = max(math.ceil(_SMOOTH_C - scaled.prior_c), table.grid.layers.exact)
        self._z_width, self._least_z = k / 2, Region.reached_from(*scaled.prior).least_z
        smooth_c = scaled.prior_c + self._own
        self._most_c = 2 * smooth_c + _LONGEST_TIME * math.exp(-self._least_z / k)
        self._last_root = self._most_c ** (-1 / 3)
        self._root_width = smooth_c ** (-1 / 3) - self._last_root
        most_z = np.logaddexp(scaled.prior_z, k * math.log(_LONGEST_TIME) - np.log(scaled.prior_c))
        self._z_cells = math.ceil((most_z - self._least_z) / self._z_width)
        self._least_u = math.asinh((k * scaled.log_min_age - most_z - self._z_width) / 3)
        # From here on every age is as good as infinite.
        most_u = math.asinh((k * math.log(longest_age(k)) - self._least_z) / 3)
        self._least_u = min(self._least_u, most_u - _U_WIDTH)
        self._u_cells = math.ceil((most_u - self._least_u) / _U_WIDTH)
        self._early, self._late = self._fit(table, optimum)

    def _fit(self, table: Table, optimum: float) -> tuple[Floats, Floats]:
        """Coefficients by falling power: (z, u, patch) for early counts, (patch, c, z u) later."""
        k, own = self._scaled.shape, self._own
        z = self._least_z + self._z_width * (_nodes(_Z_TERMS)[:, None] + np.arange(self._z_cells))
        u = self._least_u + _U_WIDTH * (_nodes(_U_TERMS)[:, None] + np.arange(self._u_cells))
        smooth = (self._last_root + self._root_width * _nodes(_C_TERMS)) ** -3
        c = np.r_[self._scaled.prior_c + np.arange(own), smooth]
        z = z[:, None, :, None]
        log_age = (3 * np.sinh(u[:, None]) + z) / k
        mesh = np.broadcast_arrays(z, c.reshape(-1, 1, 1, 1, 1), log_age)
        values = table.map(Backup.advantage, *(x.ravel() for x in mesh)).reshape(mesh[0].shape)
        duration = np.exp(np.minimum(np.minimum(log_age, z / k), 0).mean(axis=(0, 1)))
        allowed = np.minimum(_PER_TIME * duration, _PER_STEP)
        early = _polynomials(np.moveaxis(values[:own], 0, 2) / optimum, 2, allowed)
        late = _polynomials(values[own:] / optimum, 3, allowed)
        return early.reshape(_Z_TERMS, _U_TERMS, -1), np.moveaxis(
            late.reshape(_C_TERMS, _Z_TERMS * _U_TERMS, -1), -1, 0
        ).copy()

    def __call__(self, b: Floats, c: Floats, ages: Floats) -> Floats:
        scaled = self._scaled
        z = scaled.z(b, c)
        u = np.arcsinh((scaled.shape * scaled.log_age(ages) - z) / 3)
        across = np.clip((z - self._least_z) / self._z_width + 1, 0, self._z_cells + 1)
        up = np.clip((u - self._least_u) / _U_WIDTH, 0, self._u_cells - 1e-9)
        column, row = across.astype(np.intp), up.astype(np.intp)
        patch = column * self._u_cells + row
        failures = (c - (scaled.prior_c - 0.5)).astype(np.intp)
        across, up, shares = across - column, up - row, np.empty(len(c))
        # Each kind is summed apart, since merging their terms would take longer than the sums.
        early, late = np.flatnonzero(failures < self._own), np.flatnonzero(failures >= self._own)
        if len(early):
            terms = self._early.take((failures * len(self._late) + patch)[early], -1, mode="clip")
            shares[early] = _horner(_horner(terms, across[early]), up[early])
        if len(late):
            terms = self._late_terms(patch[late], c[late])
            shares[late] = _horner(_horner(terms, across[late]), up[late])
        return shares

    def _along(self, c: V) -> V:
        return (c ** (-1 / 3) - self._last_root) / self._root_width

    def _late_terms(self, patch: Indices, c: Floats) -> Floats:
        """As a sparse product, which saves gathering every coefficient of every patch."""
        powers = np.vander(np.where(c < self._most_c, self._along(c), np.nan), _C_TERMS).ravel()
        columns = (patch[:, None] * _C_TERMS + np.arange(_C_TERMS)).ravel()
        starts = np.arange(0, len(powers) + 1, _C_TERMS)
        flat = self._late.reshape(-1, _Z_TERMS * _U_TERMS)
        terms = csr_array((powers, columns, starts), (len(c), len(flat))) @ flat
        return terms.T.reshape(_Z_TERMS, _U_TERMS, -1)

    def one(self, b: float, c: float, age: float) -> float:
        """The same in plain floats, which is ten times faster for one step."""
        scaled = self._scaled
        z = math.log(b / c) + scaled.shape * scaled.log_discount_rate
        u = math.asinh((scaled.shape * (math.log(age) + scaled.log_discount_rate) - z) / 3)
        across = min(max((z - self._least_z) / self._z_width + 1, 0), self._z_cells + 1)
        up = min(max((u - self._least_u) / _U_WIDTH, 0), self._u_cells - 1e-9)
        column, row, failures = int(across), int(up), round(c - scaled.prior_c)
        patch = column * self._u_cells + row
        if failures < self._own:
            terms = self._early[..., failures * len(self._late) + patch]
        else:
            powers = (self._along(c) if c < self._most_c else math.nan) ** _C_POWERS
            terms = powers.dot(self._late[patch]).reshape(_Z_TERMS, _U_TERMS)
        return _horner(((across - column) ** _Z_POWERS).dot(terms).tolist(), up - row)


def _nodes(count: int) -> Floats:
    return (chebyshev.chebpts1(count) + 1) / 2


def _polynomials(values: Floats, dimensions: int, tolerance: Floats) -> Floats:
    """From values at nodes, along the first axes, to coefficients. The last two axes are cells."""
    series, powers = values, values
    for axis, count in enumerate(values.shape[:dimensions]):
        to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
        series = np.moveaxis(np.tensordot(to_series, series, (1, axis)), 0, axis)
        to_powers = np.linalg.inv(np.vander(_nodes(count)))
        powers = np.moveaxis(np.tensordot(to_powers, powers, (1, axis)), 0, axis)
    within = tuple(range(dimensions - 1))
    error = sum(np.abs(series.take(-1, axis)).sum(within) for axis in range(dimensions))
    edges = [(0, 0)] * (values.ndim - 2) + [(1, 1), (0, 0)]
    return np.pad(np.where(error < tolerance, powers, np.nan), edges, constant_values=np.nan)


def _horner(terms: Iterable[V], x: V) -> V:
    """Arrays of terms are overwritten."""
    total, *rest = terms
    for term in rest:
        total *= x
        total += term
    return total
