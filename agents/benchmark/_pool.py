"""Run jobs on this machine."""

from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from agents.benchmark._isolation import JobProcess
from agents.benchmark._jobs import Job, Outcome


def run_locally(jobs: Sequence[Job], workers: int) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield outcomes as they come. The threads only wait for the jobs' processes."""
    waiting = deque(jobs)
    running: dict[Future[Outcome], tuple[Job, JobProcess]] = {}
    with ThreadPoolExecutor(workers) as threads:
        try:
            while waiting or running:
                while waiting and len(running) < workers:
                    process = JobProcess(job := waiting.popleft())
                    running[threads.submit(process.outcome)] = job, process
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future)[0], future.result()
        finally:
            for _, process in running.values():
                process.kill()
