"""Regret, which is risk / optimal risk - 1, for any agent.

`play` scores any agent as it acts in your own environment, `diagnose` says where its regret is
lost, and `trace` gives every step. `RecordRegret` reports regret during training, and `step_regret`
scores steps afterwards. `optimal_q` gives the true value of each action, and `histories` gives
labelled data for in-context learning.

A policy is a callable `policy(b, c, t) -> age` on NumPy arrays: `as_policy` makes one from an
agent, and `as_agent` an agent from one. `evaluate` and `policy_values` are exact for a policy of
the belief, and `simulate` also takes one that is random or depends on t.
"""

import baselines._aliases  # noqa: F401
from baselines._policies import Policy
from baselines.scoring._advantage import step_regret
from baselines.scoring._as_agent import as_agent
from baselines.scoring._as_policy import as_policy
from baselines.scoring._diagnosis import Diagnosis, diagnose
from baselines.scoring._exact.evaluation import Evaluation, evaluate
from baselines.scoring._exact.values import PolicyValues, policy_values
from baselines.scoring._optimal_q import optimal_q
from baselines.scoring._sampled.histories import histories
from baselines.scoring._sampled.play import play
from baselines.scoring._sampled.recording import RecordRegret
from baselines.scoring._sampled.simulation import simulate
from baselines.scoring._sampled.tally import Simulation
from baselines.scoring._sampled.trace import trace

__all__ = [
    "Diagnosis",
    "Evaluation",
    "Policy",
    "PolicyValues",
    "RecordRegret",
    "Simulation",
    "as_agent",
    "as_policy",
    "diagnose",
    "evaluate",
    "histories",
    "optimal_q",
    "play",
    "policy_values",
    "simulate",
    "step_regret",
    "trace",
]
