"""Writing to a folder of results, whose layout `_results.py` gives."""

import shutil
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from agents._runs.records import (
    Record,
    new_record,
    require_writable,
    visible_files,
    write_record,
    write_whole,
)
from agents._runs.tracks import TRACKS
from agents.benchmark._protocol import PROTOCOL_VERSION
from agents.benchmark._results import (
    FIRST_TUNING_SEED,
    MANIFEST,
    is_name,
    place,
    read_results,
    run_name,
)
from agents.benchmark._run.jobs import Failed, Job, Outcome, RunJob
from agents.benchmark._run.own import OwnAgent, digest

_EVENTS = ".age-rl"


@contextmanager
def claim(folder: Path, jobs: Sequence[Job], quick: bool) -> Iterator[list[Job]]:
    """Check that these jobs belong in the folder, and lock it. Yield those still to do."""
    if not _to_do(folder, jobs, quick):  # and then nothing need be written
        yield []
        return
    require_writable(folder, "--out")
    # The system holds this lock for the process, so it goes however the command ends.
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise ValueError(
            f"another age-rl benchmark is running in {folder}, and holds its lock. "
            "Wait for it to end, or pass another folder as --out."
        ) from None
    try:
        to_do = _to_do(folder, jobs, quick)  # another command may just have ended
        homes = {
            root / each
            for job in to_do
            for each in job.paths
            for root in (folder, folder / "weights")
        }
        for home in {next(each for each in path.parents if each.exists()) for path in homes}:
            require_writable(home, "--out")
        if not (folder / MANIFEST).exists():
            manifest = new_record("benchmark", protocol=PROTOCOL_VERSION, quick=quick)
            write_record(folder / MANIFEST, manifest)
        yield to_do
    finally:
        lock.release()


def _to_do(folder: Path, jobs: Sequence[Job], quick: bool) -> list[Job]:
    if not (folder / MANIFEST).exists():
        if folder.is_dir() and any(visible_files(folder)):
            raise ValueError(f"{folder} holds other files. Pass a new or empty folder as --out.")
        return list(jobs)
    found = read_results(folder, jobs[0].track.name)
    if (found.protocol, found.quick) != (PROTOCOL_VERSION, quick):
        raise ValueError(
            f"{folder} holds results from other settings: protocol {found.protocol}, "
            f"{'with' if found.quick else 'without'} --quick. Pass another folder as --out."
        )
    rows = defaultdict(list)
    for run in found.runs:
        rows[run["agent"], run["seed"] >= FIRST_TUNING_SEED].append(run)
    for job in jobs:
        if isinstance(job, RunJob):
            runs = rows.pop((job.agent, job.seed >= FIRST_TUNING_SEED), [])
            if changed := sorted({name for run in runs for name in _changes(job, run)}):
                raise ValueError(
                    f"{folder} holds runs of {job.agent} from other settings or source "
                    f"({', '.join(changed)}). Pass another folder as --out, or give an agent of "
                    "your own a new file name."
                )
    return [j for j in jobs if not all((folder / f"{path}.json").exists() for path in j.paths)]


def _changes(job: RunJob, run: Record) -> Iterator[str]:
    """The settings and the files in which a job differs from a stored run of its row."""
    wanted, held = new_record("run", settings=job.settings)["settings"], dict(run["settings"])
    if isinstance(job.recipe, OwnAgent):
        now, then = wanted.pop("modules", {}), held.pop("modules", None)
        if then is not None:
            yield from _differing(now, then)
        elif now and wanted["source_sha256"] == held.get("source_sha256"):
            warnings.warn(
                f"the stored runs of {job.agent} have no fingerprint of {', '.join(now)}. If you "
                "have edited that since, pass another folder as --out.",
                stacklevel=1,
            )
        for name, stored in run.get("imported", {}).items():
            file = Path(job.recipe.path).parent / name
            if file.is_file() and digest(file.read_bytes()) != stored:
                yield name
        # Releases before 0.3 did not record the defaults, and those follow from the source.
        if held.keys() == {"steps", "source_sha256"}:
            held = wanted | held
    yield from _differing(wanted, held)


def _differing(one: Record, other: Record) -> list[str]:
    return [key for key in one | other if one.get(key) != other.get(key)]


def fresh_folder(out: Path, job: Job) -> Path:
    """The run's own place, without what an unfinished try left there."""
    shutil.rmtree(folder := out / "weights" / job.paths[0], ignore_errors=True)
    return folder


def keep(out: Path, job: Job, outcome: Outcome) -> None:
    with suppress(OSError):
        (out / "weights" / job.paths[0]).rmdir()  # if it is empty
    if isinstance(outcome, Failed):
        text = outcome.details or f"{outcome.cause}\n"
        if isinstance(job, RunJob) and not is_name(job.agent):
            text = f"{job.agent}\n{text}"  # the file's name does not give the row's
        for path in job.paths:
            write_whole(out / f"{path}.log", text.encode(errors="backslashreplace"))
    else:
        for path, record in zip(job.paths, outcome.records, strict=True):
            write_record(out / f"{path}.json", record)
            (out / f"{path}.log").unlink(missing_ok=True)


def log_curve(folder: Path, run: Record) -> None:
    """Write a run's curve and its final regret for TensorBoard, in place of an earlier copy."""
    from tensorboard.compat.proto.event_pb2 import Event
    from tensorboard.compat.proto.summary_pb2 import Summary
    from tensorboard.summary.writer.event_file_writer import EventFileWriter

    track = TRACKS[run.get("track", "control")]
    folder = folder / place(track, run["scenario"]) / run_name(run["agent"], run["seed"])
    for earlier in folder.glob(f"*{_EVENTS}"):
        earlier.unlink()
    writer = EventFileWriter(str(folder), filename_suffix=_EVENTS)
    for point in [*run["curve"], run]:
        value = Summary.Value(tag="regret", simple_value=point["regret"])
        step = int(point["steps"])
        writer.add_event(Event(wall_time=time.time(), step=step, summary=Summary(value=[value])))
    writer.close()
