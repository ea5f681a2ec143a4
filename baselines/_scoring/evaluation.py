"""A policy's risk without sampling: the Bellman equation with its ages in place of the minimum."""

from dataclasses import dataclass

import numpy as np

from age_env import Problem
from baselines._scoring.policies import Policy, ages_of, shared_oracle
from baselines._scoring.probing import MOST_EXACT_LAYERS, Probe
from baselines._scoring.reach import Reach
from baselines._solver.model import Floats, Model
from baselines._solver.refine import finer_grid
from baselines._solver.sweep import Rules, sweep
from baselines._solver.table import Grid, Table

_TOLERANCE = 1e-5
_MOST_BELIEFS = 120_000


@dataclass(frozen=True)
class Evaluation:
    """A policy's score at the prior.

    Attributes:
        risk: Its expected total loss.
        regret: risk / optimal risk - 1.
        error: The estimated error of `regret`, which also covers the relative error of `risk`.
    """

    risk: float
    regret: float
    error: float


def evaluate(problem: Problem, policy: Policy) -> Evaluation:
    """Score a deterministic policy of the belief, with no sampling.

    `policy(b, c, t)` is called on flat arrays, at beliefs a little beyond those that episodes
    reach too. The grid is refined until the error is about 1e-5. A policy with jumps may stop
    short of that at the largest grid, and `error` then says by how much. A policy that is random
    or depends on t is refused: use `simulate`.
    """
    model = Model.of(problem)
    probe = Probe(model, policy)
    grid: Grid | None = probe.first_grid()
    prior = np.array([problem.prior_b]), np.array([problem.prior_c])
    first_age = model.log_age(ages_of(policy, *prior, np.zeros(1)))
    table, risks = None, []
    while grid is not None:
        table = sweep(model, grid, _TOLERANCE, Rules(probe.log_ages(*grid.beliefs)), table)
        risks.append(float(table.backup(*model.prior).risk(first_age)[0]))
        in_z, in_c = _unresolved(table, probe.reach, risks[-1])
        error = float(in_z.sum() + in_c)
        if len(risks) > 1:
            error += abs(risks[-2] / risks[-1] - 1)
            if error < _TOLERANCE:
                break
        exact = grid.layers.exact
        if in_c > max(_TOLERANCE / 4, in_z.sum() / 4):
            exact = max(exact, min(2 * exact + 8, MOST_EXACT_LAYERS))
        grid = finer_grid(grid, in_z / max(_TOLERANCE / 50, in_z.max() / 1000), exact)
        if grid is not None and len(risks) > 1 and grid.beliefs[0].size > _MOST_BELIEFS:
            break
    oracle = shared_oracle(problem)
    risk = model.money * risks[-1]
    ratio = risk / float(oracle.risk(problem.prior_b, problem.prior_c))
    return Evaluation(risk, ratio - 1, (error + oracle.error) * max(ratio, 1))


def _unresolved(table: Table, reach: Reach, risk: float) -> tuple[Floats, float]:
    """How far the risk at the prior may be off: through each cell in z, and through c.

    With jumps, two grids can agree by chance. This looks at the roughness of one grid instead.
    """
    axis, layers, log_risk = table.grid.axis, table.grid.layers, table.log_risk
    weight = reach.importance(axis.nodes, layers.c) * np.exp(log_risk[:, :-1]) / risk
    # A jump may lie anywhere in its cell, which makes up to three times its roughness.
    in_z = 3 * (weight * axis.roughness(log_risk)).sum(axis=0)
    in_c = (weight * layers.roughness(log_risk[:, :-1])).sum() / 20
    return in_z, float(in_c)
