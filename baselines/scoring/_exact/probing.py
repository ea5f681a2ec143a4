"""A first look at a policy: is it a function of the belief, and where does it jump?"""

import math

import numpy as np

from age_env._shared import Floats
from baselines._bellman.axis import Axis
from baselines._bellman.grid import Grid, first_grid
from baselines._bellman.scaled import ScaledProblem
from baselines._policies import NeedsSimulate, Policy, ages_of
from baselines.scoring._exact.reach import Reach

_SCAN_STEP = 0.02
_SCANNED_FAILURES = np.r_[np.arange(31.0), 100, 1000]
_JUMP = 0.02  # in age / (age + typical life)
_WORTH_A_LOOK = 1e-4
_LAST_TIME = 9.2  # in 1 / discount_rate


class Probe:
    def __init__(self, scaled: ScaledProblem, policy: Policy) -> None:
        self._scaled, self._policy = scaled, policy
        self.reach = Reach(scaled)

    def log_ages(self, z: Floats, c: Floats, time: Floats | float = 0.0) -> Floats:
        """The policy's ages. Out of reach they keep their ratio to the typical life."""
        scaled = self._scaled
        near_z, near_c = self.reach.nearest(z.ravel(), c.ravel())
        t = np.full(z.size, time * math.exp(-scaled.log_discount_rate))
        log_ages = scaled.log_age(ages_of(self._policy, scaled.b(near_z, near_c), near_c, t))
        log_ages = log_ages + (z.ravel() - near_z) / scaled.shape
        return np.maximum(log_ages, scaled.log_min_age).reshape(z.shape)

    def require_stationary(self, z: Floats, c: Floats) -> None:
        ages = self.log_ages(z, c)
        spread = np.random.default_rng(0).random((3, z.size))
        for time in (0.0, _LAST_TIME, *(_LAST_TIME * spread ** np.array([[1], [3], [10]]))):
            if not np.allclose(self.log_ages(z, c, time), ages, rtol=0, atol=1e-6):
                cause = "depends on t" if np.any(time) else "is random"
                raise NeedsSimulate(
                    f"the policy {cause}, and evaluate needs a deterministic function of b and c. "
                    "Use simulate."
                )

    def first_grid(self) -> Grid:
        """A grid that is fine at the policy's jumps, which a coarse one could step over."""
        grid = first_grid(self._scaled, self.reach.least_z - 1, self.reach.most_z)
        self.require_stationary(*grid.beliefs)
        return Grid(self._fine_at_jumps(grid.axis), grid.layers, grid.points)

    def _bends(self, nodes: Floats, layers: Floats, matters: np.ndarray) -> np.ndarray:
        """Where the age turns sharply along z, on a mesh of beliefs."""
        z, c = np.meshgrid(nodes, layers)
        share = np.full(z.shape, np.nan)
        log_ratio = self.log_ages(z[matters], c[matters]) - z[matters] / self._scaled.shape
        share[matters] = 1 / (1 + np.exp(-np.clip(log_ratio, -50, 50)))
        return np.abs(np.diff(share, 2, 1, np.nan, np.nan)) > _JUMP

    def _fine_at_jumps(self, axis: Axis) -> Axis:
        nodes = axis.nodes
        scan = np.linspace(nodes[0], nodes[-1], int((nodes[-1] - nodes[0]) / _SCAN_STEP))
        layers = self._scaled.prior_c + _SCANNED_FAILURES
        matters = (self.reach.importance(nodes, layers) > _WORTH_A_LOOK)[:, axis.cell(scan)]
        jumps = self._bends(scan, layers, matters).any(axis=0)
        # A policy that is rough all over gains nothing from this, and would fill the grid.
        if not 0 < jumps.sum() < 200:
            return axis
        return Axis.spaced(scan, np.where(jumps, _SCAN_STEP, np.diff(nodes)[axis.cell(scan)]))
