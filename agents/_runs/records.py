"""Versioned JSON files: written whole or not at all, and checked when read."""

import errno
import json
import math
import os
import platform
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from uuid import uuid4

from baselines._shared import plain_data

# A file gets the least version that can hold it, so that earlier releases read all that they can.
# Version 2 adds the tracks other than control, scores from `play`, and marked runs.
# Version 3 adds the tracks long and offline, and runs with settings of their own.
# Version 4 adds the track scale, and the scenarios that --env makes.
FORMAT_VERSION = 4

_PACKAGES = (
    *("age-env", "gymnasium", "numpy", "scipy"),
    *("stable-baselines3", "sb3-contrib", "torch", "jax", "gymnax"),
)
_MOST_BYTES = 10_000_000

Record = dict[str, Any]


def new_record(kind: str, version: int = 1, **content: Any) -> Record:
    """Plain JSON data, in which an infinite age is None."""
    return plain_data({"format": f"age-env {kind}", "format_version": version, **content})


def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        for found in metadata.distributions(name=name):
            versions.setdefault(name, found.version)
    return versions


def write_record(path: Path, record: Record, *, replace: bool = True) -> None:
    lines = [f" {json.dumps(key)}: {json.dumps(record[key], allow_nan=False)}" for key in record]
    write_whole(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode(), replace=replace)


def write_whole(path: Path, content: bytes, *, replace: bool = True) -> None:
    """A kill leaves the old file or the new one, and at worst a hidden part beside it.

    Without `replace`, a file that exists raises FileExistsError, even if it has only just appeared.
    """
    part = path.with_name(f".{path.name}.{uuid4().hex[:12]}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with part.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if replace:
            part.replace(path)
        else:
            _link_new(part, path)
    except OSError as error:
        # The error of a full disk has no path of its own.
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        with suppress(OSError):
            part.unlink()


def _link_new(part: Path, path: Path) -> None:
    try:
        os.link(part, path)
    except OSError:  # the file exists, or this disk has no hard links
        if not path.exists():
            part.replace(path)
        elif not path.samefile(part):  # NFS may make the link and yet report an error
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST)) from None


def require_writable(folder: Path, flag: str) -> None:
    """Make the folder and try a file in it, before any work that would be lost."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(
            f"{folder} cannot be written: {error.strerror}. Pass another folder as {flag}."
        ) from None


def require_tensorboard() -> None:
    if find_spec("tensorboard") is None:
        raise ValueError(
            "TensorBoard is not installed, so its logs cannot be written. "
            "Run pip install tensorboard."
        )


def visible_files(folder: Path) -> Iterable[Path]:
    return (path for path in folder.iterdir() if not path.name.startswith("."))


def read_record(path: Path, kind: str, layout: Mapping[str, Any], fix: str) -> Record:
    """Read a file that has `layout`: see `_fault`. `fix` says what to do about a damaged one."""
    if path.stat().st_size > _MOST_BYTES:
        raise damaged(path, f"it is larger than {_MOST_BYTES:,} bytes", fix)
    try:
        record = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        raise damaged(path, "it is not valid JSON", fix) from None
    if not isinstance(record, dict) or record.get("format") != f"age-env {kind}":
        raise damaged(path, f"it is not an age-env {kind} file", fix)
    version = record.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade age-env."
        )
    known = set(range(1, FORMAT_VERSION + 1))
    require_layout(record, {"format_version": known, **layout}, path, fix)
    return record


def require_layout(record: Record, layout: Mapping[str, Any], path: Path, fix: str) -> None:
    if (where := _fault(record, layout, "")) is not None:
        raise damaged(path, f"{where.lstrip('.')} is missing or wrong", fix)


def damaged(path: Path, cause: str, fix: str) -> ValueError:
    return ValueError(f"{path} is damaged: {cause}. {fix}")


def _fault(value: Any, layout: Any, where: str) -> str | None:
    """Where a value first departs from a layout.

    A layout is a dict of layouts, a list of one layout for every item, a set of allowed values,
    a type (float means any finite number), or a function that says whether the value will do.
    """
    if isinstance(layout, dict) and isinstance(value, dict):
        faults = (
            _fault(value[key], layout[key], f"{where}.{key}") if key in value else f"{where}.{key}"
            for key in layout
        )
    elif isinstance(layout, list) and isinstance(value, list):
        faults = (_fault(item, layout[0], where) for item in value)
    else:
        return None if _fits(value, layout) else where
    return next((fault for fault in faults if fault is not None), None)


def _fits(value: Any, layout: Any) -> bool:
    if isinstance(layout, dict | list):
        return False
    if isinstance(layout, set):
        return any(value == allowed for allowed in layout)
    if layout is float:
        return is_number(value)
    return type(value) is layout if isinstance(layout, type) else layout(value)


def is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300 and not math.isnan(value)
