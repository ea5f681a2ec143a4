"""A folder of results.

benchmark.json               the protocol's version, and whether the runs are quick ones
SCENARIO/baselines.json      the heuristics' scores and the optimal ages
SCENARIO/AGENT-SEED.json     one finished run
SCENARIO/AGENT-SEED.log      why a run failed, until it succeeds
weights/SCENARIO/AGENT-SEED  a built-in agent's final weights, which reading never opens
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from age_env import SCENARIOS
from agents._runs.records import (
    Record,
    damaged,
    is_number,
    new_record,
    read_record,
    visible_files,
    write_record,
    write_whole,
)
from agents._runs.saved import problem_in
from agents.benchmark._beliefs import FAILURES, POINTS
from agents.benchmark._jobs import Failed, Finished, Job, RunJob
from agents.benchmark._own import is_name
from agents.benchmark._protocol import PROTOCOL_VERSION, SCENARIO_NAMES

_MANIFEST = "benchmark.json"
_FIX = "Restore it, or delete it and run age-rl benchmark again to make it anew."


def _are_ages(rows: Any) -> bool:
    return (
        isinstance(rows, list)
        and [isinstance(row, list) and len(row) for row in rows] == [POINTS] * len(FAILURES)
        and all(age is None or (is_number(age) and age > 0) for row in rows for age in row)
    )


_METHODS = {"evaluate", "simulate", "solve", "bound"}
_SCORE = {"risk": float, "regret": float, "error": float, "method": _METHODS}
_COMMON = {"scenario": str, "problem": dict, "ages": _are_ages, "versions": dict}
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


@dataclass(frozen=True)
class Results:
    """What `read_results` returns. The dicts hold the files' content.

    Attributes:
        protocol: The version of the protocol.
        quick: Whether these are the short runs of `--quick`.
        runs: One dict for each finished run.
        baselines: For each scenario, the heuristics' scores and the optimal ages.
    """

    protocol: int
    quick: bool
    runs: list[Record]
    baselines: dict[str, Record]


def read_results(folder: str | Path) -> Results:
    """Read a folder that `age-rl benchmark` wrote. Only JSON is opened: nothing is unpickled."""
    folder = Path(folder)
    if not (folder / _MANIFEST).is_file():
        raise ValueError(f"{folder} has no {_MANIFEST}. Pass a folder that age-rl benchmark wrote.")
    layout = {"protocol": int, "quick": bool}
    manifest = read_record(folder / _MANIFEST, "benchmark", layout, "Restore it.")
    runs, baselines = [], {}
    settings: dict[str, Record] = {}
    for scenario in SCENARIO_NAMES:
        for path in sorted((folder / scenario).glob("[!.]*.json")):
            if path.stem == "baselines":
                record = baselines[scenario] = read_record(path, "baselines", _BASELINES, _FIX)
            else:
                record = read_record(path, "run", _RUN, _FIX)
                runs.append(record)
                if path.stem != f"{record['agent']}-{record['seed']}":
                    raise damaged(path, "it holds another run than its name says", _FIX)
                if settings.setdefault(record["agent"], record["settings"]) != record["settings"]:
                    raise ValueError(
                        f"{path} has other settings than the other runs of {record['agent']}. "
                        "Keep each set of settings in a folder of its own."
                    )
            problem = problem_in(record, path, _FIX)
            if record["scenario"] != scenario or problem != SCENARIOS[scenario]:
                raise damaged(path, f"its problem is not the scenario {scenario}", _FIX)
    return Results(manifest["protocol"], manifest["quick"], runs, baselines)


def read_together(folders: Sequence[Path]) -> Results:
    """One table's worth of results from several folders, which must not share an agent."""
    first, *others = (read_results(folder) for folder in folders)
    runs, baselines = list(first.runs), dict(first.baselines)
    for folder, more in zip(folders[1:], others, strict=True):
        if (more.protocol, more.quick) != (first.protocol, first.quick):
            raise ValueError(
                f"{folder} and {folders[0]} differ in protocol or in --quick. Report them apart."
            )
        if shared := {run["agent"] for run in runs} & {run["agent"] for run in more.runs}:
            raise ValueError(
                f"{folder} and an earlier folder both hold {min(shared)}. Report them apart."
            )
        runs += more.runs
        baselines = more.baselines | baselines
    return Results(first.protocol, first.quick, runs, baselines)


def prepare(folder: Path, jobs: Sequence[Job], quick: bool) -> list[Job]:
    """Claim the folder, or check that these jobs belong in it. Return those still to do."""
    if not (folder / _MANIFEST).exists():
        if folder.exists() and any(visible_files(folder)):
            raise ValueError(f"{folder} holds other files. Pass a new or empty folder as --out.")
        manifest = new_record("benchmark", protocol=PROTOCOL_VERSION, quick=quick)
        write_record(folder / _MANIFEST, manifest)
    found = read_results(folder)
    if (found.protocol, found.quick) != (PROTOCOL_VERSION, quick):
        raise ValueError(
            f"{folder} holds results from other settings: protocol {found.protocol}, "
            f"{'with' if found.quick else 'without'} --quick. Pass another folder as --out."
        )
    stored = {run["agent"]: run["settings"] for run in found.runs}
    for job in jobs:
        if isinstance(job, RunJob) and job.agent in stored:
            wanted = new_record("run", settings=job.settings)["settings"]
            if wanted != (held := stored[job.agent]):
                keys = sorted(key for key in wanted | held if wanted.get(key) != held.get(key))
                raise ValueError(
                    f"{folder} holds runs of {job.agent} from other settings ({', '.join(keys)}). "
                    "Pass another folder as --out, or give an agent of your own a new file name."
                )
    return [job for job in jobs if not _path(folder, job).exists()]


def keep(folder: Path, job: Job, finished: Finished) -> None:
    # The record comes last, since it is what marks the run as finished.
    if finished.agent is not None:
        finished.agent.save(folder / "weights" / job.name)
    write_record(_path(folder, job), finished.record)
    (folder / f"{job.name}.log").unlink(missing_ok=True)


def keep_failure(folder: Path, job: Job, failed: Failed) -> None:
    text = failed.details or f"{failed.cause}\n"
    write_whole(folder / f"{job.name}.log", text.encode(errors="backslashreplace"))


def _path(folder: Path, job: Job) -> Path:
    return folder / f"{job.name}.json"
