"""Regret, which is risk / optimal risk - 1, for any agent.

`evaluate` is exact, for a deterministic policy of the belief. `simulate` takes any policy.
`RecordRegret` scores an agent while it acts in an environment. `as_policy` turns an agent into a
policy: a callable `policy(b, c, t) -> age` on NumPy arrays.
"""

from baselines.scoring._evaluation import Evaluation, evaluate
from baselines.scoring._policies import Policy, as_policy
from baselines.scoring._recording import RecordRegret
from baselines.scoring._simulation import Simulation, simulate

__all__ = [
    "Evaluation",
    "Policy",
    "RecordRegret",
    "Simulation",
    "as_policy",
    "evaluate",
    "simulate",
]
