"""A long run's progress on a terminal, and the limits on its work."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

_MOST_STEPS = 1e10
_MOST_CALLS = 2e7
MOST_PROBLEMS = 1000
_CALLS_TO_JUDGE = 500  # a policy may start with a few short ages
_QUIET_SECONDS = 2.0


class Progress(tqdm):
    """A bar on standard error, if that is a terminal and the work takes a while."""

    monitor_interval = 0  # tqdm's thread would make a later fork unsafe

    def __init__(self, name: str, items: Iterable[object] | None = None, total: int = 1) -> None:
        hidden = not (sys.stderr and sys.stderr.isatty())
        looks: Any = {"bar_format": "{l_bar}{bar}| {remaining} left", "leave": False, "miniters": 0}
        super().__init__(items, name, total, disable=hidden, delay=_QUIET_SECONDS, **looks)

    def show(self, done: float) -> None:
        self.update(min(done, 1) - self.n)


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


def require_few_problems(count: int) -> None:
    if count > MOST_PROBLEMS:
        raise ValueError(
            f"{count:,} episodes each have a problem of their own to solve, past the limit of "
            f"{MOST_PROBLEMS:,}. Pass fewer episodes, or make the environment with problem=..."
        )
