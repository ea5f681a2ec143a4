"""Where the names in released specs and pickles are to be found."""

from age_env._shared import alias

_EVALUATION = {"Evaluation": "baselines.scoring:Evaluation"}
_SIMULATION = {"Simulation": "baselines.scoring:Simulation"}
_RECORDING = {
    "_Single": "baselines.scoring._sampled.recording:_Single",
    "_Batched": "baselines.scoring._sampled.recording:_Batched",
    "_Meter": None,
}

alias("baselines._scoring.evaluation", _EVALUATION)
alias("baselines._scoring.policies", {"_ask_agent": "baselines.scoring._as_policy:_ask_agent"})
alias("baselines._scoring.recording", _RECORDING)
alias("baselines._scoring.simulation", _SIMULATION)

alias("baselines.scoring._evaluation", _EVALUATION)
alias("baselines.scoring._meter", {"Meter": None})
alias("baselines.scoring._policies", {"Memoryless": "functools:partial"})
alias("baselines.scoring._reach", {"Reach": None})
alias("baselines.scoring._recording", _RECORDING)
alias("baselines.scoring._tally", _SIMULATION)
alias("baselines.scoring._values", {"PolicyValues": "baselines.scoring:PolicyValues"})
alias("baselines.scoring._visits", {"Survey": None})

alias("baselines._solver.model", {"Model": "baselines._bellman.scaled:ScaledProblem"})
# These held the tables of solutions, which are solved again as they load.
for _module, _names in {
    "_horizon.grid": "Grid",
    "_horizon.stopping": "Stopping",
    "_horizon.sweep": "Tables",
    "_report.answers": "ManyStages OneStage _future",
    "_report.sequences": "refined_future terminate",
    "_solver.axis": "Axis",
    "_solver.fixed_age": "FixedAges",
    "_solver.layers": "Layers",
    "_solver.refine": "Refined",
    "_solver.region": "Region",
    "_solver.solution": "Solution",
    "_solver.table": "Grid Table",
}.items():
    alias(f"baselines.{_module}", dict.fromkeys(_names.split()))
