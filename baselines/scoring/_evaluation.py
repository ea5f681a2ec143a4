"""A policy's risk without sampling: the Bellman equation with its ages in place of the minimum."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from age_env import Problem
from baselines._bellman.newton import Rules
from baselines._bellman.refine import finer_grid
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.sweep import sweep
from baselines.scoring._first_stages import FirstStages
from baselines.scoring._grid_error import grid_error
from baselines.scoring._memoryless import require_memoryless
from baselines.scoring._policies import Policy, shared_oracle
from baselines.scoring._probing import Probe
from baselines.scoring._refusals import NeedsSimulate

_TOLERANCE = 1e-5
_USELESS_ERROR = 0.3
_MOST_BELIEFS = 120_000
_MOST_FIRST_STAGES = 500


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
    or depends on t is refused: use `simulate`. One with a memory needs `play`.
    """
    risk, error = _policy_risk(problem, policy)
    oracle = shared_oracle(problem)
    ratio = risk / float(oracle.risk(problem.prior_b, problem.prior_c))
    return Evaluation(risk, ratio - 1, (error + oracle.error) * max(ratio, 1))


def _policy_risk(problem: Problem, policy: Policy) -> tuple[float, float]:
    """The risk at the prior, and its relative error."""
    scaled = ScaledProblem.of(problem)
    require_memoryless(problem, policy)
    probe = Probe(scaled, policy)
    grid = probe.first_grid()
    first = FirstStages.follow(problem, policy, most=1)
    coarse, latest = None, (math.inf, math.nan)
    for level in itertools.count():
        log_ages = probe.log_ages(*grid.beliefs)
        if level == 2:  # a smooth policy is done by now, and spared these calls
            first = FirstStages.follow(problem, policy, _MOST_FIRST_STAGES)
        # A grid far too coarse for the policy can overflow. Its error then rules it out.
        with np.errstate(all="ignore"):
            table = sweep(scaled, grid, _TOLERANCE, Rules(log_ages), coarse)
            risk = first.risk(table)
            in_z, in_c = grid_error(table, log_ages, first)
            change = math.inf if coarse is None else abs(first.risk(coarse) / risk - 1)
        error = change + float(in_z.sum()) + in_c
        if risk > 0 and in_z.sum() + in_c < _USELESS_ERROR * 10:
            coarse, latest = table, (error, risk)
        else:
            coarse, in_z = None, np.zeros_like(in_z)
        finer = finer_grid(grid, in_z / max(_TOLERANCE / 50, in_z.max() / 300))
        if error < _TOLERANCE or finer is None or (level > 1 and finer.size > _MOST_BELIEFS):
            break
        grid = finer
    if not latest[0] < _USELESS_ERROR:
        raise NeedsSimulate(
            "the policy changes too abruptly, in too many places, for evaluate's largest grid. "
            "Use simulate."
        )
    return scaled.money * latest[1], latest[0]
