"""How a layer's risks depend on one another: a banded linear system."""

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from age_env._shared import Floats
from baselines._bellman.axis import Axis
from baselines._bellman.stage import Outcomes, sum_by


def solve_linearised(
    axis: Axis,
    stage: Outcomes,
    planned: Floats,
    failed: Floats | None,
    right: Floats,
    transposed: bool = False,
) -> Floats:
    """Solve (I - J) x = right, where J is the derivative of the backup in the layer's log risks.

    `planned` and `failed` are the shares of each node's risk that its outcomes draw from this
    same layer. `failed` is None where failures lead wholly to another layer.
    """
    rows, shares = np.arange(len(right))[stage.planned_rows], planned.ravel()
    # Or an infinite age widens the band.
    z = np.where(planned > 1e-14, stage.planned_z, axis.nodes[stage.planned_rows]).ravel()
    if planned.ndim > 1:
        rows = np.tile(rows, len(planned))
    if failed is not None:
        z = np.concatenate([z, stage.failure_z.ravel()])
        shares = np.concatenate([shares, failed.ravel()])
        rows = np.concatenate([rows, *[stage.rows] * len(failed)])
    columns, weights = axis.weights(z)
    lower, upper = (rows - columns[0]).max(initial=0), (columns[-1] - rows).max(initial=0)

    # LAPACK's band storage, column by column, with room for the pivoting.
    height = 2 * lower + upper + 1
    places = columns * (height - 1) + (rows + lower + upper)
    band = sum_by(places.ravel(), (weights * -shares).ravel(), height * len(right))
    band[lower + upper :: height] += 1
    factors, pivots, _ = dgbtrf(band.reshape(-1, height).T, lower, upper, overwrite_ab=True)
    return dgbtrs(factors, lower, upper, right, pivots, trans=int(transposed))[0]
