"""Give each job a fresh process, so that no run can change another or take a worker down."""

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

from agents.benchmark._journal import remove_files
from agents.benchmark._run.jobs import Failed, Job, Outcome, attempt

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    f"from {__name__} import serve; serve(sys.argv[2])"
)
_ROOT = str(Path(__file__).parents[3])
_JOB, _OUTCOME = "job", "outcome"


class JobProcess:
    """Starts the job at once.

    Not `multiprocessing`, since a Dask worker is a daemon, and a daemon may have no children.
    """

    def __init__(self, job: Job) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="age-rl-", ignore_cleanup_errors=True)
        Path(self._folder.name, _JOB).write_bytes(pickle.dumps(job))
        # Without the working folder, whose modules would hide those beside an agent's file.
        paths = [path for path in sys.path if path]
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, json.dumps([*paths, _ROOT]), self._folder.name],
            stdin=subprocess.PIPE,
            stdout=2,  # what an agent prints must stay out of the table and the JSON
            env=_ONE_THREAD | dict(os.environ),
            process_group=0,  # so that its own processes can be ended with it
        )

    def outcome(self) -> Outcome:
        """Wait for the job, and then end whatever processes it left behind."""
        with self._folder, self._process:
            code, path = self._process.wait(), Path(self._folder.name, _OUTCOME)
            self.kill()
            if code == 0 and path.exists():
                return pickle.loads(path.read_bytes())
            return Failed(f"its process died, with exit code {code}")

    def kill(self) -> None:
        _kill_group(self._process.pid)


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


def serve(folder: str) -> None:
    """The job's side."""
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_die_with_parent, args=(lifeline, folder), daemon=True).start()
    outcome = attempt(pickle.loads(Path(folder, _JOB).read_bytes()), Path(folder))
    Path(folder, _OUTCOME).write_bytes(pickle.dumps(outcome))
    remove_files()
    sys.stdout.flush()
    sys.stderr.flush()
    # An ordinary exit would wait for any thread or process that the agent left running.
    os._exit(0)


def _die_with_parent(lifeline: int, folder: str) -> None:
    os.read(lifeline, 1)
    try:
        shutil.rmtree(folder, ignore_errors=True)
        remove_files()
    finally:
        _kill_group(os.getpid())


def _kill_group(pid: int) -> None:
    with suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(pid, signal.SIGKILL)
        else:
            os.kill(pid, signal.SIGTERM)
