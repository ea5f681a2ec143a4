"""Lets the benchmark count an agent's steps, and see its departures from the protocol.

Steps are counted by a hook on each environment. A departure is a line appended to one file. An
environment variable names that file, since a process inherits those however it is started.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeAlias

StepHook: TypeAlias = Callable[[Any, int], None]  # takes the environment and a number of steps

_VARIABLE = "AGE_ENV_DEPARTURES"
_EXCUSED = ContextVar("excused", default=False)
_path = os.environ.get(_VARIABLE) or None  # None outside a run
_written: set[str] = set()


class ReportsSteps:
    """An environment that reports its steps. Its `step` calls `_report_steps` once."""

    _step_hook: StepHook | None = None

    def _count_steps_with(self, hook: StepHook | None) -> None:
        """Have `hook(env, steps)` called after every step, except inside `excused`.

        In a batch, `steps` leaves out the environments that only reset. The hook is copied and
        pickled with the environment.
        """
        self._step_hook = hook

    def _report_steps(self, steps: int) -> None:
        if self._step_hook is not None:
            if not _EXCUSED.get():
                self._step_hook(self, steps)
        elif _path is not None:
            notice("uncounted_steps")


def notice(departure: str) -> None:
    """Record a departure, if a run is being watched."""
    if _path is None or departure in _written or _EXCUSED.get():
        return
    _written.add(departure)
    # A process may outlive its run, and must not make the file again.
    with suppress(FileNotFoundError):
        file = os.open(_path, os.O_WRONLY | os.O_APPEND)
        try:
            os.write(file, f"{departure}\n".encode())
        finally:
            os.close(file)


def noticed() -> set[str]:
    """The departures so far of the run that is being watched."""
    return set() if _path is None else set(Path(_path).read_text().split())


@contextmanager
def watching(path: Path) -> Iterator[set[str]]:
    """Watch this process, and those that it starts, for the length of the block.

    The set holds the departures once the block is over. Until then they are kept at `path`.
    """
    departures: set[str] = set()
    path, outer = path.absolute(), _path
    path.write_text("")
    _write_to(str(path))
    try:
        yield departures
    finally:
        _write_to(outer)
        with suppress(FileNotFoundError):  # which must not hide the block's own error
            departures.update(path.read_text().split())
            path.unlink()


@contextmanager
def excused(applies: bool = True) -> Iterator[None]:
    """In this block and this thread, no step is counted and no departure is recorded.

    Inside such a block, `excused(False)` watches again, for a call back into the agent.
    """
    token = _EXCUSED.set(applies)
    try:
        yield
    finally:
        _EXCUSED.reset(token)


def _write_to(path: str | None) -> None:
    global _path
    _path = path
    _written.clear()
    if path is None:
        os.environ.pop(_VARIABLE, None)
    else:
        os.environ[_VARIABLE] = path
