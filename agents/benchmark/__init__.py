"""The benchmark's protocol, the interface for your own agent, and reading results.

`age-rl benchmark --agent FILE` calls the file's `train(task)` with a `Task`, once for each scenario
and seed, and scores the agent or the policy that it returns. Nothing here needs PyTorch.
"""

from agents.benchmark._protocol import (
    OWN_AGENT_STEPS,
    PROTOCOL_VERSION,
    SCENARIO_NAMES,
    SEEDS,
    STEP_BUDGETS,
)
from agents.benchmark._results import Results, read_results
from agents.benchmark._task import Task

__all__ = [
    "OWN_AGENT_STEPS",
    "PROTOCOL_VERSION",
    "SCENARIO_NAMES",
    "SEEDS",
    "STEP_BUDGETS",
    "Results",
    "Task",
    "read_results",
]
