"""What a diagnosis keeps of the steps, in bounded memory."""

import numpy as np

from age_env._shared import Floats, Indices
from baselines.scoring._sampled.meter import Steps

COUNTS = 11  # of failures: 0 to 9, and the rest
LIFE_EDGES = np.geomspace(10**-3.05, 10**4.05, 72)
_SAMPLE = 20_000
_FIELDS = ["b", "c", "age", "best_age", "life", "relative_life", "failures", "priority"]
_VISIT = np.dtype([(name, float) for name in _FIELDS])


class Survey:
    """A map of the regret, and a sample of the steps.

    Attributes:
        regret: All steps' regret, summed by failures (rows) and by `LIFE_EDGES` of relative life.
        visits: A record array of steps, each kept with a chance in proportion to its discount
            weight. `life` is the belief's typical life, `relative_life` is that over the prior's,
            and `failures` stops at the last of the `COUNTS`.
    """

    def __init__(self) -> None:
        self.regret = np.zeros((COUNTS, len(LIFE_EDGES) - 1))
        self.visits = np.recarray(0, _VISIT)
        self._random = np.random.default_rng(0)

    def add(self, steps: Steps, failures: Indices, best: Floats) -> None:
        life = (steps.b / steps.c) ** (1 / steps.problem.shape)
        relative = life / steps.problem.typical_life
        np.add.at(self.regret, (failures, LIFE_EDGES[1:-1].searchsorted(relative)), steps.regret)
        priority = self._random.random(len(life)) / steps.weight
        fresh = np.array([steps.b, steps.c, steps.age, best, life, relative, failures, priority])
        both = np.r_[self.visits, np.rec.fromarrays(fresh[:, priority < 1], _VISIT)]
        self.visits = both[np.argsort(both["priority"], kind="stable")[:_SAMPLE]].view(np.recarray)
