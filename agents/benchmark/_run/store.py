"""Writing to a folder of results, whose layout `_results.py` gives. Many may do so at once."""

import math
import shutil
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from agents._learners import Learner
from agents._records.files import (
    package_versions,
    require_writable,
    visible_files,
    write_record,
    write_whole,
)
from agents._records.formats import Manifest, Record, is_name
from agents._tracks import Track
from agents.benchmark._likeness import differences, files_of, listed
from agents.benchmark._protocol import PROTOCOL_VERSION
from agents.benchmark._results import (
    MANIFEST,
    REGRET,
    place,
    points_of,
    read_folder,
    row_of,
    run_name,
    runs_by_row,
)
from agents.benchmark._run.fingerprint import file_digest, looking_away
from agents.benchmark._run.holding import locks_in
from agents.benchmark._run.jobs import Failed, Job, Outcome, RunJob
from agents.benchmark._run.own import OwnAgent, OwnScript

_EVENTS = ".age-rl"
_HOW_TO_IGNORE: dict[type, str] = {
    OwnAgent: "If a file that it reads may differ between runs, name that file in --ignore.",
    OwnScript: "If a setting or a file may differ between runs, name it in the argument ignore of "
    "open_run, and make the row's runs again.",
}


class RunExistsError(FileExistsError, ValueError):
    """A script can skip this one refusal by catching `FileExistsError`."""

    @classmethod
    def of(cls, out: Path, job: Job) -> "RunExistsError":
        files = " and ".join(f"{path}.json" for path in job.paths)
        return cls(
            f"the run {job.name} already exists in {out}, and a run is never overwritten. Choose "
            f"another seed, name or folder, or delete {files} to run it again."
        )


@contextmanager
def claim(folder: Path, jobs: Sequence[Job], quick: bool) -> Iterator[list[Job]]:
    """Check that these jobs belong in the folder. Lock and yield those that are still to do."""
    runs = [job for job in jobs if isinstance(job, RunJob)]
    _require_fit(folder, runs, quick)
    to_do = [job for job in jobs if not is_done(folder, job)]
    if not to_do:  # and then nothing need be written
        yield []
        return
    flag = _argument(runs[0])
    require_writable(folder, flag)
    if not (folder / MANIFEST).exists():
        manifest = Manifest(PROTOCOL_VERSION, quick).record()
        try:
            write_record(folder / MANIFEST, manifest, replace=False)
        except FileExistsError:  # another process has just started the folder
            _require_fit(folder, runs, quick)
    roots = folder, folder / "weights"
    paths = {root / path for root in roots for job in to_do for path in job.paths}
    for home in {next(each for each in path.parents if each.exists()) for path in paths}:
        require_writable(home, flag)
    with locks_in(folder) as lock:
        locked = []
        for job in to_do:
            if all(map(lock, job.paths)):
                locked.append(job)
            elif isinstance(job, RunJob):  # The heuristics can be left to whoever has them.
                raise ValueError(
                    f"another age-rl benchmark is running {job.name} in {folder}, or a script has "
                    "that run open. Wait for it to end, or choose other seeds or another folder."
                )
        yield [job for job in locked if not is_done(folder, job)]


def is_done(folder: Path, job: Job) -> bool:
    return all((folder / f"{path}.json").exists() for path in job.paths)


def _argument(job: RunJob) -> str:
    """How the user named the results folder."""
    return "the first argument" if isinstance(job.recipe, OwnScript) else "--out"


def _require_fit(folder: Path, jobs: Sequence[RunJob], quick: bool) -> None:
    another = f"Pass another folder as {_argument(jobs[0])}"
    # In this order, since a process that starts the folder writes the manifest first.
    has_files = folder.is_dir() and any(visible_files(folder))
    if not (folder / MANIFEST).exists():
        if has_files:
            raise ValueError(f"{folder} holds other files. {another}: a new or an empty one.")
        _require_distinct([job.agent for job in jobs], [])
        return
    with looking_away():
        found = read_folder(folder, jobs[0].track.name)
    if (found.protocol, found.quick) != (PROTOCOL_VERSION, quick):
        raise ValueError(
            f"{folder} holds results from other settings: protocol {found.protocol}, "
            f"{'with' if found.quick else 'without'} --quick. {another}."
        )
    _require_distinct([job.agent for job in jobs], [r["agent"] for r in found.runs + found.failed])
    rows = runs_by_row(found.runs)
    for job in jobs:
        stored = rows.pop(row_of({"agent": job.agent, "seed": job.seed}), [])
        if stored and (changed := _changes(job, stored)):
            raise ValueError(
                f"{folder} holds runs of {job.agent} from other settings, source or files "
                f"({listed(changed)}). {another}, or give an agent of your own a new name. "
                f"{_HOW_TO_IGNORE.get(type(job.recipe), '')}".rstrip()
            )


