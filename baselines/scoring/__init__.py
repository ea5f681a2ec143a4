"""Regret, which is risk / optimal risk - 1, for any agent.

`play` scores any agent as it acts in your own environment, and `diagnose` says where its regret is
lost. A policy is a callable `policy(b, c, t) -> age` on NumPy arrays, and `as_policy` makes one
from an agent. `evaluate` is exact for a deterministic policy of the belief, and `simulate` also
takes one that is random or depends on t. `RecordRegret` reports regret during training.
"""

import baselines._aliases  # noqa: F401
from baselines._policies import Policy
from baselines.scoring._advantage import step_regret
from baselines.scoring._as_policy import as_policy
from baselines.scoring._diagnosis import Diagnosis, diagnose
from baselines.scoring._exact.evaluation import Evaluation, evaluate
from baselines.scoring._exact.values import PolicyValues, policy_values
from baselines.scoring._sampled.play import play
from baselines.scoring._sampled.recording import RecordRegret
from baselines.scoring._sampled.simulation import simulate
from baselines.scoring._sampled.tally import Simulation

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
    "step_regret",
]
