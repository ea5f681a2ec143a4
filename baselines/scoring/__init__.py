"""Regret, which is risk / optimal risk - 1, for any agent.

`play` scores any agent as it acts in your own environment, and `diagnose` says where its regret is
lost. A policy is a callable `policy(b, c, t) -> age` on NumPy arrays, and `as_policy` makes one
from an agent. `evaluate` is exact for a deterministic policy of the belief, and `simulate` also
takes one that is random or depends on t. `RecordRegret` reports regret during training.
"""

from baselines.scoring._as_policy import as_policy
from baselines.scoring._diagnosis import Diagnosis, diagnose
from baselines.scoring._evaluation import Evaluation, evaluate
from baselines.scoring._play import play
from baselines.scoring._policies import Policy
from baselines.scoring._recording import RecordRegret
from baselines.scoring._simulation import simulate
from baselines.scoring._tally import Simulation
from baselines.scoring._values import PolicyValues, policy_values

__all__ = [
    "Diagnosis",
    "Evaluation",
    "Policy",
    "PolicyValues",
    "RecordRegret",
    "Simulation",
    "as_policy",
    "diagnose",
    "evaluate",
    "play",
    "policy_values",
    "simulate",
]
