"""Run jobs on a Dask cluster. Jobs and outcomes travel over its connections, never by disk."""

import time
import warnings
from collections import deque
from collections.abc import Generator, Sequence
from importlib.util import find_spec
from typing import Any

from agents.benchmark._isolation import run_isolated
from agents.benchmark._jobs import Failed, Job, Outcome

_POLL_SECONDS = 0.2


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
    """Yield outcomes as they come. Dask moves a job elsewhere if its worker is lost.

    No more jobs are out than there are threads, since Dask also blames a lost worker on the jobs
    that were queued there.
    """
    from distributed import CancelledError

    if not client.nthreads():
        address = client.scheduler.address
        warnings.warn(f"waiting for a worker. Start one: dask worker {address}", stacklevel=1)
    waiting = deque(jobs)
    running: dict[Any, Job] = {}
    while waiting or running:
        threads = sum(client.nthreads().values())
        while waiting and len(running) < threads:
            job = waiting.popleft()
            running[client.submit(run_isolated, job, pure=False)] = job
        time.sleep(_POLL_SECONDS)
        for future in [future for future in running if future.done()]:
            try:
                outcome = future.result()
            except (Exception, CancelledError) as error:
                outcome = Failed(f"{type(error).__name__}: {error}")
            yield running.pop(future), outcome
            future.release()
