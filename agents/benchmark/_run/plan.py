"""Turn a choice of track, scenarios, agents, settings, budgets and seeds into jobs."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

from agents._learners import Learner, checked_seed
from agents._tracks import CONTROL, TRACKS, Scenario, Track
from agents.benchmark import _protocol as protocol
from agents.benchmark._run import grid as grids
from agents.benchmark._run.grid import Grid, Signature
from agents.benchmark._run.jobs import BaselinesJob, Failed, Job, Outcome, RunJob, SignatureJob
from agents.benchmark._run.own import OwnAgent
from agents.benchmark._run.processes import ThisMachine
from agents.benchmark._run.settings import recorded

# Each needs a solve before any training.
MOST_SWEPT = 64

Recipe = Learner | OwnAgent
RunOne = Callable[[SignatureJob], Outcome]

_HERE = ThisMachine()


def plan(
    scenarios: Sequence[str] | None = None,
    algos: Sequence[str] | None = None,
    seeds: Sequence[int] | None = None,
    *,
    agent_files: Sequence[Path] = (),
    quick: bool = False,
    track: Track = CONTROL,
    settings: Sequence[str] = (),
    sweeps: Sequence[str] = (),
    budgets: Sequence[int] = (),
    ignore: Sequence[str] = (),
    run_one: RunOne = _HERE.run_one,
) -> list[Job]:
    """None means the protocol's choice. Jobs go seed by seed, so that the first ones fill a table.

    `settings` are the words of `--set`, and `sweeps` those of `--env`. `run_one` runs an agent's
    file where it will train.
    """
    all_named = bool(algos and (scenarios or sweeps))
    if scenarios is None:
        scenarios = track.scenarios[:1] if quick or sweeps else track.scenarios
    if algos is None:
        left_out = track.agents if agent_files else track.variants if quick else ()
        algos = [algo for algo in track.agents if algo not in left_out]
    if seeds is None:
        seeds = protocol.QUICK_SEEDS if quick else protocol.SEEDS
    _require_offered(track, "agents", algos)
    seeds = [checked_seed(seed) for seed in dict.fromkeys(seeds)]
    budgets = [track.check_steps(steps) for steps in dict.fromkeys(budgets)]
    grid = grids.parse(settings)
    grids.require_small(grid, len(budgets) or 1)
    columns = _columns(track, scenarios, grids.parse(sweeps, "--env"))
    divisor = protocol.QUICK_DIVISOR if quick else 1
    rows = [
        (agent, *row)
        for agent, recipe in _recipes(track, algos, agent_files, divisor, tuple(ignore)).items()
        for row in _rows(agent, recipe, grid, budgets, run_one)
    ]

    def runs_on(agent: str, scenario: Scenario) -> bool:
        return all_named or (scenario.origin or scenario.name) in track.usual_scenarios(agent)

    runs = [
        RunJob(track, group, row, seed, recipe, departures)
        for seed in seeds
        for group in track.trainings(list(columns))
        for agent, row, recipe, departures in rows
        if runs_on(agent, columns[group[0]])
    ]
    if not runs:
        raise ValueError(
            f"{', '.join(algos)} does not usually run on {', '.join(columns)}, so there is nothing "
            "to do. Name the scenarios with --scenarios, and the agents with --algos."
        )
    for run in runs:
        if isinstance(run.recipe, Learner):
            track.require_fit(columns[run.scenarios[0]], run.recipe)
    used = {name for run in runs for name in run.scenarios}
    return [*(BaselinesJob(track, name) for name in columns if name in used), *runs]


def _columns(track: Track, names: Sequence[str], sweeps: Grid) -> dict[str, Scenario]:
    """Each of these scenarios with each combination of the values of `--env`, by name."""
    _require_offered(track, "scenarios", [name.partition("[")[0] for name in names])
    if sweeps:
        grids.require_small(sweeps, len(set(names)), MOST_SWEPT)
        changes = [dict(zip(sweeps, texts, strict=True)) for texts in product(*sweeps.values())]
        found = [track.sweep(name, each) for name in names for each in changes]
    else:
        found = [track.scenario(name) for name in names]
    for scenario in found:
        if scenario.origin is not None:
            track.require_usable(scenario)
    return {scenario.name: scenario for scenario in found}


def _recipes(
    track: Track, algos: Sequence[str], files: Sequence[Path], divisor: int, ignore: tuple[str, ...]
) -> dict[str, Recipe]:
    recipes: dict[str, Recipe] = {}
    for algo in algos:
        learner = track.agents[algo]
        recipes[algo] = replace(learner, steps=max(1, learner.steps // divisor))
    for path in files:
        agent = OwnAgent.read(path, max(1, track.steps // divisor), track, ignore)
        if path.stem in recipes:
            raise ValueError(f"two agents are called {path.stem}. Rename one of the files.")
        recipes[path.stem] = agent
    return recipes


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
        return Signature({name: recorded(it) for name, it in recipe.tunable().items()})
    if recipe.takes_task_alone:
        return Signature({})
    outcome = run_one(job := SignatureJob(recipe))
    if isinstance(outcome, Failed):
        raise ValueError(f"{job.name} cannot be loaded: {outcome.cause}")
    return Signature(**outcome.records[0])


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
