"""What an own agent did with its environments, in any copy of them and in any process."""

import json
import os
import tempfile
import threading
import weakref
from pathlib import Path
from typing import Any

# An agent may finish the rollout that reaches the budget.
_GRACE = 1.05
_OPEN: "weakref.WeakValueDictionary[str, Journal]" = weakref.WeakValueDictionary()


class Journal:
    """The steps taken, the ids used, and the departures from the protocol.

    Entries are lines appended to one file, which every process reads. The first process keeps its
    own steps in memory, since a write takes about as long as a step.
    """

    def __init__(self, budget: int, path: str | None = None) -> None:
        self._budget, self._owner = budget, None
        if path is None:
            handle, path = tempfile.mkstemp(prefix="age-rl-counter-")
            os.close(handle)
            self._owner = os.getpid()
            weakref.finalize(self, _remove, path, self._owner)
        elif not os.path.exists(path):
            raise ValueError(
                "this environment is from a task that has ended or runs on another machine, so its "
                "steps cannot be counted. Call task.make_env on the machine that runs train(task)."
            )
        self.path, self._offset, self._steps = path, 0, 0
        self._notes: dict[str, list[str]] = {"ids": [], "departures": []}
        self._lock = threading.Lock()
        _OPEN[path] = self

    @property
    def steps(self) -> int:
        self._catch_up()
        return self._steps

    def notes(self, kind: str) -> list[str]:
        self._catch_up()
        return sorted(self._notes[kind])

    def note(self, kind: str, text: str) -> None:
        if text not in self.notes(kind):
            self._append([kind, text])

    def count(self, steps: int) -> None:
        if os.getpid() == self._owner:
            with self._lock:
                self._steps += steps
        else:
            self._append(steps)
            self._catch_up()
        if self._steps > _GRACE * self._budget:
            self.require_within_budget()

    def require_within_budget(self) -> None:
        if self.steps > _GRACE * self._budget:
            raise ValueError(
                f"the agent took {self.steps:,} steps, past its budget of {self._budget:,}. "
                "Stop when task.steps_taken reaches task.steps."
            )

    def _append(self, entry: Any) -> None:
        with open(self.path, "ab", buffering=0) as file:
            file.write(f"{json.dumps(entry)}\n".encode())

    def _catch_up(self) -> None:
        if os.stat(self.path).st_size == self._offset:
            return
        with self._lock, open(self.path, "rb") as file:
            file.seek(self._offset)
            for line in file:
                if line.endswith(b"\n"):  # or it is still being written
                    self._offset += len(line)
                    self._enter(json.loads(line))

    def _enter(self, entry: Any) -> None:
        if isinstance(entry, int):
            self._steps += entry
        elif entry[1] not in self._notes[entry[0]]:
            self._notes[entry[0]].append(entry[1])


def remove_files() -> None:
    """For a process that is about to end without running its finalizers."""
    for counter in _OPEN.values():
        _remove(counter.path, counter._owner)


def reopen(budget: int, path: str) -> Journal:
    return _OPEN.get(path) or Journal(budget, path)


def _remove(path: str, owner: int | None) -> None:
    if os.getpid() == owner:
        Path(path).unlink(missing_ok=True)
