"""The ways in which one stage can end, as a quadrature rule.

In w the integrand is analytic, so Gauss-Legendre panels converge fast, while in x, u or v it has a
fractional power at 0.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from age_env._shared import Floats, Indices
from baselines._bellman.axis import Axis
from baselines._bellman.scaled import ScaledProblem

PANEL_WIDTH = 2.0
CELLS_IN_PANEL = 6
_SHORT_PANEL, _SHORT_POINTS = 0.3, 3
# The first panel reaches down to w = -inf, as w = end + 4 log(t) for t in (0, 1).
_HEAD_POWER = 4
_NEGLIGIBLE_LOG_SURVIVAL = 27.0
LOG_AGE_DISCOUNTED_TO_ZERO = math.log(800.0)


@dataclass(frozen=True)
class Outcomes:
    """Discounted probabilities, and the z that each outcome leads to.

    The failure arrays are (points, panels), and `rows` gives each panel's belief. Each belief has
    one planned replacement, unless its age is noisy: then those are laid out as the failures are.
    """

    planned_weight: Floats
    planned_z: Floats
    planned_rows: Indices | slice
    failure_weight: Floats
    failure_z: Floats
    rows: Indices
    discounting: Floats  # 1 - δ, free of cancellation

    def total(self, terms: Floats) -> Floats:
        """Sum terms over each belief's failures."""
        return sum_by(self.rows, terms.sum(axis=0), len(self.discounting))

    def planned_total(self, terms: Floats) -> Floats:
        """Sum terms over each belief's planned replacements."""
        if isinstance(self.planned_rows, slice):
            return terms
        return sum_by(self.planned_rows, terms.sum(axis=0), len(self.discounting))


def sum_by(groups: Indices, terms: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(groups, terms, count), dtype=np.float64)


def in_batches(
    job: Callable[..., Floats | tuple[Floats, ...]],
    arrays: Sequence[Floats],
    size: int,
    answers: int = 1,
) -> Floats:
    """`job(*arrays)` as (answers, rows), run on `size` rows at a time to bound the memory."""
    result = np.empty((answers, len(arrays[0])))
    for start in range(0, len(arrays[0]), size):
        result[:, start : start + size] = job(*(array[start : start + size] for array in arrays))
    return result


def stage_cost(scaled: ScaledProblem, stage: Outcomes) -> Floats:
    """Φ: the expected discounted cost of one stage."""
    planned = stage.planned_total(stage.planned_weight)
    return planned + scaled.failure_cost * stage.total(stage.failure_weight)


def softplus(w: Floats) -> Floats:
    return np.maximum(w, 0) + np.log1p(np.exp(-np.abs(w)))


def inverse_softplus(v: Floats) -> Floats:
    v = np.maximum(v, 1e-300)
    return v + np.log(-np.expm1(-v))


def ragged_range(counts: Indices) -> tuple[Indices, Indices]:
    """For counts (2, 3), the owners (0, 0, 1, 1, 1) and the positions (0, 1, 0, 1, 2)."""
    owners = np.arange(len(counts)).repeat(counts)
    return owners, np.arange(len(owners)) - (counts.cumsum() - counts)[owners]


def longest_age(shape: float) -> float:
    """Discounting hides all but about 1e-11 of the failures that come later than this."""
    return shape + 7 * math.sqrt(shape) + 20


def last_w(scaled: ScaledProblem, log_b: Floats, c: Floats) -> Floats:
    """Past this point, survival or discounting leaves about 1e-11 of the stage."""
    discounted = scaled.shape * math.log(longest_age(scaled.shape)) - log_b
    return np.minimum(inverse_softplus(_NEGLIGIBLE_LOG_SURVIVAL / c), discounted)


def cut_at_nodes(
    axis: Axis | None, z: Floats, start: Floats, end: Floats, stride: int
) -> tuple[Indices, Floats]:
    """For each belief: `start`, the w that lead to every `stride`th node on the way, and `end`."""
    if axis is not None:
        first = axis.cell(z + softplus(start))
        cuts = (axis.cell(z + softplus(end)) - first) // stride
    if axis is None or not cuts.any():
        return np.arange(len(z)).repeat(2), np.column_stack([start, end]).ravel()
    rows, position = ragged_range(cuts + 2)
    w = inverse_softplus(axis.nodes.take(first[rows] + position * stride, mode="clip") - z[rows])
    ends = (cuts + 2).cumsum() - 1
    w[ends], w[ends - cuts - 1] = end, start
    return rows, w


@cache
def gauss(points: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes[:, None] + 1) / 2, weights[:, None] / 2


