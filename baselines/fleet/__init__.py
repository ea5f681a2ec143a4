"""Fox's rule for a fleet whose items share one rate (Section 5 of his report), with bounds.

The rule is a heuristic: the fleet's optimal policy is not known. Its optimal risk lies between
`items` times the clairvoyant risk and `items` times the one-item optimum.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import MAX_ITEMS, ByValue, Codec, Floats, require_problem, whole_number
from baselines._effort import check_effort
from baselines._policies import shared_oracle
from baselines.fleet._episodes import estimate_risk
from baselines.heuristics import clairvoyant_risk
from baselines.scoring._sampled.simulation import tail_for
from baselines.scoring._tabulated import Tabulated

__all__ = ["FleetRisk", "FoxRule"]

_ITEM_EPISODES = 16_384
_LEAST_DEFAULT_EPISODES = 50


@dataclass(frozen=True)
class FleetRisk(ByValue, kind="baselines.fleet:FleetRisk"):
    """The whole fleet's risk under Fox's rule, by simulation.

    Attributes:
        items: The size of the fleet.
        episodes: How many were simulated.
        risk: The estimate.
        stderr: Its standard error.
    """

    items: int
    episodes: int
    risk: float
    stderr: float


class FoxRule(ByValue, kind="baselines.fleet:FoxRule"):
    """A heuristic: set the fleet's age limit to the one-item optimal age at the current belief.

    It is a policy `rule(b, c, t) -> limit`, the same for every size of fleet.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = require_problem(problem)
        self._oracle = shared_oracle(problem)

    def __call__(self, b: ArrayLike, c: ArrayLike, t: ArrayLike = 0.0) -> Floats:
        return self._oracle(b, c, t)

    def act(self, observation: ArrayLike) -> Floats:
        """The action for an observation of AgeReplacementFleet-v0, or for a batch of them."""
        state = np.asarray(observation, float)
        if state.ndim == 0 or state.shape[-1] < 4:
            raise ValueError(
                f"observation has shape {state.shape}. Pass one of AgeReplacementFleet-v0: "
                "b, c, t and each item's age."
            )
        return self(state[..., :1], state[..., 1:2])

    def bounds(self, items: int) -> tuple[float, float]:
        """The fleet's risk if the rate were known, and if its items shared no data.

        No policy beats the first. The second bounds the optimum from above, but not this rule.
        """
        items = whole_number("items", items, most=MAX_ITEMS)
        alone = float(self._oracle.risk(self.problem.prior_b, self.problem.prior_c))
        return items * clairvoyant_risk(self.problem), items * alone

    def simulate(self, items: int, episodes: int | None = None, seed: int = 0) -> FleetRisk:
        """Estimate the rule's risk. By default a larger fleet gets fewer episodes."""
        episodes = _checked_episodes(self.problem, items, episodes, seed)
        risk, stderr = estimate_risk(*_tabulated(self.problem), items, episodes, seed)
        return FleetRisk(items, episodes, risk, stderr)


def _checked_episodes(problem: Problem, items: int, episodes: int | None, seed: int) -> int:
    whole_number("items", items, most=MAX_ITEMS)
    if episodes is None:
        episodes = max(math.ceil(_ITEM_EPISODES / items), _LEAST_DEFAULT_EPISODES)
    check_effort(problem, episodes, seed, items)
    return episodes


@lru_cache(maxsize=4)
def _tabulated(problem: Problem) -> tuple[Codec, Tabulated]:
    codec = Codec(problem, tail_for(problem))
    return codec, Tabulated(shared_oracle(problem), codec)
