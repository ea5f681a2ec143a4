"""Give each job a fresh process, so that no run can change another or take a worker down."""

import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from agents._records.files import write_whole
from agents.benchmark._run.holding import Scratch
from agents.benchmark._run.jobs import BaselinesJob, Failed, Job, Outcome, SignatureJob, attempt
from agents.benchmark._run.project import ROOT

if sys.platform != "win32":
    import fcntl
    import termios

POLL_SECONDS = 0.1
# After its job, a process has this long to end. It is then interrupted, and has as long again.
EXIT_SECONDS = 30.0

# Runs share the machine, unless the user has set these. JAX takes its number of threads from NPROC,
# and would otherwise reserve most of a GPU's memory in every run.
_SHARING = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NPROC"), "1"),
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
}
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    f"from {__name__} import serve; serve(sys.argv[2])"
)
_JOB, _OUTCOME = "job", "outcome"

Outcomes = Generator[tuple[Job, Outcome], None, None]


@dataclass(frozen=True)
class ThisMachine:
    """Runs jobs here, `workers` at a time."""

    workers: int = 1
    timeout: float | None = None

    def run_one(self, job: SignatureJob) -> Outcome:
        process = JobProcess(job, None, self.timeout)
        with _stopping_together(lambda: [process]):
            return process.outcome()

    def run(self, jobs: Sequence[Job], folder_of: Callable[[Job], Path]) -> Outcomes:
        """Yield outcomes as they come. The threads only wait for the jobs' processes."""
        waiting = deque(jobs)
        running: dict[Future[Outcome], tuple[Job, JobProcess]] = {}
        with (
            ThreadPoolExecutor(self.workers) as threads,
            _stopping_together(lambda: [process for _, process in running.values()]),
        ):
            try:
                while waiting or running:
                    while waiting and len(running) < self.workers:
                        job = waiting.popleft()
                        process = JobProcess(job, folder_of(job), self.timeout)
                        running[threads.submit(process.outcome)] = job, process
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        yield running.pop(future)[0], future.result()
            finally:
                for _, process in running.values():
                    process.kill()


@contextmanager
def _stopping_together(processes: Callable[[], Iterable["JobProcess"]]) -> Iterator[None]:
    """Pass on Ctrl-Z, which the terminal sends only to the command's own process group."""

    def stop(*_: object) -> None:
        with ExitStack() as stack:
            for process in processes():
                stack.enter_context(process.paused())
            signal.raise_signal(signal.SIGSTOP)

    in_main_thread = threading.current_thread() is threading.main_thread()
    with ExitStack() as stack:
        if in_main_thread and hasattr(signal, "SIGTSTP"):
            stack.callback(signal.signal, signal.SIGTSTP, signal.signal(signal.SIGTSTP, stop))
        yield


class JobProcess:
    """Starts the job at once. It may write to `folder`, or without one to a temporary folder.

    Not `multiprocessing`, since a Dask worker is a daemon, and a daemon may have no children.
    """

    def __init__(
        self,
        job: Job | SignatureJob,
        folder: Path | None = None,
        timeout: float | None = None,
        working: Path | None = None,
    ) -> None:
        # The limit is on a user's runs. The heuristics take as long as they take.
        self._timeout = None if isinstance(job, BaselinesJob) else timeout
        self._scratch = Scratch()
        self._name, scratch = job.name, self._scratch.path
        folder = (folder or scratch / "folder").absolute()
        write_whole(scratch / _JOB, pickle.dumps((job, folder)))
        # Without the working directory, which `python agent.py` would not search either.
        paths = [*(os.path.abspath(path) for path in sys.path if path), str(ROOT)]
        self._started, self._clock = time.monotonic(), threading.RLock()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, json.dumps(paths), scratch],
            stdin=subprocess.PIPE,
            stdout=2,  # what an agent prints must stay out of the table and the JSON
            cwd=working,
            env=_SHARING | dict(os.environ),
            pass_fds=[self._scratch.lifeline] if os.name == "posix" else [],
            process_group=0,  # so that its own processes can be ended with it
        )

    def outcome(self, wanted: Callable[[], bool] = lambda: True) -> Outcome:
        """Wait for the job while it is wanted, and then end it and whatever it has started."""
        with self._scratch, self._process:
            try:
                return self._wait(wanted)
            finally:
                self.kill()

    def kill(self) -> None:
        _kill_group(self._process.pid)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """The time in this block does not count towards the timeout."""
        with self._clock:
            since = time.monotonic()
            _signal_group(self._process.pid, signal.SIGSTOP)
            try:
                yield
            finally:
                _signal_group(self._process.pid, signal.SIGCONT)
                self._started += time.monotonic() - since

    def _seconds(self) -> float:
        with self._clock:
            return time.monotonic() - self._started

    def _wait(self, wanted: Callable[[], bool]) -> Outcome:
        path = self._scratch.path / _OUTCOME
        while not self._ends_within(POLL_SECONDS) and not path.exists():
            if self._timeout and self._seconds() > self._timeout:
                return Failed(f"it timed out: it ran past the --timeout of {self._timeout:g} s")
            if not wanted():
                return Failed("it was cancelled")
        if not path.exists():
            return Failed(f"its process died, with exit code {self._process.returncode}")
        # Python now waits for the agent's threads, calls its atexit handlers and closes its files.
        if not self._ends_within(EXIT_SECONDS):
            warnings.warn(
                f"{self._name} is done, but its process did not end within {EXIT_SECONDS:g} s, so "
                "it is interrupted. Have the agent end the threads and processes that it starts.",
                stacklevel=1,
            )
            _signal_group(self._process.pid, signal.SIGINT)
            self._ends_within(EXIT_SECONDS)
        return pickle.loads(path.read_bytes())

    def _ends_within(self, seconds: float) -> bool:
        deadline = self._seconds() + seconds
        while self._process.poll() is None and self._seconds() < deadline:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(POLL_SECONDS)
        return self._process.returncode is not None


def serve(scratch: str) -> None:
    """The job's side."""
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_die_with_parent, args=(lifeline,), daemon=True).start()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's & would have it ignored
    if sys.platform != "win32":
        # Otherwise a prompt at the terminal would stop the process, and nobody would be told.
        with suppress(OSError), open("/dev/tty", "rb", buffering=0) as terminal:
            fcntl.ioctl(terminal, termios.TIOCNOTTY)
    job, folder = pickle.loads(Path(scratch, _JOB).read_bytes())
    write_whole(Path(scratch, _OUTCOME), pickle.dumps(attempt(job, Path(scratch), folder)))


def _die_with_parent(lifeline: int) -> None:
    os.read(lifeline, 1)
    _kill_group(os.getpid())


def _kill_group(pid: int) -> None:
    _signal_group(pid, getattr(signal, "SIGKILL", signal.SIGTERM))


def _signal_group(pid: int, number: int) -> None:
    with suppress(OSError):
        getattr(os, "killpg", os.kill)(pid, number)
