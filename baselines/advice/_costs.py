"""How much it matters to miss the best age, or to set none."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.optimize import brentq

from age_env import Problem
from age_env._shared import Floats
from baselines._bellman.c_layers import KNOWN_RATE_C
from baselines._bellman.fixed_age import rate_quadrature
from baselines._bellman.myopic import stage_cost
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stage import outcomes

NEAR = 0.01
SMALL_SAVING = 0.05
_WIDE = 3

Verdict = Literal["replace", "flat", "run_to_failure"]


def verdict(age: float, saving: float, near_best: tuple[float, float]) -> Verdict:
    if math.isinf(age):
        return "run_to_failure"
    return "flat" if saving < SMALL_SAVING or near_best[1] > _WIDE * near_best[0] else "replace"


def run_to_failure_risk(problem: Problem) -> float:
    """The mean over the belief of the known-rate risk of never replacing early."""
    model = ScaledProblem.of(problem)
    _, z, weights = rate_quadrature(model, *model.prior)
    known, never = np.full(len(z), KNOWN_RATE_C), np.full(len(z), np.inf)
    stage = outcomes(model, None, z, known, never, points=8)
    return model.money * float(weights @ (stage_cost(model, stage) / stage.discounting))


def predicted_survival(problem: Problem, ages: Floats) -> Floats:
    """P(life > age) for a new part, averaged over the belief."""
    with np.errstate(over="ignore"):
        load = (ages / problem.typical_life) ** problem.shape / problem.prior_c
    return np.exp(-problem.prior_c * np.log1p(load))


def excess_cost(
    problem: Problem, risk: float, action_risk: Callable[[Floats], Floats], ages: Floats
) -> Floats:
    """What each age adds to the cost, relative to the next part's share of the total.

    Relative to the whole total, any age for one part out of hundreds would look harmless. The
    share is 1 - E[exp(-αx)], so at a known rate this is the regret of using the age for ever.
    """
    alpha = problem.discount_rate
    start = 1e-4 * min(problem.typical_life, 1 / alpha, ages.min())
    grid = np.geomspace(start, 40 / alpha, 4000)
    per_log = alpha * grid * np.exp(-alpha * grid) * predicted_survival(problem, grid)
    steps = (per_log[1:] + per_log[:-1]) / 2 * np.diff(np.log(grid))
    shares = alpha * start + np.concatenate([[0], np.cumsum(steps)])
    share = np.interp(np.log(ages), np.log(grid), shares)
    return np.maximum(action_risk(ages) / risk - 1, 0) / share


def good_ages(
    problem: Problem, age: float, excess: Callable[[Floats], Floats]
) -> tuple[float, float]:
    """The ends of the stretch around `age` in which the excess cost stays within NEAR."""
    least, most = problem.effective_min_age, 40 / problem.discount_rate
    if least >= most:
        return least, math.inf
    centre = min(age, most)

    def margin(log_age: float) -> float:
        return float(excess(np.exp([log_age]))[0]) - NEAR

    def edge(end: float, otherwise: float) -> float:
        logs = np.linspace(math.log(centre), math.log(end), 200)
        for index in np.flatnonzero(excess(np.exp(logs[1:])) > NEAR)[:1]:
            if margin(logs[index]) >= 0:
                return math.exp(logs[index])
            return math.exp(brentq(margin, logs[index], logs[index + 1], xtol=1e-6))
        return otherwise

    return edge(least, least), edge(most, math.inf) if age < most else math.inf
