"""What a user's agent did with its task, in any copy of the task and in any process."""

import json
import os
import shutil
import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import SupportsFloat

from agents._measure import Curve, Estimate, Scorer, Wrap
from agents.benchmark._applied import AppliedAges

# An agent may finish the rollout that reaches the budget.
_GRACE = 1.05
_VALUES_KEPT, _EVERY_DIGIT = 1000, 17  # of each metric
_OPEN: "weakref.WeakValueDictionary[str, Journal]" = weakref.WeakValueDictionary()


class Journal:
    """The steps taken, the learning curve, and notes of each kind, such as the ids used.

    Entries are lines appended to one file in the folder `path`, which every process reads. The
    run's first process, its owner, keeps its own steps and metrics in memory, since a write takes
    about as long as a step.

    Attributes:
        closed: Whether the run is over, so that nothing more is entered.
        wrap: What `score_through` was given. It need not pickle, so it stays in its process.
    """

    def __init__(self, budget: int, scorer: Scorer, path: str, owner: int | None = None) -> None:
        self.budget, self.scorer, self.path, self._owner = budget, scorer, path, owner
        self._curve = Curve(scorer, budget, kept=_VALUES_KEPT, digits=_EVERY_DIGIT)
        self._file = os.path.join(path, "entries")
        self._offset = self._steps = self._pauses = self._own_blocks = 0
        self._notes: dict[str, set[str]] = defaultdict(set)
        self._lock = threading.Lock()
        self.applied, self.closed = AppliedAges(Path(path), owner), False
        self.wrap: Wrap | None = None
        _OPEN[path] = self

    @classmethod
    def new(cls, budget: int, scorer: Scorer, folder: Path | None = None) -> "Journal":
        path = os.path.abspath(tempfile.mkdtemp(prefix="age-rl-journal-", dir=folder))
        journal = cls(budget, scorer, path, os.getpid())
        Path(journal._file).touch()
        weakref.finalize(journal, _remove, path, os.getpid())
        return journal

    @staticmethod
    def in_this_process(path: str) -> "Journal | None":
        return _OPEN.get(path)

    @property
    def steps(self) -> int:
        self._catch_up()
        return self._steps

    @property
    def curve(self) -> Curve:
        self._catch_up()
        return self._curve

    def notes(self, kind: str) -> list[str]:
        self._catch_up()
        return sorted(self._notes[kind])

    def note(self, kind: str, *texts: str) -> None:
        if not self.closed and not self._notes[kind].issuperset(texts):
            self._append(["note", kind, texts])
            self._catch_up()

    def add_point(self, steps: int, found: Estimate) -> None:
        self._append(["point", steps, found])

    def log(self, metrics: Mapping[str, SupportsFloat]) -> None:
        steps, numbers = self.steps, self._curve.checked(metrics)
        if os.getpid() == self._owner:
            with self._lock:
                self._curve.log(steps, **numbers)
        else:
            self._append(["log", steps, numbers])

    def is_counting(self) -> bool:
        """Whether this process's steps count now."""
        if os.getpid() == self._owner:
            return not self.closed
        self._catch_up()
        return not self._pauses

    def count(self, steps: int) -> int:
        """Add steps, and return the run's steps as far as this process has read them."""
        if os.getpid() == self._owner:
            with self._lock:
                self._steps += steps
        else:
            self._append(steps)
        if self._steps > _GRACE * self.budget:
            self.require_within_budget()
        return self._steps

    def is_measuring(self) -> bool:
        return self._own_blocks > 0 or not self.is_counting()

    @contextmanager
    def measuring(self) -> Iterator[None]:
        """The owner's block also stops the count in other processes, where a probe may step."""
        self.note("blocks", "measuring")
        self._change_blocks(1)
        try:
            yield
        finally:
            self._change_blocks(-1)

    def _change_blocks(self, change: int) -> None:
        self._own_blocks += change
        if os.getpid() == self._owner and not self.closed:
            self._append(["pause", change])

    def close(self) -> None:
        if not self.closed and os.path.exists(self._file):
            self._append(["pause", 1])
            self._catch_up()
        self.closed = True

    def require_within_budget(self) -> None:
        if self.steps > _GRACE * self.budget:
            raise ValueError(
                f"the agent took {self.steps:,} steps, past its budget of {self.budget:,}. "
                "Stop when task.steps_taken reaches task.steps."
            )

    def _append(self, entry: object) -> None:
        try:
            with open(self._file, "ab", buffering=0) as file:
                file.write(f"{json.dumps(entry)}\n".encode())
        except (FileNotFoundError, NotADirectoryError):
            raise _ended() from None

    def _catch_up(self) -> None:
        try:
            if self.closed or os.stat(self._file).st_size == self._offset:
                return
        except (FileNotFoundError, NotADirectoryError):
            raise _ended() from None
        with self._lock, open(self._file, "rb") as file:
            file.seek(self._offset)
            for line in file:
                if line.endswith(b"\n"):  # or it is still being written
                    self._offset += len(line)
                    self._enter(line)

    def _enter(self, line: bytes) -> None:
        match json.loads(line):
            case int(steps):
                self._steps += steps
            case ["note", kind, texts]:
                self._notes[kind].update(texts)
            case ["pause", change]:
                self._pauses += change
            case ["point", steps, found] if self._curve.is_due(steps):
                self._curve.add(steps, Estimate(*found))
            case ["log", steps, numbers]:
                self._curve.log(steps, **numbers)


def _ended() -> ValueError:
    return ValueError(
        "this task has ended or runs on another machine, so its steps cannot be counted. "
        "Call task.make_env on the machine that runs train(task), and gym.make afterwards."
    )


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(path, ignore_errors=True)
