"""The hashes of the modules and the files that a run reads from its project.

An audit hook sees each file that Python opens or runs, and hashes it there and then, since the user
may edit it a moment later. The hook starts when this module is imported, because a script usually
reads its config before it opens a run. During a run the hook appends to a log, which an environment
variable names, so that the run's own processes can do the same.
"""

import hashlib
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from agents.benchmark._run.project import CONFIG_SUFFIXES, Project, is_installed

_VARIABLE = "AGE_RL_READS"
_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
_TEXT = (*CONFIG_SUFFIXES, ".py")
# Outside a run, the hook must cost little to a process that may never open one.
_MOST_REMEMBERED, _LARGEST_HASHED_EARLY = 100_000, 10**6
_LOOKING_AWAY = ContextVar("looking_away", default=False)

# The files that this process has read outside any run, and has not written since. None stands for
# a hash that is put off until a run opens.
_read_outside: dict[str, str | None] = {}
# What each Python file held when it was last run.
_executed: dict[str, str] = {}


class ReadLog:
    """One run's reads and writes. A line has a file's name, and its hash or null for a write."""

    def __init__(self, path: Path, project: Project, started: int) -> None:
        self._path, self._project, self._started = path, project, started
        self._noted: set[tuple[str, bool]] = set()
        self._earlier: dict[str, str] = {}

    def note_earlier(self, file: str, known: str | None) -> None:
        if name := self._name_of(Path(file)):
            self._earlier[name] = known or file_digest(Path(file))

    def note(self, file: str, *, writes: bool) -> None:
        if (file, writes) in self._noted or not (writes or os.path.isfile(file)):
            return
        self._noted.add((file, writes))
        if name := self._name_of(path := Path(file)):
            entry = name, None if writes or self._is_output(path) else file_digest(path)
            with self._path.open("ab", buffering=0) as log:
                log.write(f"{json.dumps(entry)}\n".encode())

    def digests(self) -> dict[str, str]:
        """What each file held when the run first read it. Those that it wrote are left out."""
        *lines, _unfinished = self._path.read_text().split("\n")
        entries = [json.loads(line) for line in lines]
        written = {name for name, digest in entries if digest is None}
        first = self._earlier | dict(reversed(entries))
        return {name: first[name] for name in sorted(first.keys() - written)}

    def _name_of(self, path: Path) -> str | None:
        return None if self._path.parent in path.parents else self._project.name_of(path)

    def _is_output(self, path: Path) -> bool:
        """Compiled code, such as `torch.save`, writes unseen. Text may be the user's own edit."""
        return path.suffix not in _TEXT and path.stat().st_ctime_ns > self._started


@contextmanager
def logging_reads(project: Project, scratch: Path) -> Iterator[ReadLog]:
    """The log starts with what was read outside any run."""
    with looking_away():
        (path := scratch / "reads").write_bytes(b"")
    places = [str(each) for each in (path, project.home, project.working)]
    os.environ[_VARIABLE] = json.dumps([*places, project.ignore, path.stat().st_ctime_ns])
    try:
        log = _follow_variable()
        assert log is not None
        with looking_away():
            for file, known in [*_read_outside.items()]:
                with suppress(OSError):
                    log.note_earlier(file, known)
        yield log
    finally:
        os.environ.pop(_VARIABLE, None)
        _follow_variable()


def loaded_modules(project: Project) -> dict[str, str]:
    """The hashes of the project's modules that this process has imported, by their names."""
    with looking_away():
        named = {project.name_of(Path(file)): known for file, known in _module_files().items()}
    return {name: named[name] for name in sorted(filter(None, named))}


def module_digest(file: str) -> str:
    """The hash of the code that is running, whatever the file holds by now."""
    if (file := os.path.abspath(file)) not in _executed:
        _executed[file] = file_digest(Path(file))
    return _executed[file]


def file_digest(path: Path) -> str:
    with looking_away(), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@contextmanager
def looking_away() -> Iterator[None]:
    """What this block reads is no input of an agent."""
    token = _LOOKING_AWAY.set(True)
    try:
        yield
    finally:
        _LOOKING_AWAY.reset(token)


def _module_files() -> dict[str, str]:
    found = {}
    for module in [*sys.modules.values()]:
        with suppress(AttributeError, OSError):
            # A lazy module would load if it were asked for an attribute in the usual way.
            file = object.__getattribute__(module, "__dict__").get("__file__")
            if isinstance(file, str) and file.endswith(".py") and not is_installed(file):
                found[file] = module_digest(file)
    return found


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open":
        file, writes = arguments[0], bool(arguments[2] & _WRITING)
    elif event == "os.rename":
        file, writes = arguments[1], True
    elif event == "exec":  # An import may open only the compiled copy of a module.
        file, writes = getattr(arguments[0], "co_filename", ""), False
    else:
        return
    if not isinstance(file, int) and not _LOOKING_AWAY.get():
        # An error here would become that of the user's own call.
        with looking_away(), suppress(OSError, ValueError, TypeError, RuntimeError):
            _see(os.path.abspath(os.fsdecode(file)), writes=writes, runs=event == "exec")


def _see(file: str, *, writes: bool, runs: bool) -> None:
    if is_installed(file) or file.endswith(".pyc"):
        return
    if runs and os.path.isfile(file):
        _executed[file] = file_digest(Path(file))
    if writes:
        _read_outside.pop(file, None)
    if _log is not None:
        _log.note(file, writes=writes)
    elif not writes and len(_read_outside) < _MOST_REMEMBERED and os.path.isfile(file):
        is_early = file.endswith(_TEXT) and os.path.getsize(file) <= _LARGEST_HASHED_EARLY
        _read_outside[file] = file_digest(Path(file)) if is_early else None


def _follow_variable() -> ReadLog | None:
    global _log
    _log = None
    if _VARIABLE in os.environ:
        path, home, working, ignore, started = json.loads(os.environ[_VARIABLE])
        _log = ReadLog(Path(path), Project(Path(home), Path(working), tuple(ignore)), started)
    return _log


_log = _follow_variable()
_module_files()  # This is the earliest moment at which those that have run already can be hashed.
sys.addaudithook(_audit)
