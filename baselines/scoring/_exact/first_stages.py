"""The stages before the first failure, followed one by one.

Until then an episode visits a fixed chain of beliefs. A policy's jump gives the risk a jump at
every belief whose chain meets it. Failures average over those, but the chain from the prior does
not, so interpolating along it would be the largest error.
"""

import math
from dataclasses import dataclass

import numpy as np

from age_env import Problem
from age_env._shared import Floats
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.table import Table
from baselines._policies import Policy, ages_of

_NEGLIGIBLE_CHANCE = 1e-5


@dataclass(frozen=True)
class FirstStages:
    z: Floats
    c: Floats
    log_ages: Floats
    reached: Floats  # the discounted chance of each stage

    @classmethod
    def follow(cls, problem: Problem, policy: Policy, most: int) -> "FirstStages":
        scaled = ScaledProblem.of(problem)
        b, c, reached = np.array([problem.prior_b]), np.array([problem.prior_c]), 1.0
        chain: list[tuple[float, ...]] = []
        while len(chain) < most and reached > _NEGLIGIBLE_CHANCE:
            log_age = scaled.log_age(ages_of(policy, b, c, np.zeros(1)))[0]
            z = scaled.z(b, c)[0]
            chain.append((z, c[0], log_age, reached))
            if log_age > math.log(-math.log(_NEGLIGIBLE_CHANCE)):
                break
            growth = math.exp(scaled.shape * log_age - z) / c[0]
            reached *= math.exp(-c[0] * math.log1p(growth) - math.exp(log_age))
            b = b * (1 + growth)
        return cls(*np.array(chain).T)

    def risk(self, table: Table) -> float:
        """The risk at the prior, with the table for all that follows these stages."""
        backup = table.backup(self.z, self.c)
        return float(backup.level()[0] + self.reached @ backup.advantage(self.log_ages))
