"""The hashes of the modules and the files that a run reads from its project.

An audit hook sees each file that Python opens. It starts when this module is imported, since a
script usually reads its config before it opens a run. During a run the hook appends to a log, which
an environment variable names, so that the run's own processes can do the same.
"""

import hashlib
import inspect
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from agents.benchmark._run.project import CONFIG_SUFFIXES, Project

_VARIABLE = "AGE_RL_READS"
_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
_MOST_REMEMBERED = 100_000
_LOOKING_AWAY = ContextVar("looking_away", default=False)

# The files that this process has read outside any run, and has not written since.
_read_outside: set[str] = set()
# A module's hash stands until its file is read again, since an edit does not change running code.
_module_digests: dict[str, str] = {}


class ReadLog:
    """One run's reads and writes. A line has a file's name, and its hash or null for a write."""

    def __init__(self, path: Path, project: Project, started: int) -> None:
        self._path, self._project, self._started = path, project, started
        self._noted: set[tuple[str, bool]] = set()

    def note(self, file: str, *, writes: bool) -> None:
        path = Path(file)
        if (file, writes) in self._noted or self._path.parent in path.parents:
            return
        if (name := self._project.name_of(path)) is None or not (writes or path.is_file()):
            return
        self._noted.add((file, writes))
        entry = name, None if writes or self._is_output(path) else file_digest(path)
        with self._path.open("ab", buffering=0) as log:
            log.write(f"{json.dumps(entry)}\n".encode())

    def digests(self) -> dict[str, str]:
        """What each file held when it was first read. Those that the run wrote are left out."""
        *lines, _unfinished = self._path.read_text().split("\n")
        entries = [json.loads(line) for line in lines]
        written = {name for name, digest in entries if digest is None}
        first = dict(reversed(entries))
        return {name: first[name] for name in sorted(first.keys() - written)}

    def _is_output(self, path: Path) -> bool:
        """Compiled code, such as `torch.save`, writes unseen. Text may be the user's own edit."""
        is_text = path.suffix in (*CONFIG_SUFFIXES, ".py")
        return not is_text and path.stat().st_ctime_ns > self._started


@contextmanager
def logging_reads(project: Project, scratch: Path) -> Iterator[ReadLog]:
    """The log starts with what was read outside any run."""
    (path := scratch / "reads").write_bytes(b"")
    places = [str(each) for each in (path, project.home, project.working)]
    os.environ[_VARIABLE] = json.dumps([*places, project.ignore, path.stat().st_ctime_ns])
    try:
        log = _follow_variable()
        assert log is not None
        with _looking_away():
            for file in sorted(_read_outside):
                with suppress(OSError):
                    log.note(file, writes=False)
        yield log
    finally:
        os.environ.pop(_VARIABLE, None)
        _follow_variable()


def loaded_modules(project: Project) -> dict[str, str]:
    """The hashes of the project's modules that this process has imported."""
    found = {}
    for module in list(sys.modules.values()):
        # A lazy module would load if it were asked for an attribute.
        file = inspect.getattr_static(module, "__file__", None)
        if isinstance(file, str) and file.endswith(".py"):
            with _looking_away():
                name = project.name_of(Path(file))
            if name is not None and os.path.isfile(file):
                found[name] = module_digest(file)
    return dict(sorted(found.items()))


def module_digest(file: str) -> str:
    if (file := os.path.abspath(file)) not in _module_digests:
        _module_digests[file] = file_digest(Path(file))
    return _module_digests[file]


def file_digest(path: Path) -> str:
    with _looking_away(), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@contextmanager
def _looking_away() -> Iterator[None]:
    token = _LOOKING_AWAY.set(True)
    try:
        yield
    finally:
        _LOOKING_AWAY.reset(token)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open":
        file, writes = arguments[0], bool(arguments[2] & _WRITING)
    elif event == "os.rename":
        file, writes = arguments[1], True
    else:
        return
    if not isinstance(file, int) and not _LOOKING_AWAY.get():
        # An error here would become that of the user's own call.
        with _looking_away(), suppress(OSError, ValueError, TypeError, RuntimeError):
            _see(os.path.abspath(os.fsdecode(file)), writes)


def _see(file: str, writes: bool) -> None:
    # An import may open only the compiled copy of a module.
    is_import = file.endswith(".pyc")
    if is_import and writes:
        return
    if is_import:
        file = source_from_cache(file)
    if not writes:
        _module_digests.pop(file, None)
    if _log is not None:
        _log.note(file, writes=writes)
    elif writes:
        _read_outside.discard(file)
    elif not is_import and len(_read_outside) < _MOST_REMEMBERED:
        _read_outside.add(file)


def _follow_variable() -> ReadLog | None:
    global _log
    _log = None
    if _VARIABLE in os.environ:
        path, home, working, ignore, started = json.loads(os.environ[_VARIABLE])
        _log = ReadLog(Path(path), Project(Path(home), Path(working), tuple(ignore)), started)
    return _log


_log = _follow_variable()
sys.addaudithook(_audit)
