"""The nodes at which the risk is tabulated: time left, log(b / prior_b) and failures seen."""

import math
from dataclasses import dataclass

import numpy as np

from age_env import Problem
from age_env._shared import Floats

_LEAST_NODES = 6
_MOST_NODES = 1500
_MOST_SPAN = 100.0  # the log of the horizon over the least time that matters
_MOST_IN_ONE_TABLE = 1e6
_MOST_STORED = 4e7
_BACKUPS_PER_SPARE = 3e7


@dataclass(frozen=True)
class Grid:
    """`least_time` is the time left below which nodes stop crowding towards the horizon."""

    time_left: Floats
    log_b: Floats
    failures: Floats
    spares: int
    least_time: float

    def layers(self, spares: int) -> int:
        """How many of the failure counts are needed once only `spares` parts are left."""
        needed = int(np.searchsorted(self.failures, self.spares - spares)) + 1
        # Counts between the nodes are interpolated, and a cubic takes four.
        return needed if self.failures[1] == 1 else max(needed, 4)

    def load(self, has_breaks: bool) -> float:
        """The share of the budget of time or memory, whichever is more, that a sweep needs."""
        layers = [self.layers(spares) for spares in range(1, self.spares)]
        times, plane = self.time_left.size, self.time_left.size * self.log_b.size
        # Each node tries, on average, as many ages as there are times.
        backups = sum(count + 2 for count in layers) * plane * times * (3 if has_breaks else 1)
        return max(
            backups / (_BACKUPS_PER_SPARE * max(self.spares, 25)),
            sum(layers) * plane / _MOST_STORED,
            max(layers, default=0) * plane / _MOST_IN_ONE_TABLE,
            max(times, self.log_b.size) / _MOST_NODES,
        )


def make_grid(problem: Problem, horizon: float, spares: int, fineness: float) -> Grid:
    """A grid whose steps are proportional to 1 / fineness."""
    k, most_c = problem.shape, problem.prior_c + spares
    # The risk first bends where a planned replacement starts to pay, at the gloomiest belief.
    log_odds = math.log(problem.planned_cost) - math.log(problem.failure_cost)
    log_first_age = (math.log(problem.prior_b) - math.log(most_c) + log_odds) / k
    span = max(math.log(horizon) - log_first_age, math.log(max(1, problem.discount_rate * horizon)))
    if span > _MOST_SPAN or k * (1 + span) > 2 * _MOST_NODES:
        raise too_large(problem, horizon, spares)
    least_time = horizon * math.exp(-span)

    # Geometric near the horizon, and closer to uniform far from it, where L may have features.
    dense = least_time * np.expm1(np.linspace(0, math.log1p(horizon / least_time), 4096))
    stretched = np.log1p(dense / least_time) + dense / horizon
    time_left = np.interp(_steps(stretched[-1], min(0.3, 0.9 / k), fineness), stretched, dense)
    time_left[-1] = horizon

    # A query may add horizon^k to the prior's b, and its own stage as much again.
    log_reach = math.log(2) + k * math.log(horizon) - math.log(problem.prior_b)
    log_b = _steps(max(float(np.logaddexp(0, log_reach)), 1e-9), 0.9, fineness)

    failures = [0]
    while failures[-1] < spares:
        step = min(0.4 * (problem.prior_c + failures[-1]), spares / _LEAST_NODES) / fineness
        failures.append(failures[-1] + max(1, int(step)))
    return Grid(time_left, log_b, np.array(failures, dtype=float), spares, least_time)


def too_large(problem: Problem, horizon: float, spares: int) -> ValueError:
    return ValueError(
        f"horizon {horizon:g} with typical life {problem.typical_life:.3g}, shape "
        f"{problem.shape:g} and {spares} spares is past the limit on the size of the grid. "
        "Pass a shorter horizon, fewer spares or a smaller shape."
    )


def _steps(end: float, step: float, fineness: float) -> Floats:
    return np.linspace(0, end, math.ceil(max(end / step, _LEAST_NODES) * fineness) + 1)


def with_midpoints(edges: Floats) -> Floats:
    nodes = np.empty((2 * len(edges) - 1, *edges.shape[1:]))
    nodes[::2], nodes[1::2] = edges, (edges[:-1] + edges[1:]) / 2
    return nodes
