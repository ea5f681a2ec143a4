"""The layout of a folder of results, and reading one.

benchmark.json               the protocol's version, and whether the runs are quick ones
SCENARIO/baselines.json      the heuristics' scores and the optimal ages
SCENARIO/AGENT-SEED.json     one finished run
SCENARIO/AGENT-SEED.log      why a run failed, until it succeeds
weights/SCENARIO/AGENT-SEED  a built-in agent's final weights, which reading never opens

That is the control track. For any other, SCENARIO is TRACK/SCENARIO.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from age_env import Problem
from age_env._shared import ByValue, Floats
from agents._runs.records import Record, damaged, is_number, read_record, require_layout
from agents._runs.saved import problem_in
from agents._runs.tracks import CONTROL, TRACKS, Track, track_named
from baselines._shared import ages_of
from baselines.scoring import Policy

MANIFEST = "benchmark.json"
_FIX = "Restore it, or delete it and run age-rl benchmark again to make it anew."

# The beliefs at which a run stores its policy.
FAILURES = (0, 1, 5)
_POINTS = 13


def place(track: Track, scenario: str) -> str:
    """Where in a results folder a scenario's files are."""
    return scenario if track == CONTROL else f"{track.name}/{scenario}"


def is_name(name: object) -> bool:
    """Such a name is plain text in a path, in Markdown, in a spreadsheet and in a legend."""
    return isinstance(name, str) and re.fullmatch(r"[^\W_][\w.-]{0,59}", name) is not None


def typical_lives(problem: Problem) -> Floats:
    """A row for each of FAILURES, in typical lives of the prior. b never falls below prior_b."""
    least = (problem.prior_c / (problem.prior_c + np.array(FAILURES))) ** (1 / problem.shape)
    return np.geomspace(np.maximum(least, 0.5), 5.0, _POINTS, axis=1)


def sample_ages(problem: Problem, policy: Policy) -> list[list[float]]:
    """The ages at `typical_lives`, at t = 0, to five digits."""
    c = np.repeat(problem.prior_c + np.array(FAILURES), _POINTS)
    b = problem.prior_b * c / problem.prior_c * typical_lives(problem).ravel() ** problem.shape
    ages = np.maximum(ages_of(policy, b, c, np.zeros(len(b))), problem.effective_min_age)
    return [[float(f"{age:.5g}") for age in row] for row in ages.reshape(-1, _POINTS)]


def _are_ages(rows: Any) -> bool:
    return (
        isinstance(rows, list)
        and [isinstance(row, list) and len(row) for row in rows] == [_POINTS] * len(FAILURES)
        and all(age is None or (is_number(age) and age > 0) for row in rows for age in row)
    )


_METHODS = {"evaluate", "simulate", "play", "solve", "bound"}
_SCORE = {"risk": float, "regret": float, "error": float, "method": _METHODS}
_COMMON = {
    "scenario": str,
    "problem": lambda fields: fields is None or isinstance(fields, dict),
    "ages": lambda rows: rows is None or _are_ages(rows),
    "versions": dict,
}
_BASELINES = {**_COMMON, "scores": [{"name": is_name, **_SCORE}]}
_RUN = {
    **_COMMON,
    **_SCORE,
    "agent": is_name,
    "seed": int,
    "steps": lambda steps: is_number(steps) and steps >= 0,
    "curve": [{"steps": float, "regret": float}],
    "settings": dict,
}
_OPTIONAL = {"departures": [is_name], "regrets": [float]}


@dataclass(frozen=True)
class Results(ByValue, kind="agents.benchmark:Results"):
    """What `read_results` returns: one track's results. The dicts hold the files' content.

    Attributes:
        protocol: The version of the protocol.
        quick: Whether these are the short runs of `--quick`.
        runs: One dict for each finished run.
        baselines: For each scenario, the heuristics' scores and the optimal ages.
        track: The track's name.
        failed: The `scenario`, `agent` and `seed` of each run that failed and has not since worked.
    """

    protocol: int
    quick: bool
    runs: list[Record]
    baselines: dict[str, Record]
    track: str = CONTROL.name
    failed: list[Record] = field(default_factory=list)

    def _load(self, data: dict[str, Any], version: int) -> None:
        vars(self).update({"failed": [], **data})  # The first release's pickles lack it.


