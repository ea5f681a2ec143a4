"""Lets the benchmark see what an agent uses while it trains, in every process that it starts.

An event is a line appended to one file. An environment variable names that file, since a process
inherits those however it is started. Outside a benchmark run, nothing here has any effect.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, wraps
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import gymnasium as gym

_VARIABLE = "AGE_ENV_EVENTS"
_EXCUSED = ContextVar("excused", default=False)
_path: str | None = None


def notice(event: str) -> None:
    if _path is not None and not _EXCUSED.get():
        _write_once(_path, event)


@cache
def _write_once(path: str, event: str) -> None:
    # A process may outlive its run.
    with suppress(FileNotFoundError), open(path, "ab", buffering=0) as file:
        file.write(f"{event}\n".encode())


@contextmanager
def watching(path: Path) -> Iterator[set[str]]:
    """Yield a set, which holds the block's events once it is over. `path` is a new file."""
    events: set[str] = set()
    path.touch()
    os.environ[_VARIABLE] = str(path)
    follow_variable()
    try:
        yield events
    finally:
        os.environ.pop(_VARIABLE, None)
        follow_variable()
    events.update(path.read_text().split())


@contextmanager
def excused() -> Iterator[None]:
    """For what the benchmark itself does on an agent's behalf."""
    token = _EXCUSED.set(True)
    try:
        yield
    finally:
        _EXCUSED.reset(token)


def follow_variable() -> None:
    global _path
    _path = os.environ.get(_VARIABLE) or None
    if _path is not None:
        _watch_every_id()


@cache
def _watch_every_id() -> None:
    """By wrapping methods, so that a step costs nothing more where nobody watches."""
    for spec in list(gym.registry.values()):
        for entry in (spec.entry_point, spec.vector_entry_point):
            if isinstance(entry, str) and entry.startswith("age_env."):
                kind = resolve_name(entry)
                # `Task.make_env` gives an environment a `step` of its own, which counts.
                kind.step = _noticed(kind.step, "uncounted_steps", lambda e: "step" not in vars(e))
                kind.render = _noticed(kind.render, "render", lambda e: e.render_mode is not None)


def _noticed(method: Any, event: str, counts: Callable[[Any], bool]) -> Any:
    @wraps(method)
    def noticed(env: Any, *arguments: Any, **options: Any) -> Any:
        if _path is not None and counts(env):
            notice(event)
        return method(env, *arguments, **options)

    return noticed