def outcomes(
    scaled: ScaledProblem, axis: Axis | None, z: Floats, c: Floats, log_age: Floats, points: int
) -> Outcomes:
    """Panels narrow where the nodes of `axis` do, so that they resolve the risk's kinks too."""
    k = scaled.shape
    log_b = z + np.log(c)
    log_age = np.minimum(log_age, LOG_AGE_DISCOUNTED_TO_ZERO)
    planned_w = k * log_age - log_b
    end = np.minimum(planned_w, last_w(scaled, log_b, c))
    failed_z = z - np.log1p(1 / c)
    head_end = np.minimum(np.minimum(end, -np.log(2 * c + 3)), k * math.log(k / 2) - log_b)
    if axis is not None:
        nearby = axis.nodes.take(axis.cell(failed_z) + CELLS_IN_PANEL, mode="clip") - failed_z
        head_end = np.minimum(head_end, inverse_softplus(np.where(nearby > 0, nearby, 1.0)))

    nodes, weights = gauss(points)
    rows = np.arange(len(z))
    w = head_end + _HEAD_POWER * np.log(nodes)
    measure = _HEAD_POWER * weights / nodes * c
    if (head_end < end).any():
        owners, start, width = panels(*cut_at_nodes(axis, failed_z, head_end, end, CELLS_IN_PANEL))
        rows = np.concatenate([rows, owners])
        w = np.concatenate([w, start + width * nodes], axis=1)
        measure = np.concatenate([measure, weights * (width * c[owners])], axis=1)

    v = softplus(w)
    minus_x = -np.exp((w + log_b[rows]) / k)
    probability = measure * np.exp(w - (c[rows] + 1) * v)
    lost = sum_by(rows, (probability * np.expm1(minus_x)).sum(axis=0), len(z))
    lost += np.exp(-c * softplus(end)) * np.expm1(-np.exp((end + log_b) / k))
    planned_v = softplus(planned_w)
    planned_weight = np.exp(-c * planned_v - np.exp(log_age))
    failure_weight = probability * np.exp(minus_x)
    # The three parts must add up to 1 exactly: 1 - δ can be less than the quadrature's error.
    total = planned_weight + sum_by(rows, failure_weight.sum(axis=0), len(z)) - lost
    return Outcomes(
        planned_weight=planned_weight / total,
        planned_z=z + planned_v,
        planned_rows=slice(None),
        failure_weight=failure_weight / total[rows],
        failure_z=failed_z[rows] + v,
        rows=rows,
        discounting=-lost / total,
    )


class Between(NamedTuple):
    """As `Outcomes`, for (ages, beliefs). Each panel lies in the gap below one of those ages."""

    planned_weight: Floats
    planned_z: Floats
    failure_weight: Floats
    failure_z: Floats
    gaps: Indices


def between(scaled: ScaledProblem, z: Floats, c: Floats, log_ages: Floats) -> Between:
    """The failures between each row of rising ages and the next. Short gaps need few points."""
    k, log_b = scaled.shape, z + np.log(c)
    log_ages = np.minimum(log_ages, LOG_AGE_DISCOUNTED_TO_ZERO)
    planned_w = k * log_ages - log_b
    ends = np.minimum(planned_w, last_w(scaled, log_b, c))
    lengths = np.diff(ends, axis=0, prepend=ends[:1]).ravel()
    counts = np.ceil(lengths / _SHORT_PANEL).astype(np.intp)
    gaps, position = ragged_range(counts)
    rows, width = gaps % len(z), lengths[gaps] / counts[gaps]
    nodes, weights = gauss(_SHORT_POINTS)
    w = ends.ravel()[gaps] - (position + nodes) * width
    v, planned_v = softplus(w), softplus(planned_w)
    density = c[rows] * np.exp(w - (c[rows] + 1) * v - np.exp((w + log_b[rows]) / k))
    return Between(
        planned_weight=np.exp(-c * planned_v - np.exp(log_ages)),
        planned_z=z + planned_v,
        failure_weight=weights * width * density,
        failure_z=(z - np.log1p(1 / c))[rows] + v,
        gaps=gaps,
    )


def panels(
    rows: Indices, edges: Floats, widest: float = PANEL_WIDTH
) -> tuple[Indices, Floats, Floats]:
    """Split the gaps between each belief's edges into panels: their beliefs, starts and widths."""
    gaps = np.where(rows[1:] == rows[:-1], np.maximum(edges[1:] - edges[:-1], 0), 0)
    counts = np.ceil(gaps / widest).astype(np.intp)
    gap, position = ragged_range(counts)
    width = gaps[gap] / counts[gap]
    return rows[gap], edges[gap] + position * width, width
