"""A stage whose age a is replaced by ε + (a - ε) exp(σZ), for a standard normal Z.

Up to the age at the lowest Z that counts, it is an ordinary stage. From there on a failure and the
planned replacement compete, and both are integrated over Z, in which they stay smooth however
small σ is.
"""

import math

import numpy as np
from scipy.special import ndtr

from age_env._shared import Floats, Indices
from baselines._bellman.axis import Axis
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stage import (
    CELLS_IN_PANEL,
    LOG_AGE_DISCOUNTED_TO_ZERO,
    PANEL_WIDTH,
    Outcomes,
    cut_at_nodes,
    gauss,
    last_w,
    outcomes,
    panels,
    softplus,
    sum_by,
)

# The upper tail reaches further, since its failures may cost 10,000 planned replacements.
_LOWEST, _HIGHEST = -6.0, 7.0
_WIDEST_PANEL = 3.25


def noisy_outcomes(
    scaled: ScaledProblem, axis: Axis | None, z: Floats, c: Floats, log_age: Floats, points: int
) -> Outcomes:
    k, noise, least = scaled.shape, scaled.noise, math.exp(scaled.log_min_age)
    log_b, failed_z, count = z + np.log(c), z - np.log1p(1 / c), len(z)
    log_age = np.minimum(log_age, LOG_AGE_DISCOUNTED_TO_ZERO - _LOWEST * noise)
    spread = np.maximum(np.exp(log_age) - least, 1e-300)
    shortest, longest = (least + spread * math.exp(noise * end) for end in (_LOWEST, _HIGHEST))
    first_w, top_w = k * np.log(shortest) - log_b, k * np.log(longest) - log_b
    end_w = np.clip(last_w(scaled, log_b, c), first_w, top_w)
    first_v = softplus(first_w)

    def normal_at(w: Floats, rows: Indices | slice) -> Floats:
        excess = np.maximum(np.exp((w + log_b[rows]) / k) - least, 1e-300)
        shift = np.log(excess) - np.log(spread[rows])
        return np.clip(shift, _LOWEST * noise, _HIGHEST * noise) / noise

    end = np.where(end_w < top_w, normal_at(end_w, slice(None)), _HIGHEST)

    def reached(rows: Indices, normal: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """At the age for each Z: v, the chance to last from the shortest age, the part of a cost
        that discounting takes since then, the failure hazard for a unit of Z, and Z's density."""
        excess = spread[rows] * np.exp(noise * normal)
        age = least + excess
        w = k * np.log(age) - log_b[rows]
        v = softplus(w)
        lasting = np.exp(-c[rows] * np.maximum(v - first_v[rows], 0))
        hazard = c[rows] * np.exp(w - v) * (k * noise) * excess / age
        density = np.exp(-0.5 * normal**2) / math.sqrt(2 * math.pi)
        return v, lasting, -np.expm1(np.minimum(shortest[rows] - age, 0)), hazard, density

    def rule(start_z: Floats) -> tuple[Indices, Floats, Floats]:
        """Beliefs, points in Z and weights, on panels that narrow where the axis does."""
        rows, w = cut_at_nodes(axis, start_z, first_w, end_w, CELLS_IN_PANEL)
        edges = normal_at(w, rows)
        edges[np.diff(rows, prepend=-1) > 0], edges[np.diff(rows, append=count) > 0] = _LOWEST, end
        rows, start, width = panels(rows, edges, min(_WIDEST_PANEL, PANEL_WIDTH / (k * noise)))
        nodes, weights = gauss(points)
        return rows, start + width * nodes, weights * width

    planned_rows, normal, weights = rule(z)
    planned_v, lasting, planned_lost, _, density = reached(planned_rows, normal)
    planned = weights * lasting * density
    failed_rows, normal, weights = rule(failed_z)
    failed_v, lasting, failed_lost, hazard, _ = reached(failed_rows, normal)
    failed = weights * lasting * hazard * ndtr(-normal)
    _, lasting, lost_by_end, _, _ = reached(np.arange(count), end)

    def by_belief(planned: Floats, failed: Floats) -> Floats:
        sums = sum_by(planned_rows, planned.sum(axis=0), count)
        return sums + sum_by(failed_rows, failed.sum(axis=0), count)

    head = outcomes(scaled, axis, z, c, np.log(shortest), points)
    outlasting = lasting * ndtr(-end) * lost_by_end
    lost = by_belief(planned * planned_lost, failed * failed_lost) + outlasting
    # As in an ordinary stage, the parts must add up exactly.
    scale = head.planned_weight / (by_belief(planned, failed) + outlasting + 1e-300)
    return Outcomes(
        planned_weight=planned * (1 - planned_lost) * scale[planned_rows],
        planned_z=z[planned_rows] + planned_v,
        planned_rows=planned_rows,
        failure_weight=np.c_[head.failure_weight, failed * (1 - failed_lost) * scale[failed_rows]],
        failure_z=np.c_[head.failure_z, failed_z[failed_rows] + failed_v],
        rows=np.r_[head.rows, failed_rows],
        discounting=head.discounting + lost * scale,
    )
