"""Writing to a folder of results, whose layout `_results.py` gives."""

from collections.abc import Sequence
from pathlib import Path

from agents._runs.records import new_record, visible_files, write_record, write_whole
from agents.benchmark._protocol import PROTOCOL_VERSION
from agents.benchmark._results import MANIFEST, read_results
from agents.benchmark._run.jobs import Failed, Finished, Job, RunJob


def prepare(folder: Path, jobs: Sequence[Job], quick: bool) -> list[Job]:
    """Claim the folder, or check that these jobs belong in it. Return those still to do."""
    if not (folder / MANIFEST).exists():
        if folder.exists() and any(visible_files(folder)):
            raise ValueError(f"{folder} holds other files. Pass a new or empty folder as --out.")
        manifest = new_record("benchmark", protocol=PROTOCOL_VERSION, quick=quick)
        write_record(folder / MANIFEST, manifest)
    found = read_results(folder, jobs[0].track.name)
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
    return [j for j in jobs if not all((folder / f"{path}.json").exists() for path in j.paths)]


def keep(folder: Path, job: Job, finished: Finished) -> None:
    # The records come last, since they are what marks the run as finished.
    if finished.agent is not None:
        finished.agent.save(folder / "weights" / job.name)
    for path, record in zip(job.paths, finished.records, strict=True):
        write_record(folder / f"{path}.json", record)
        (folder / f"{path}.log").unlink(missing_ok=True)


def keep_failure(folder: Path, job: Job, failed: Failed) -> None:
    text = failed.details or f"{failed.cause}\n"
    for path in job.paths:
        write_whole(folder / f"{path}.log", text.encode(errors="backslashreplace"))
