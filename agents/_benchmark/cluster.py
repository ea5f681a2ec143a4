"""Run jobs on a Dask cluster. Jobs and outcomes travel over its connections, never by disk."""

import warnings
from collections.abc import Generator, Sequence
from importlib.util import find_spec

from agents._benchmark.jobs import Failed, Job, Outcome, attempt


def require_cluster() -> None:
    if find_spec("distributed") is None:
        raise ValueError(
            "--scheduler needs Dask, which is not installed. "
            "Install the cluster extra: pip install 'age-env[cluster]'."
        )


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield outcomes as they come. Dask moves a job elsewhere if its worker is lost."""
    from distributed import Client, as_completed

    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"no Dask scheduler answers at {address} ({error}). Start one with `dask scheduler` "
            "and pass the address that it prints."
        ) from None
    with client:
        if not client.nthreads():
            warnings.warn(f"waiting for a worker. Start one: dask worker {address}", stacklevel=1)
        futures = {
            client.submit(attempt, job, pure=False, priority=-order): job
            for order, job in enumerate(jobs)
        }
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Failed(f"{type(error).__name__}: {error}")
            yield futures[future], outcome
            future.release()
