"""The values of c between a grid's layers, where the policy may do anything.

A table's risk is off by the expected sum, over an episode, of its Bellman residuals under the true
policy. Those vanish on the layers, so we measure them at the whole numbers of failures in between.
"""

from collections.abc import Callable

import numpy as np

from age_env._shared import Floats
from baselines._bellman.backup import Backup
from baselines._bellman.c_layers import CLayers
from baselines._bellman.table import Table
from baselines.scoring._exact.probing import Probe

# Every count up to 10,000. Each later one stands for its neighbours.
_FAILURES = np.r_[np.arange(10_000.0), np.geomspace(1e4, 1e10, 1000).round()]
_WIDTHS = np.gradient(_FAILURES)
_NEGLIGIBLE_FLOW = 1e-10
_CHECKS_IN_A_GAP = 4000
_LEAST_CHECKS_OF_A_COUNT = 8
# The flow is rough: it moves along z only at the layers.
_SAFETY = 2.0


def _skipped_after(layers: CLayers, index: int) -> tuple[Floats, Floats]:
    """The counts of failures between a layer and the next, and how many each stands for."""
    low, high = layers.c[index : index + 2] - layers.c[0]
    between = slice(*_FAILURES.searchsorted([low + 0.5, high - 0.5]))
    return _FAILURES[between], _WIDTHS[between]


def _residuals(table: Table, probe: Probe, z: Floats, c: Floats, lasting: Floats) -> Floats:
    """The relative residual at each belief, summed over the stages of `lasting` failures."""

    def measure(backup: Backup, log_ages: Floats, lasting: Floats) -> Floats:
        stage, level = backup.outcomes(log_ages), backup.level()
        excess = backup.excess(stage, *backup.futures(stage, np.arange(len(level))), level)
        ending = stage.discounting + stage.total(stage.failure_weight) / lasting
        return np.abs(excess) / level / ending

    return table.map(measure, z, c, probe.log_ages(z, c), lasting) if len(z) else np.zeros(0)


def worst_skipped_error(
    table: Table, probe: Probe, watched: Callable[[Floats], np.ndarray]
) -> tuple[Floats, Floats]:
    """Counts of failures, and the worst error at each or any later one, on `watched(c)` nodes."""
    layers, nodes = table.grid.layers, table.grid.axis.nodes
    found = [np.zeros((2, 0))]
    for index in range(layers.exact, len(layers.c) - 1):
        failures, _ = _skipped_after(layers, index)
        if len(failures) and watched(layers.c[index : index + 1]).any():
            # The nodes to watch move slowly with c.
            every = len(failures) // 64 + 1
            some = watched(layers.c[0] + failures[::every])
            rows, columns, _ = _thinned(some.repeat(every, axis=0)[: len(failures)].astype(float))
            found.append(np.array([failures[rows], nodes[columns]]))
    failures, z = np.hstack(found)
    # A residual may last for a few times as many failures as came before it.
    errors = _residuals(table, probe, z, layers.c[0] + failures, 4 * failures)
    return failures, np.maximum.accumulate(errors[::-1])[::-1]


def skipped_error(
    table: Table, probe: Probe, inflow: Floats, passing: Floats
) -> tuple[Floats, Floats]:
    """Counts of failures, and the error at the prior through each count and all later ones.

    `inflow` is the share of the risk that arrives at each node, and `passing` the part of that
    which goes on to the next failure.
    """
    layers, nodes = table.grid.layers, table.grid.axis.nodes
    found = [np.zeros((3, 0))]
    flow = np.abs(inflow[layers.exact])
    for index in range(layers.exact, len(layers.c) - 1):
        # Far-apart layers pass flow on by weights of either sign, so only its spread is trusted.
        spread = np.abs(inflow[index])
        flow = np.maximum(flow, spread * min(flow.sum() / (spread.sum() + 1e-300), 1))
        busy = np.flatnonzero(flow > _NEGLIGIBLE_FLOW)
        if not len(busy):
            break
        failures, widths = _skipped_after(layers, index)
        decay = np.log(np.clip(passing[index], 1e-300, 1))
        steps = failures - (layers.c[index] - layers.c[0]) - 1
        near = steps * decay[busy].max() > np.log(_NEGLIGIBLE_FLOW / flow.max())
        if near.any():
            weights = flow[busy] * np.exp(steps[near, None] * decay[busy]) * widths[near, None]
            rows, columns, weights = _thinned(weights)
            found.append(np.array([failures[near][rows], nodes[busy][columns], weights]))
        flow = flow * np.exp(decay * (layers.c[index + 1] - layers.c[index] - 1))
    failures, z, weights = np.hstack(found)
    errors = (
        _SAFETY * weights * _residuals(table, probe, z, layers.c[0] + failures, np.ones(len(z)))
    )
    return failures, errors[::-1].cumsum()[::-1]


def _thinned(weights: Floats) -> tuple[np.ndarray, np.ndarray, Floats]:
    """A spread of each row's entries: their rows, their columns, and the weights they stand for."""
    each = max(_CHECKS_IN_A_GAP // len(weights), _LEAST_CHECKS_OF_A_COUNT)
    # By the square root, so that a light node at which the age matters is not passed over.
    chance = np.sqrt(weights) * (weights > _NEGLIGIBLE_FLOW)
    chance = np.minimum(each * chance / (chance.sum(axis=1, keepdims=True) + 1e-300), 1)
    offsets = np.random.default_rng(0).random((len(weights), 1))
    rows, columns = np.nonzero(np.diff(np.floor(chance.cumsum(axis=1) + offsets), prepend=0))
    return rows, columns, weights[rows, columns] / chance[rows, columns]
