"""A step's share of the regret: (Q(b, c, age) - R(b, c)) / the optimal risk at the prior."""

from age_env import Problem
from age_env._shared import Floats
from baselines.scoring._policies import shared_oracle


class Advantages:
    def __init__(self, problem: Problem) -> None:
        self.oracle = shared_oracle(problem)
        self._optimum = float(self.oracle.risk(problem.prior_b, problem.prior_c))

    def __call__(self, b: Floats, c: Floats, ages: Floats) -> Floats:
        return self.oracle._advantage(b, c, ages) / self._optimum


def advantages_of(problem: Problem) -> Advantages:
    return Advantages(problem)
