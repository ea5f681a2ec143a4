"""Turn a choice of track, scenarios, agents, settings, budgets and seeds into jobs."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from agents._learners import Learner, checked_seed, checked_steps
from agents._runs.tracks import CONTROL, TRACKS, Track
from agents._tracks import learner_named
from agents.benchmark import _protocol as protocol
from agents.benchmark._run import grid as grids
from agents.benchmark._run.grid import Grid, Signature
from agents.benchmark._run.jobs import BaselinesJob, Failed, Job, Outcome, RunJob, SignatureJob
from agents.benchmark._run.own import OwnAgent
from agents.benchmark._run.processes import ThisMachine

Recipe = Learner | OwnAgent
RunOne = Callable[[SignatureJob], Outcome]

_HERE = ThisMachine()


def plan(
    scenarios: Sequence[str] | None = None,
    algos: Sequence[str] | None = None,
    seeds: Sequence[int] | None = None,
    agent_files: Sequence[Path] = (),
    quick: bool = False,
    track: Track = CONTROL,
    settings: Sequence[str] = (),
    budgets: Sequence[int] = (),
    run_one: RunOne = _HERE.run_one,
) -> list[Job]:
    """None means the protocol's choice. Seed by seed, so that a part is a table already.

    `settings` are the words of `--set`, and `run_one` runs an agent's file where it will train.
    """
    variant_scenarios = scenarios if scenarios and algos else track.scenarios[:1]
    if scenarios is None:
        scenarios = track.scenarios[:1] if quick else track.scenarios
    if algos is None:
        left_out = track.agents if agent_files else track.variants if quick else ()
        algos = [algo for algo in track.agents if algo not in left_out]
    if seeds is None:
        seeds = protocol.QUICK_SEEDS if quick else protocol.SEEDS
    _require_offered(track, "scenarios", scenarios)
    _require_offered(track, "agents", algos)
    seeds = [checked_seed(seed) for seed in dict.fromkeys(seeds)]
    budgets = [checked_steps(steps) for steps in dict.fromkeys(budgets)]
    grid = grids.parse(settings)
    grids.require_small(grid, len(budgets) or 1)
    divisor = protocol.QUICK_DIVISOR if quick else 1
    recipes: dict[str, Recipe] = {
        algo: learner_named(algo, track.agents[algo].steps // divisor, track.name) for algo in algos
    }
    for path in agent_files:
        if path.stem in recipes and path.stem not in track.agents:
            raise ValueError(f"two agents are called {path.stem}. Rename one of the files.")
        recipes[path.stem] = OwnAgent.read(path, track.steps // divisor, track)
    rows = [
        (agent, *row)
        for agent, recipe in recipes.items()
        for row in _rows(agent, recipe, grid, budgets, run_one)
    ]
    scenarios = tuple(dict.fromkeys(scenarios))
    groups = [scenarios] if track.draws_problems else [(name,) for name in scenarios]
    runs = [
        RunJob(track, group, row, seed, recipe, departures)
        for seed in seeds
        for group in groups
        for agent, row, recipe, departures in rows
        if agent not in track.variants or group[0] in variant_scenarios
    ]
    used = {name for run in runs for name in run.scenarios}
    return [*(BaselinesJob(track, name) for name in scenarios if name in used), *runs]


def _rows(
    agent: str, recipe: Recipe, grid: Grid, budgets: Sequence[int], run_one: RunOne
) -> Iterator[tuple[str, Recipe, tuple[str, ...]]]:
    """The name, the recipe and the departures of each combination of settings and budget."""
    signature = _signature(recipe, run_one)
    for values, labels in grids.combinations(agent, signature, grid):
        changed: Recipe
        if isinstance(recipe, OwnAgent):
            changed = replace(recipe, given=values, defaults=signature.defaults)
        else:
            changed = recipe.tuned(values)
        for steps in budgets or [recipe.steps]:
            if steps == recipe.steps:
                yield grids.row_name(agent, labels), changed, ()
            else:
                row = grids.row_name(agent, [*labels, f"steps={steps}"])
                yield row, replace(changed, steps=steps), ("steps",)


def _signature(recipe: Recipe, run_one: RunOne) -> Signature:
    if not isinstance(recipe, OwnAgent):
        return Signature(grids.recorded(recipe.tunable()))
    if recipe.takes_task_alone:
        return Signature({})
    outcome = run_one(job := SignatureJob(recipe))
    if isinstance(outcome, Failed):
        raise ValueError(f"{job.name} cannot be loaded: {outcome.cause}")
    return outcome.records[0]


def _require_offered(track: Track, kind: str, names: Collection[str]) -> None:
    offered = getattr(track, kind)
    for name in names:
        if name not in offered:
            others = [each.name for each in TRACKS.values() if name in getattr(each, kind)]
            hint = f", or pass --track {' or '.join(others)}" if others else ""
            raise ValueError(
                f"{name!r} is not among the {kind} of the {track.name} track. "
                f"Choose from {', '.join(offered)}{hint}."
            )
