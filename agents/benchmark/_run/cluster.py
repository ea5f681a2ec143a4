"""Run jobs on a Dask cluster. Jobs and outcomes travel over its connections, never by disk."""

import threading
import time
import warnings
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import nullcontext
from importlib.util import find_spec
from typing import Any
from uuid import uuid4

from agents.benchmark._run.jobs import Failed, Job, Outcome
from agents.benchmark._run.processes import JobProcess

_POLL_SECONDS = 0.2
_WHOLE_WORKER = threading.Lock()
_LOST_TWICE = "its Dask worker was lost twice, the second time with no other run on it"


def connect(address: str) -> Any:
    """A `distributed.Client`, to be used in a with statement."""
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
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"no Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler` "
            "and pass the address that it prints."
        ) from None


def run_on_cluster(jobs: Sequence[Job], client: Any) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield outcomes as they come.

    A lost worker takes all its jobs with it, and any of them may be the cause. So each gets one
    more try after the others have ended, on a worker of its own.
    """
    if not client.nthreads():
        address = client.scheduler.address
        warnings.warn(f"waiting for a worker. Start one: dask worker {address}", stacklevel=1)
    lost = []
    for job, outcome in _try_each(jobs, client, alone=False):
        if outcome is None:
            lost.append(job)
        else:
            yield job, outcome
    for job, outcome in _try_each(lost, client, alone=True):
        yield job, outcome or Failed(_LOST_TWICE)


def _try_each(
    jobs: Sequence[Job], client: Any, *, alone: bool
) -> Iterator[tuple[Job, Outcome | None]]:
    """None stands for a job whose worker was lost. No job is sent until there is room for it."""
    waiting = deque(jobs)
    running: dict[Any, Job] = {}
    while waiting or running:
        threads = client.nthreads().values()
        while waiting and len(running) < (len(threads) if alone else sum(threads)):
            job, ticket = waiting.popleft(), f"age-rl-{uuid4().hex}"
            running[client.submit(_run_once, job, ticket, alone, key=ticket)] = job
        time.sleep(_POLL_SECONDS)
        for future in [future for future in running if future.done()]:
            yield running.pop(future), _outcome(future)


def _run_once(job: Job, ticket: str, alone: bool) -> Outcome | None:
    """The worker's side. Left to itself, Dask starts a lost job again and again."""
    from distributed import Event

    # Not by naming a worker in `submit`: if that one dies, the job waits for ever.
    with _WHOLE_WORKER if alone else nullcontext():
        if (started := Event(ticket)).is_set():
            return None
        started.set()
        return JobProcess(job).outcome()


def _outcome(future: Any) -> Outcome | None:
    from distributed import CancelledError, Event, KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return None
    except (Exception, CancelledError) as error:
        return Failed(f"{type(error).__name__}: {error}")
    finally:
        future.release()
        Event(future.key, future.client).clear()
