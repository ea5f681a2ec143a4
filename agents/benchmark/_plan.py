"""Turn a choice of scenarios, agents and seeds into jobs."""

from collections.abc import Sequence
from pathlib import Path

from agents._runs.settings import ALGORITHMS, Settings, checked_seed, settings_for
from agents.benchmark import _protocol as protocol
from agents.benchmark._jobs import BaselinesJob, Job, RunJob
from agents.benchmark._own import OwnAgent


def plan(
    scenarios: Sequence[str] | None = None,
    algos: Sequence[str] | None = None,
    seeds: Sequence[int] | None = None,
    agent_files: Sequence[Path] = (),
    quick: bool = False,
) -> list[Job]:
    """None means the protocol's choice. Seed by seed, so that a part is a table already."""
    variant_scenarios = scenarios if scenarios and algos else protocol.VARIANT_SCENARIOS
    if scenarios is None:
        scenarios = protocol.QUICK_SCENARIOS if quick else protocol.SCENARIO_NAMES
    if algos is None:
        algos = () if agent_files else protocol.QUICK_ALGORITHMS if quick else tuple(ALGORITHMS)
    if seeds is None:
        seeds = protocol.QUICK_SEEDS if quick else protocol.SEEDS
    divisor = protocol.QUICK_DIVISOR if quick else 1
    recipes: dict[str, Settings | OwnAgent] = {
        algo: settings_for(algo, protocol.STEP_BUDGETS[algo] // divisor) for algo in algos
    }
    for path in agent_files:
        if path.stem in recipes and path.stem not in ALGORITHMS:
            raise ValueError(f"two agents are called {path.stem}. Rename one of the files.")
        recipes[path.stem] = OwnAgent.read(path, protocol.OWN_AGENT_STEPS // divisor)
    scenarios = list(dict.fromkeys(scenarios))
    runs = [
        RunJob(scenario, agent, checked_seed(seed), recipe)
        for seed in dict.fromkeys(seeds)
        for scenario in scenarios
        for agent, recipe in recipes.items()
        if agent not in protocol.VARIANTS or scenario in variant_scenarios
    ]
    used = {run.scenario for run in runs}
    return [*(BaselinesJob(scenario) for scenario in scenarios if scenario in used), *runs]
