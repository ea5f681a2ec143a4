"""Run jobs on a Dask cluster. Jobs, outcomes and files travel over its connections."""

import logging
import tempfile
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar
from uuid import uuid4

from agents.benchmark._run.jobs import BaselinesJob, Failed, Job, Outcome, SignatureJob
from agents.benchmark._run.own import OwnAgent
from agents.benchmark._run.processes import POLL_SECONDS, JobProcess, Outcomes
from agents.benchmark._run.shipping import Contents, Snapshot, pack_folder, unpack_folder

if TYPE_CHECKING:
    from distributed import Client, Future

_WHOLE_WORKER = threading.Lock()
_LOST_TWICE = Failed("its Dask worker was lost twice, the second time with no other run on it")

# An outcome, and the contents of the run's folder.
_Parcel = tuple[Outcome, Contents]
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

    client: "Client"
    address: str
    timeout: float | None
    _snapshots: dict[str, Snapshot] = field(default_factory=dict)

    def run_one(self, job: SignatureJob) -> Outcome:
        ((_, (outcome, _)),) = self._parcels([job])
        return outcome

    def run(self, jobs: Sequence[Job], folder_of: Callable[[Job], Path]) -> Outcomes:
        for job, (outcome, files) in self._parcels(jobs):
            unpack_folder(files, folder_of(job))
            yield job, outcome

    def _parcels(self, jobs: Sequence[_Job]) -> Iterator[tuple[_Job, _Parcel]]:
        """A lost worker takes all its jobs with it, and any of them may be the cause.

        So each gets one more try after the others have ended, on a worker of its own.
        """
        for job in jobs:
            self._snapshot(job)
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
        running: dict[Future, _Job] = {}
        while waiting or running:
            threads = self._connected().nthreads().values()
            if not (threads or running or told):
                told, advice = True, f"Start one: dask worker {self.address}"
                warnings.warn(f"waiting for a worker. {advice}", stacklevel=1)
            while waiting and len(running) < (len(threads) if alone else sum(threads)):
                job, ticket = waiting.popleft(), f"age-rl-{uuid4().hex}"
                order = job, self._snapshot(job), self.timeout, ticket, alone
                running[self.client.submit(_run_once, *order, key=ticket)] = job
            time.sleep(POLL_SECONDS)
            for future in [future for future in running if future.done()]:
                yield running.pop(future), self._parcel(future)

    def _snapshot(self, job: Job | SignatureJob) -> Snapshot | None:
        """It is taken once, so that all of an agent's runs get the same files."""
        if (agent := _own_agent(job)) is None:
            return None
        if agent.path not in self._snapshots:
            self._snapshots[agent.path] = Snapshot.take(agent.project)
        return self._snapshots[agent.path]

    def _parcel(self, future: "Future") -> _Parcel | None:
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

    def _connected(self) -> "Client":
        if self.client.status != "running":
            raise ConnectionError
        return self.client


def _run_once(
    job: Job | SignatureJob,
    snapshot: Snapshot | None,
    timeout: float | None,
    ticket: str,
    alone: bool,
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
            folder, working = Path(place, "folder"), None
            if snapshot is not None:
                project = snapshot.unpack(Path(place, "project").resolve())
                job, working = _moved(job, project.home), project.working
            outcome = JobProcess(job, folder, timeout, working).outcome(wanted)
            return outcome, pack_folder(folder)


def _own_agent(job: Job | SignatureJob) -> OwnAgent | None:
    recipe = None if isinstance(job, BaselinesJob) else job.recipe
    return recipe if isinstance(recipe, OwnAgent) else None


def _moved(job: Job | SignatureJob, home: Path) -> Job | SignatureJob:
    agent = _own_agent(job)
    assert agent is not None
    assert not isinstance(job, BaselinesJob)
    return replace(job, recipe=replace(agent, path=str(home / Path(agent.path).name)))
