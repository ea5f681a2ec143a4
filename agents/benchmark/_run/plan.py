"""Turn a choice of track, scenarios, agents and seeds into jobs."""

from collections.abc import Collection, Sequence
from pathlib import Path

from agents._runs.settings import Settings, checked_seed, settings_for
from agents._runs.tracks import CONTROL, TRACKS, Track
from agents.benchmark import _protocol as protocol
from agents.benchmark._run.jobs import BaselinesJob, Job, RunJob
from agents.benchmark._run.own import OwnAgent


def plan(
    scenarios: Sequence[str] | None = None,
    algos: Sequence[str] | None = None,
    seeds: Sequence[int] | None = None,
    agent_files: Sequence[Path] = (),
    quick: bool = False,
    track: Track = CONTROL,
) -> list[Job]:
    """None means the protocol's choice. Seed by seed, so that a part is a table already."""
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
    divisor = protocol.QUICK_DIVISOR if quick else 1
    recipes: dict[str, Settings | OwnAgent] = {
        algo: settings_for(algo, track.agents[algo].steps // divisor, track.name) for algo in algos
    }
    for path in agent_files:
        if path.stem in recipes and path.stem not in track.agents:
            raise ValueError(f"two agents are called {path.stem}. Rename one of the files.")
        recipes[path.stem] = OwnAgent.read(path, track.steps // divisor, track)
    scenarios = tuple(dict.fromkeys(scenarios))
    groups = [scenarios] if track.draws_problems else [(name,) for name in scenarios]
    runs = [
        RunJob(track, group, agent, checked_seed(seed), recipe)
        for seed in dict.fromkeys(seeds)
        for group in groups
        for agent, recipe in recipes.items()
        if agent not in track.variants or group[0] in variant_scenarios
    ]
    used = {name for run in runs for name in run.scenarios}
    return [*(BaselinesJob(track, name) for name in scenarios if name in used), *runs]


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
