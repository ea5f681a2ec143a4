"""A long run's progress on a terminal, and the limits on its work."""

import sys
import time
from types import TracebackType

_MOST_STEPS = 1e10
_MOST_CALLS = 2e7
_CALLS_TO_JUDGE = 500  # a policy may start with a few short ages
_QUIET_SECONDS, _SECONDS_BETWEEN = 2.0, 0.25


class Progress:
    """One line on standard error, if that is a terminal and the work takes a while."""

    def __init__(self, name: str) -> None:
        self._name, self._line = name, ""
        self._due = time.monotonic() + _QUIET_SECONDS

    def show(self, done: float) -> None:
        if time.monotonic() >= self._due and sys.stderr and sys.stderr.isatty():
            self._due = time.monotonic() + _SECONDS_BETWEEN
            self._line = f"{self._name}: {done:4.0%}"
            print(f"\r{self._line}", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        if self._line:
            print(f"\r{' ' * len(self._line)}\r", end="", file=sys.stderr, flush=True)


def project_work(calls: int, steps: int, done: float, slowest: float, fix: str) -> float:
    """The steps that the whole run will take at its pace so far, or 0 if it is too soon to say.

    `done` is the share of the run that is over, and `slowest` is the share by its slowest row.
    A run that would pass a limit is refused.
    """
    if calls < _CALLS_TO_JUDGE:
        return 0.0
    all_steps, all_calls = steps / max(done, 1e-300), calls / max(slowest, 1e-300)
    require_few_steps(all_steps, fix)
    if all_calls > _MOST_CALLS:
        raise ValueError(
            f"these episodes take about {all_calls:.0e} steps in a row, past the limit of "
            f"{_MOST_CALLS:.0e}. {fix}"
        )
    return all_steps


def require_few_steps(steps: float, fix: str) -> None:
    if steps > _MOST_STEPS:
        raise ValueError(
            f"these episodes take about {steps:.0e} steps, past the limit of {_MOST_STEPS:.0e}. "
            f"{fix}"
        )
