"""What an own agent did with its task, in any copy of the task and in any process."""

import json
import os
import tempfile
import threading
import weakref
from collections import defaultdict
from pathlib import Path
from typing import Any

# An agent may finish the rollout that reaches the budget.
_GRACE = 1.05
_OPEN: "weakref.WeakValueDictionary[str, Journal]" = weakref.WeakValueDictionary()


class Journal:
    """The steps taken, and notes of each kind, such as the ids used.

    Entries are lines appended to one file, which every process reads. The first process keeps its
    own steps in memory, since a write takes about as long as a step.
    """

    def __init__(self, budget: int, path: str, owner: int | None = None) -> None:
        self._budget, self.path, self._owner = budget, path, owner
        self._offset = self._steps = 0
        self._notes: dict[str, set[str]] = defaultdict(set)
        self._lock = threading.Lock()
        _OPEN[path] = self

    @classmethod
    def new(cls, budget: int, folder: Path | None = None) -> "Journal":
        handle, path = tempfile.mkstemp(prefix="age-rl-journal-", dir=folder)
        os.close(handle)
        journal = cls(budget, path, os.getpid())
        weakref.finalize(journal, _remove, path, os.getpid())
        return journal

    @classmethod
    def reopen(cls, budget: int, path: str) -> "Journal":
        return _OPEN.get(path) or cls(budget, path)

    @property
    def steps(self) -> int:
        self._catch_up()
        return self._steps

    def notes(self, kind: str) -> list[str]:
        self._catch_up()
        return sorted(self._notes[kind])

    def note(self, kind: str, *texts: str) -> None:
        for text in set(texts).difference(self.notes(kind)):
            self._append([kind, text])

    def count(self, steps: int) -> None:
        if os.getpid() == self._owner:
            with self._lock:
                self._steps += steps
        else:
            self._catch_up()
            self._append(steps)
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
        try:
            if os.stat(self.path).st_size == self._offset:
                return
        except FileNotFoundError:
            raise ValueError(
                "this task has ended or runs on another machine, so its steps cannot be counted. "
                "Call task.make_env on the machine that runs train(task), and gym.make afterwards."
            ) from None
        with self._lock, open(self.path, "rb") as file:
            file.seek(self._offset)
            for line in file:
                if line.endswith(b"\n"):  # or it is still being written
                    self._offset += len(line)
                    self._enter(json.loads(line))

    def _enter(self, entry: Any) -> None:
        if isinstance(entry, int):
            self._steps += entry
        else:
            self._notes[entry[0]].add(entry[1])


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:
        Path(path).unlink(missing_ok=True)