def _require_distinct(wanted: Sequence[str], stored: Sequence[str]) -> None:
    """Refused on every disk, since a folder may be copied to one that ignores case."""
    by_stem = defaultdict(set)
    for row in {*wanted, *stored}:
        by_stem[run_name(row, 0).casefold()].add(row)
    for row in wanted:
        if others := by_stem[run_name(row, 0).casefold()] - {row}:
            raise ValueError(
                f"the agents {row} and {min(others)} cannot share a results folder, since their "
                f"names differ only in case, which some disks ignore. Rename {row}."
            )


def _changes(job: RunJob, stored: Sequence[Record]) -> list[str]:
    """How a job would differ from the stored runs of its row.

    It is expected to read the files that they read while they were open. What it has read before
    its run is known already, and may be other files than theirs.
    """
    wanted: Record = {"settings": job.settings, "versions": package_versions(), "files": {}}
    if not isinstance(recipe := job.recipe, Learner):
        wanted |= {"seed": job.seed, "scenario": job.scenarios[0], "details": {}}
        if isinstance(recipe, OwnScript):
            wanted |= {"details": recipe.details, "files": dict(recipe.earlier)}
        project, modules = recipe.project, recipe.settings.get("modules", {})
        read = [files_of(run).keys() - run.get("read_before", ()) for run in stored]
        for name in set().union(*read) - modules.keys():
            if not project.ignores(name) and (file := project.file_named(name)).is_file():
                wanted["files"][name] = file_digest(file)
        wanted["files"] |= modules
    changed = sorted({phrase for run in stored for phrase in differences(run, wanted)})
    sent = job.recipe.modules if isinstance(job.recipe, OwnAgent) else {}
    unknown = sent.keys() - {name for run in stored for name in files_of(run)}
    if unknown and not changed:
        warnings.warn(
            f"the stored runs of {job.agent} have no fingerprint of {listed(sorted(unknown))}. "
            "If you have edited that since, pass another folder as --out.",
            stacklevel=1,
        )
    return changed


def fresh_folder(out: Path, job: Job) -> Path:
    """The run's own place, without what an unfinished try left there."""
    shutil.rmtree(folder := out / "weights" / job.paths[0], ignore_errors=True)
    return folder


def keep(out: Path, job: Job, outcome: Outcome) -> None:
    """Raises `RunExistsError` if, on a disk without locks, another process finished it first."""
    with suppress(OSError):
        (out / "weights" / job.paths[0]).rmdir()  # if it is empty
    if isinstance(outcome, Failed):
        text = outcome.details or f"{outcome.cause}\n"
        if isinstance(job, RunJob) and not is_name(job.agent):
            text = f"{job.agent}\n{text}"  # the file's name does not give the row's
        for path in job.paths:
            write_whole(out / f"{path}.log", text.encode(errors="backslashreplace"))
        return
    written = []
    for path, record in zip(job.paths, outcome.records, strict=True):
        # A try that was killed may have stored the first of several scenarios.
        with suppress(FileExistsError):
            write_record(out / f"{path}.json", record, replace=False)
            written.append(path)
        (out / f"{path}.log").unlink(missing_ok=True)
    if not written and isinstance(job, RunJob):
        raise RunExistsError.of(out, job)


def log_curves(folder: Path, track: Track, run: Record) -> None:
    """Write a run's regret and its metrics for TensorBoard, in place of an earlier copy."""
    from tensorboard.compat.proto.event_pb2 import Event
    from tensorboard.compat.proto.summary_pb2 import Summary
    from tensorboard.summary.writer.event_file_writer import EventFileWriter

    folder = folder / place(track, run["scenario"]) / run_name(run["agent"], run["seed"])
    for earlier in folder.glob(f"*{_EVENTS}"):
        earlier.unlink(missing_ok=True)
    writer = EventFileWriter(str(folder), filename_suffix=_EVENTS)
    for metric in dict.fromkeys([REGRET, *run.get("metrics", ())]):
        for steps, number, _ in points_of(run, metric):
            value = Summary.Value(tag=metric, simple_value=math.nan if number is None else number)
            summary = Summary(value=[value])
            writer.add_event(Event(wall_time=time.time(), step=int(steps), summary=summary))
    writer.close()
