"""The benchmark's protocol, the interface for your own agent, and reading results.

A `Task` is one run: it makes the environments, counts the steps and scores the agent. There are two
ways to get one. `open_run` gives it to a script of your own. `age-rl benchmark --agent FILE` passes
it to the file's `train(task)`, once for each scenario and seed. Nothing here needs PyTorch.
"""

from typing import TYPE_CHECKING

from agents.benchmark._protocol import (
    OWN_AGENT_STEPS,
    PROTOCOL_VERSION,
    SCENARIO_NAMES,
    SEEDS,
    STEP_BUDGETS,
)
from agents.benchmark._results import Results, read_results
from agents.benchmark._run.fingerprint import follow_run
from agents.benchmark._task import Task

__all__ = [
    "OWN_AGENT_STEPS",
    "PROTOCOL_VERSION",
    "SCENARIO_NAMES",
    "SEEDS",
    "STEP_BUDGETS",
    "Results",
    "Task",
    "open_run",
    "read_results",
]

follow_run()  # in a process that a run has started

if TYPE_CHECKING:
    from agents.benchmark._run.opening import open_run
else:

    def __getattr__(name: str) -> object:
        """Importing `open_run` starts a watch on the files that the process reads."""
        if name != "open_run":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from agents.benchmark._run.opening import open_run

        return open_run
