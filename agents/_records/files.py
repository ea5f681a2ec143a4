"""Stored files: written whole or not at all, and checked when read."""

import errno
import json
import os
import platform
import re
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from uuid import uuid4

import msgspec

from age_env import Problem
from age_env._shared import PROBLEM_FIELDS
from agents._records.formats import FORMAT_VERSION, Record, Stored

_PACKAGES = (
    *("age-env", "gymnasium", "numpy", "scipy"),
    *("stable-baselines3", "sb3-contrib", "torch", "jax", "gymnax"),
)
_MOST_BYTES = 10_000_000


@cache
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


def read_record(path: Path, form: type[Stored], fix: str) -> Record:
    """A file's content, once it is known to have this form. `fix` is the advice if it has not."""
    if path.stat().st_size > _MOST_BYTES:
        raise damaged(path, f"it is larger than {_MOST_BYTES:,} bytes", fix)
    try:
        record = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        raise damaged(path, "it is not valid JSON", fix) from None
    if not isinstance(record, dict) or record.get("format") != f"age-env {form.kind}":
        raise damaged(path, f"it is not an age-env {form.kind} file", fix)
    version = record.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade age-env."
        )
    if version not in range(1, FORMAT_VERSION + 1):
        raise wrong("format_version", path, fix)
    try:
        msgspec.convert(record, form)
    except msgspec.ValidationError as error:
        # The message ends in the path of a wrong field, and otherwise it names a missing one.
        (name, *_) = re.findall(r"`\$\.(\w+)", str(error)) + re.findall(r"`(\w+)`", str(error))
        raise wrong(name, path, fix) from None
    return record


def problem_in(record: Record, path: Path, fix: str) -> Problem:
    try:
        return Problem(**{name: record["problem"][name] for name in PROBLEM_FIELDS})
    except (KeyError, TypeError, ValueError, OverflowError):
        raise damaged(path, "its problem is not valid", fix) from None


def wrong(field: str, path: Path, fix: str) -> ValueError:
    return damaged(path, f"{field} is missing or wrong", fix)


def damaged(path: Path, cause: str, fix: str) -> ValueError:
    return ValueError(f"{path} is damaged: {cause}. {fix}")