def read_results(folder: str | Path, track: str | None = None) -> Results:
    """Read a folder that `age-rl benchmark` wrote. Only JSON is opened: nothing is unpickled.

    Without a `track`, this reads control, or else the folder's only track.
    """
    folder = Path(folder)
    if not (folder / MANIFEST).is_file():
        raise ValueError(f"{folder} has no {MANIFEST}. Pass a folder that age-rl benchmark wrote.")
    layout = {"protocol": int, "quick": bool}
    manifest = read_record(folder / MANIFEST, "benchmark", layout, "Restore it.")
    if track is None:
        track, *others = held = _tracks_in(folder)
        if others and track != CONTROL.name:
            raise ValueError(f"{folder} holds the tracks {', '.join(held)}. Pass one as track.")
    results = Results(manifest["protocol"], manifest["quick"], [], {}, track)
    rules = track_named(track)
    for scenario in rules.scenarios:
        _read_scenario(folder / place(rules, scenario), rules, scenario, results)
    return results


def _tracks_in(folder: Path) -> list[str]:
    held = [
        name
        for name, track in TRACKS.items()
        if any((folder / place(track, scenario)).is_dir() for scenario in track.scenarios)
    ]
    return held or [CONTROL.name]


def _read_scenario(folder: Path, track: Track, scenario: str, results: Results) -> None:
    for path in sorted(folder.glob("[!.]*.json")):
        if path.stem == "baselines":
            record = results.baselines[scenario] = read_record(path, "baselines", _BASELINES, _FIX)
        else:
            record = _read_run(path, results.runs)
            results.runs.append(record)
        problem = None if record["problem"] is None else problem_in(record, path, _FIX)
        if (record["scenario"], problem) != (scenario, track.training_problem(scenario)):
            raise damaged(path, f"its problem is not the scenario {scenario}", _FIX)
        if record.get("track", CONTROL.name) != track.name:
            raise damaged(path, f"it is not from the {track.name} track", _FIX)
    for path in sorted(folder.glob("*-*.log")):
        agent, _, seed = path.stem.rpartition("-")
        if is_name(agent) and seed.isdecimal() and not path.with_suffix(".json").exists():
            results.failed.append({"scenario": scenario, "agent": agent, "seed": int(seed)})


def _read_run(path: Path, earlier: list[Record]) -> Record:
    run = read_record(path, "run", _RUN, _FIX)
    require_layout(run, {key: _OPTIONAL[key] for key in _OPTIONAL if key in run}, path, _FIX)
    if path.stem != f"{run['agent']}-{run['seed']}":
        raise damaged(path, "it holds another run than its name says", _FIX)
    if next((r for r in earlier if r["agent"] == run["agent"]), run)["settings"] != run["settings"]:
        raise ValueError(
            f"{path} has other settings than the other runs of {run['agent']}. "
            "Keep each set of settings in a folder of its own."
        )
    return run


def read_together(folders: Sequence[Path]) -> list[Results]:
    """A table's worth of results for each track. Two folders must not share an agent on one."""
    tracks: dict[str, Results] = {}
    for folder in folders:
        for more in (read_results(folder, track) for track in _tracks_in(folder)):
            first = next(iter(tracks.values()), more)
            if (more.protocol, more.quick) != (first.protocol, first.quick):
                raise ValueError(
                    f"{folder} and {folders[0]} differ in protocol or in --quick. "
                    "Report them apart."
                )
            held = tracks.get(more.track, replace(more, runs=[], failed=[]))
            if shared := {r["agent"] for r in held.runs} & {r["agent"] for r in more.runs}:
                raise ValueError(
                    f"{folder} and an earlier folder both hold {min(shared)}. Report them apart."
                )
            tracks[more.track] = replace(
                held,
                runs=held.runs + more.runs,
                baselines=more.baselines | held.baselines,
                failed=held.failed + more.failed,
            )
    return [tracks[name] for name in TRACKS if name in tracks]
