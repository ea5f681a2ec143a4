"""R_1N, W_1N and the policy's regret at the prior as N grows, from one run on one grid."""

from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from age_env import Problem
from age_env._shared import Floats
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.table import Table
from baselines._policies import Policy, optimum
from baselines.scoring._exact.evaluation import evaluate
from baselines.stagewise._one_stage import OneStage
from baselines.stagewise._sequences import (
    ACCURACY,
    grid_for_history,
    iterates,
    keep_the_age,
    terminate,
)

_SCORED = (1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000)


@dataclass(frozen=True)
class Row:
    stages: int
    risk: float
    lower: float
    age: float
    regret: float
    regret_error: float


@dataclass(frozen=True)
class Convergence:
    """`risks` and `lowers` hold every N from 1 up. `rows` holds those whose policy was scored."""

    optimum: float
    risks: Floats
    lowers: Floats
    rows: list[Row]


def convergence(problem: Problem, stages: int) -> Convergence:
    scaled, prior = ScaledProblem.of(problem), (problem.prior_b, problem.prior_c)
    grid, first = grid_for_history(scaled, 10 * ACCURACY), OneStage(scaled)
    risks, lowers = [float(first.risk(*prior))], [float(OneStage(scaled, terminate).risk(*prior))]

    def scored(policy: Policy) -> Row:
        score, age = evaluate(problem, policy), policy(*np.array([*prior, 0])[:, None])
        return Row(len(risks), risks[-1], lowers[-1], float(age[0]), score.regret, score.error)

    rows = [scored(first.ages)]
    runs = (islice(iterates(scaled, grid, last), stages - 1) for last in (keep_the_age, terminate))
    for future, lower_future in zip(*runs, strict=True):
        risks.append(scaled.money * float(future.risk(*scaled.prior)[0]))
        lowers.append(scaled.money * float(lower_future.risk(*scaled.prior)[0]))
        if len(risks) in (*_SCORED, stages):
            rows.append(scored(partial(_ages, future)))
    return Convergence(optimum(problem), np.array(risks), np.array(lowers), rows)


def _ages(future: Table, b: Floats, c: Floats, t: Floats) -> Floats:
    return future.age(future.scaled.z(b, c), c)
