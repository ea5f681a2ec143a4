"""The hashes of the modules and the files that a run reads from its project.

An audit hook sees each file that Python opens or runs, and hashes it there and then, since the user
may edit it a moment later. Python cannot remove a hook, so only `watch_files` adds it. During a run
the hook appends to a log, which an environment variable names, so that the run's own processes can
do the same.
"""

import hashlib
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from multiprocessing import forkserver
from pathlib import Path

from agents.benchmark._run.project import CONFIG_SUFFIXES, Project, is_installed

_VARIABLE = "AGE_RL_READS"
_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
_TEXT = (*CONFIG_SUFFIXES, ".py")
# Outside a run, the hook must cost little to a process that may never open one.
_MOST_REMEMBERED, _MOST_HASHED_EARLY, _LARGEST_HASHED_EARLY = 100_000, 500, 10**6
_LOOKING_AWAY = ContextVar("looking_away", default=False)

# The files that this process has read outside any run, and has not written since. None stands for
# a hash that is put off until a run opens.
_read_outside: dict[str, str | None] = {}
# The size, the time of change and the hash of those that are text, so that each is hashed once.
_hashed: dict[str, tuple[int, int, str]] = {}
# What each Python file held when it was last run.
_executed: dict[str, str] = {}
_log: "ReadLog | None" = None


class ReadLog:
    """One run's reads and writes. A line has a file's name, and its hash or null for a write."""

    def __init__(self, path: Path, project: Project, started: int) -> None:
        self._path, self._project, self._started = path, project, started
        self._noted: set[tuple[str, bool]] = set()
        self._start_of = cache(project.start_of)

    def note(self, file: str, *, writes: bool) -> None:
        if (file, writes) in self._noted or not (writes or os.path.isfile(file)):
            return
        self._noted.add((file, writes))
        if name := self._name_of(file):
            entry = name, None if writes or self._is_output(file) else file_digest(file)
            with self._path.open("ab", buffering=0) as log:
                log.write(f"{json.dumps(entry)}\n".encode())

    def digests(self) -> dict[str, str | None]:
        """What each file held when the run first read it. None for a file that it wrote."""
        *lines, _unfinished = self._path.read_text().split("\n")
        entries = [json.loads(line) for line in lines]
        return dict(reversed(entries)) | {name: None for name, it in entries if it is None}

    def _name_of(self, file: str) -> str | None:
        if file.startswith(os.path.join(self._path.parent, "")):
            return None
        return self._project.name_of(file, self._start_of)

    def _is_output(self, file: str) -> bool:
        """Compiled code, such as `torch.save`, writes unseen. Text may be the user's own edit."""
        return not file.endswith(_TEXT) and os.stat(file).st_ctime_ns > self._started


@contextmanager
def logging_reads(project: Project, scratch: Path) -> Iterator[ReadLog]:
    with looking_away():
        (path := scratch / "reads").write_bytes(b"")
    places = [str(each) for each in (path, project.home, project.working)]
    os.environ[_VARIABLE] = json.dumps([*places, project.ignore, path.stat().st_ctime_ns])
    try:
        log = follow_run()
        assert log is not None
        _leave_fork_server()
        yield log
    finally:
        os.environ.pop(_VARIABLE, None)
        follow_run()
        _leave_fork_server()


def _leave_fork_server() -> None:
    """Workers get their variables from the server that forks them, so a run needs its own server.

    multiprocessing has no public way to ask for one. The old server ends with its last worker.
    """
    server = vars(vars(forkserver)["_forkserver"])
    if server["_forkserver_pid"] is not None:
        os.close(server["_forkserver_alive_fd"])
        server["_forkserver_pid"] = server["_forkserver_alive_fd"] = None


def read_so_far(project: Project) -> dict[str, str]:
    """The hashes of the project's files that this process has read outside any run."""
    found, start_of = {}, cache(project.start_of)
    with looking_away():
        for file, known in [*_read_outside.items()]:
            with suppress(OSError):
                if (known or os.path.isfile(file)) and (name := project.name_of(file, start_of)):
                    found[name] = known or file_digest(file)
    return found


def loaded_modules(project: Project) -> dict[str, str]:
    """The hashes of the project's modules that this process has imported, by their names."""
    with looking_away():
        named = {project.name_of(file): known for file, known in _module_files().items()}
    return {name: named[name] for name in sorted(filter(None, named))}


def module_digest(file: str) -> str:
    """The hash of the code that is running, whatever the file holds by now."""
    if (file := os.path.abspath(file)) not in _executed:
        _executed[file] = file_digest(file)
    return _executed[file]


def file_digest(path: str | Path) -> str:
    with looking_away(), open(path, "rb", buffering=0) as file:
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


@cache
def watch_files() -> None:
    _module_files()  # This is the earliest moment at which those that have run can be hashed.
    sys.addaudithook(_audit)


def follow_run() -> ReadLog | None:
    """Log this process's reads from now on, if it is part of a run."""
    global _log
    _log = None
    if _VARIABLE in os.environ:
        watch_files()
        path, home, working, ignore, started = json.loads(os.environ[_VARIABLE])
        _log = ReadLog(Path(path), Project(Path(home), Path(working), tuple(ignore)), started)
    return _log


def _audit(event: str, arguments: tuple[object, ...]) -> None:
    if event not in ("open", "os.rename", "exec") or _LOOKING_AWAY.get():
        return
    if event == "open":
        file, _, flags = arguments
    elif event == "os.rename":
        file, flags = arguments[1], _WRITING
    else:  # An import may open only the compiled copy of a module.
        file, flags = getattr(arguments[0], "co_filename", ""), 0
    if isinstance(file, str | bytes | os.PathLike) and isinstance(flags, int):
        token = _LOOKING_AWAY.set(True)  # `with` would double the hook's cost
        try:
            _see(os.path.abspath(os.fsdecode(file)), bool(flags & _WRITING), event == "exec")
        except (OSError, ValueError, TypeError, RuntimeError):
            pass  # An error here would become that of the user's own call.
        finally:
            _LOOKING_AWAY.reset(token)


def _see(file: str, writes: bool, runs: bool) -> None:
    if is_installed(file) or file.endswith(".pyc"):
        return
    if runs and os.path.isfile(file):
        _executed[file] = file_digest(file)
    if writes:
        _read_outside.pop(file, None)
        _hashed.pop(file, None)
    if _log is not None:
        _log.note(file, writes=writes)
    elif not writes and len(_read_outside) < _MOST_REMEMBERED:
        _read_outside[file] = _early_digest(file)


def _early_digest(file: str) -> str | None:
    if not file.endswith(_TEXT) or (len(_hashed) >= _MOST_HASHED_EARLY and file not in _hashed):
        return None
    found = os.stat(file)
    if not 0 < found.st_size <= _LARGEST_HASHED_EARLY:  # a pipe has no size
        return None
    if _hashed.get(file, ())[:2] != (found.st_size, found.st_ctime_ns):
        _hashed[file] = found.st_size, found.st_ctime_ns, file_digest(file)
    return _hashed[file][2]
