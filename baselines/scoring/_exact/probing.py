"""A first look at a policy: where episodes take it, and whether it jumps or reads t there."""

import math

import numpy as np
from scipy.special import betainc

from age_env._shared import Floats
from baselines._bellman.axis import Axis
from baselines._bellman.grid import Grid, first_grid
from baselines._bellman.region import POLICY_MARGIN, Region
from baselines._bellman.scaled import ScaledProblem
from baselines._policies import Ask, NeedsSimulate

_LONGEST_TIME = 30.0
_LAST_TIME = 9.3  # an episode ends just before this, in 1 / discount_rate
_LEAST_CHANCE = 1e-10
_SCAN_STEP = 0.02
_SCANNED_FAILURES = np.r_[np.arange(31.0), 100, 1000]
_JUMP = 0.02  # in age / (age + typical life)
_WORTH_A_LOOK = 1e-4
_LATE_TIME = 9.2  # in 1 / discount_rate


class Reach:
    """Which beliefs episodes reach, and how much each counts in the risk at the prior."""

    def __init__(self, scaled: ScaledProblem) -> None:
        self._scaled = scaled
        k = scaled.shape
        self._prior_log_b = scaled.prior_z + math.log(scaled.prior_c)
        most_log_b = np.logaddexp(self._prior_log_b, k * math.log(_LONGEST_TIME))
        self.region = Region.reached_from(*scaled.prior, pad=0)
        self.least_z = self.region.least_z - POLICY_MARGIN
        self.most_z = float(most_log_b) - math.log(scaled.prior_c) + POLICY_MARGIN
        failures = scaled.prior_c + _LONGEST_TIME * (5 + math.exp(-self.least_z / k))
        self.most_c = scaled.prior_c + round(failures)

    def holds(self, z: Floats, c: Floats) -> np.ndarray:
        """Whether a belief is far enough inside the bounds not to feel them."""
        early = c - self._scaled.prior_c <= (self.most_c - self._scaled.prior_c) / 2
        return early & (z >= self.region.floor(c, 0.01)) & (z <= self.most_z - 1)

    def nearest(self, z: Floats, c: Floats) -> tuple[Floats, Floats]:
        """The nearest beliefs that a policy can fairly be asked about."""
        c = np.minimum(c, self.most_c)
        return np.maximum(z, self.region.floor(c, POLICY_MARGIN)), c

    def visited(self, z: Floats, c: Floats) -> np.ndarray:
        """Whether some policy gets to a belief before its episode ends, by more than a fluke."""
        _, left, exposure, time = self._passage(z, c)
        return self.holds(z, c) & (left > _LEAST_CHANCE) & (np.maximum(exposure, time) < _LAST_TIME)

    def importance(self, nodes: Floats, c: Floats) -> Floats:
        """Roughly the discounted chance that an episode is in each cell (columns) at each c."""
        entered, left, _, time = self._passage(nodes, c[:, None])
        return np.maximum(-np.diff([entered, left]).min(axis=0), 0) * np.exp(-time[:, :-1])

    def _passage(self, z: Floats, c: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The chances of entering and of leaving c above z, and two low estimates of the time.

        Under any policy, prior_b / b at the nth failure has a Beta(prior_c, n) distribution.
        """
        k, prior_c = self._scaled.shape, self._scaled.prior_c
        failures = np.minimum(c, 1e10) - prior_c
        log_b = z + np.log(failures + prior_c)
        shrunk = np.exp(np.minimum(self._prior_log_b - log_b, 0))
        entered, left = (
            betainc(prior_c, n, shrunk) for n in (np.maximum(failures, 1), failures + 1)
        )
        exposure = np.exp(log_b / k) * (1 - shrunk) ** (1 / k)
        return entered, left, exposure, exposure * np.maximum(failures / 2, 1) ** (1 - 1 / k) / 2


class Probe:
    def __init__(self, scaled: ScaledProblem, ask: Ask) -> None:
        self._scaled, self.ask = scaled, ask
        self.reach = Reach(scaled)

    def log_ages(self, z: Floats, c: Floats, time: Floats | float = 0.0) -> Floats:
        """The policy's ages. Out of reach they keep their ratio to the typical life."""
        scaled = self._scaled
        near_z, near_c = self.reach.nearest(z.ravel(), c.ravel())
        t = np.full(z.size, time * math.exp(-scaled.log_discount_rate))
        log_ages = scaled.log_age(self.ask(scaled.b(near_z, near_c), near_c, t))
        log_ages = log_ages + (z.ravel() - near_z) / scaled.shape
        return np.maximum(log_ages, scaled.log_min_age).reshape(z.shape)

    def require_stationary(self, z: Floats, c: Floats) -> None:
        ages = self.log_ages(z, c)
        spread = np.random.default_rng(0).random((3, z.size))
        for time in (0.0, _LATE_TIME, *(_LATE_TIME * spread ** np.array([[1], [3], [10]]))):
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
