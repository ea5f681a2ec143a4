"""A policy's score at the prior, without sampling."""

import math
from dataclasses import dataclass

import numpy as np

from age_env import Problem
from age_env._shared import ByValue, Menu
from baselines._bellman.flow import FirstStages, grid_error
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.table import Table
from baselines._policies import Ask, Policy, optimum, shared_oracle
from baselines.scoring._exact.policy_table import (
    TOLERANCE,
    USELESS_ERROR,
    PolicyTable,
    Unresolved,
    warn_past_tolerance,
)
from baselines.scoring._exact.skipped import skipped_error

_MOST_FIRST_STAGES = 500
_NEGLIGIBLE_CHANCE = 1e-5


@dataclass(frozen=True)
class Evaluation(ByValue, kind="baselines.scoring:Evaluation"):
    """A policy's score at the prior.

    Attributes:
        risk: Its expected total loss.
        regret: risk / optimal risk - 1.
        error: The estimated error of `regret`, which also covers the relative error of `risk`.
    """

    risk: float
    regret: float
    error: float

    @property
    def converged(self) -> bool:
        """Whether `error` is within 1e-3. If not, `evaluate` gave an `AccuracyWarning`."""
        return self.error <= TOLERANCE


def evaluate(
    problem: Problem, policy: Policy, *, noise: float = 0.0, menu: Menu | None = None
) -> Evaluation:
    """Score a deterministic policy of the belief, with no sampling.

    `policy(b, c, t)` is called on flat arrays, at beliefs a little beyond those that episodes
    reach too, and at every count of failures that matters (past 10,000, at a spread of them).
    The grid is refined until the error is about 1e-5. A policy with jumps may stop short of that
    at the largest grid: `error` then says by how much, and past 1e-3 there is an
    `AccuracyWarning`. A policy that is random or depends on t is refused: use `simulate`. One with
    a memory needs `play`.

    With a `noise` σ, up to 2, the policy's age a is replaced by min_age + (a - min_age) exp(σZ),
    with a new standard normal Z at each step. An infinite age stays infinite.

    With a `menu`, the regret is against the best policy on it, and a policy that sets any other
    age is refused. A policy on a menu jumps wherever its action changes, so the aim is 1e-4.
    """
    evaluation = AtPrior(problem, policy, noise, menu).evaluation()
    warn_past_tolerance(evaluation.error)
    return evaluation


class AtPrior(PolicyTable):
    """Weighs each error by how much of the risk at the prior flows through it."""

    def __init__(
        self,
        problem: Problem,
        policy: Policy,
        noise: float,
        menu: Menu | None,
        aim: float | None = None,
    ) -> None:
        self._problem, self._menu = problem, menu
        super().__init__(problem, policy, noise, menu, aim)
        self.require_error_below(USELESS_ERROR)

    def evaluation(self) -> Evaluation:
        risk = self.scaled.money * self.first.risk(self.solved)
        ratio = risk / optimum(self._problem, self._menu)
        error = self.error + shared_oracle(self._problem, self._menu).error
        return Evaluation(risk, ratio - 1, error * max(ratio, 1))

    def unresolved(self, coarse: Table | None) -> Unresolved:
        if self.grids == 1:
            self.first = _first_stages(self._problem, self.probe.ask, 1)
        # A smooth policy needs two grids, and is spared the long chain. A noisy one has no chain.
        elif self.grids == 3 and not self.scaled.noise:
            self.first = _first_stages(self._problem, self.probe.ask, _MOST_FIRST_STAGES)
        risk = self.first.risk(self.table)
        change = math.inf if coarse is None else abs(self.first.risk(coarse) / risk - 1)
        in_z, in_c, *flow = grid_error(self.table, self.first)
        in_c = in_c if risk > 0 else math.inf
        return Unresolved(change, in_z, in_c, *skipped_error(self.table, self.probe, *flow))


def _first_stages(problem: Problem, ask: Ask, most: int) -> FirstStages:
    scaled = ScaledProblem.of(problem)
    b, c, reached = np.array([problem.prior_b]), np.array([problem.prior_c]), 1.0
    chain: list[tuple[float, ...]] = []
    while len(chain) < most and reached > _NEGLIGIBLE_CHANCE:
        log_age = scaled.log_age(ask(b, c, np.zeros(1)))[0]
        z = scaled.z(b, c)[0]
        chain.append((z, c[0], log_age, reached))
        if log_age > math.log(-math.log(_NEGLIGIBLE_CHANCE)):
            break
        growth = math.exp(scaled.shape * log_age - z) / c[0]
        reached *= math.exp(-c[0] * math.log1p(growth) - math.exp(log_age))
        b = b * (1 + growth)
    return FirstStages(*np.array(chain).T)
