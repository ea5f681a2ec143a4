"""Run jobs on a Dask cluster. Jobs, outcomes and files travel over its connections."""

import logging
import shutil
import tempfile
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from socket import gethostname
from typing import Any, TypeVar
from uuid import uuid4

from agents._runs.records import write_whole
from agents.benchmark._run.jobs import Failed, Job, Outcome, SignatureJob
from agents.benchmark._run.processes import POLL_SECONDS, JobProcess, Outcomes

MOST_BYTES = 10**9

_WHOLE_WORKER = threading.Lock()
_LOST_TWICE = Failed("its Dask worker was lost twice, the second time with no other run on it")

# An outcome, and the content of the run's folder by path.
_Parcel = tuple[Outcome, dict[str, bytes]]
_Job = TypeVar("_Job", bound=Job | SignatureJob)


@contextmanager
def connect(address: str, timeout: float | None) -> Iterator["Cluster"]:
    """Leaving the block ends the runs that are under way."""
    if find_spec("distributed") is None:
        raise ValueError(
            "--scheduler needs Dask, which is not installed. "
            "Install the cluster extra, from a clone: pip install '.[cluster]'."
        )
    from distributed import Client

    try:
        # Given no address, Dask would start a cluster of its own.
        if not address.strip():
            raise ValueError("the address is empty")
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"no Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler` "
            "and pass the address that it prints."
        ) from None
    # Dask logs a traceback for a lost scheduler, which gets an error of our own.
    logging.disable(logging.ERROR)
    try:
        with client:
            yield Cluster(client, address, timeout)
    finally:
        logging.disable(logging.NOTSET)


@dataclass(frozen=True)
class Cluster:
    """Has the methods of `ThisMachine`."""

    client: Any
    address: str
    timeout: float | None

    def run_one(self, job: SignatureJob) -> Outcome:
        ((_, (outcome, _)),) = self._parcels([job])
        return outcome

    def run(self, jobs: Sequence[Job], folder_of: Callable[[Job], Path]) -> Outcomes:
        for job, (outcome, files) in self._parcels(jobs):
            folder = folder_of(job)
            for name, content in files.items():
                write_whole(folder / name, content)
            yield job, outcome

    def _parcels(self, jobs: Sequence[_Job]) -> Iterator[tuple[_Job, _Parcel]]:
        """A lost worker takes all its jobs with it, and any of them may be the cause.

        So each gets one more try after the others have ended, on a worker of its own.
        """
        try:
            if jobs and any(self.client.processing().values()):
                warnings.warn("the cluster has other work, so runs may wait for it", stacklevel=1)
            lost = []
            for job, parcel in self._try_each(jobs, alone=False):
                if parcel is None:
                    lost.append(job)
                else:
                    yield job, parcel
            for job, parcel in self._try_each(lost, alone=True):
                yield job, parcel or (_LOST_TWICE, {})
        except Exception as error:
            # Which error Dask raises depends on what it was doing at that moment.
            if self.client.status == "running" and not isinstance(error, OSError):
                raise
            raise ValueError(
                f"the connection to the Dask scheduler at {self.address} was lost. Finished runs "
                "are kept. Start the scheduler and its workers again, and repeat the command."
            ) from None

    def _try_each(
        self, jobs: Sequence[_Job], *, alone: bool
    ) -> Iterator[tuple[_Job, _Parcel | None]]:
        """None stands for a job whose worker was lost. No job is sent until there is room."""
        waiting, told = deque(jobs), False
        running: dict[Any, _Job] = {}
        while waiting or running:
            threads = self._connected().nthreads().values()
            if not (threads or running or told):
                told, advice = True, f"Start one: dask worker {self.address}"
                warnings.warn(f"waiting for a worker. {advice}", stacklevel=1)
            while waiting and len(running) < (len(threads) if alone else sum(threads)):
                job, ticket = waiting.popleft(), f"age-rl-{uuid4().hex}"
                order = job, self.timeout, ticket, alone
                running[self.client.submit(_run_once, *order, key=ticket)] = job
            time.sleep(POLL_SECONDS)
            for future in [future for future in running if future.done()]:
                yield running.pop(future), self._parcel(future)

    def _parcel(self, future: Any) -> _Parcel | None:
        from distributed import CancelledError, Event, KilledWorker

        try:
            parcel = future.result()
        except KilledWorker:
            parcel = None
        except (Exception, CancelledError) as error:
            parcel = Failed(f"{type(error).__name__}: {error}"), {}
        # If the scheduler is gone, the job is not to blame.
        Event(future.key, self._connected()).clear()
        future.release()
        return parcel

    def _connected(self) -> Any:
        if self.client.status != "running":
            raise ConnectionError
        return self.client


def _run_once(
    job: Job | SignatureJob, timeout: float | None, ticket: str, alone: bool
) -> _Parcel | None:
    """The worker's side. Left to itself, Dask starts a lost job again and again."""
    from distributed import Event, get_worker

    worker = get_worker()

    def wanted() -> bool:
        # Dask cannot stop a task. It marks one whose client has left, however that ended.
        state = getattr(worker.state.tasks.get(ticket), "state", "cancelled")
        return state != "cancelled" and not worker.status.name.startswith("clos")

    # Not by naming a worker in `submit`: if that one dies, the job waits for ever.
    with _WHOLE_WORKER if alone else nullcontext():
        if (started := Event(ticket)).is_set():
            return None
        started.set()
        with tempfile.TemporaryDirectory(prefix="age-rl-", dir=worker.local_directory) as place:
            folder = Path(place, "folder")
            return _packed(JobProcess(job, folder, timeout).outcome(wanted), folder)


def _packed(outcome: Outcome, folder: Path) -> _Parcel:
    files = [path for path in folder.rglob("*") if path.is_file()]
    if sum(path.stat().st_size for path in files) <= MOST_BYTES:
        return outcome, {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
    kept = shutil.move(folder, tempfile.mkdtemp(prefix="age-rl-kept-"))
    note = f"task.folder is past {MOST_BYTES:,} bytes. Fetch it from {kept} on {gethostname()}."
    return outcome, {"TOO_LARGE.txt": f"{note}\n".encode()}
