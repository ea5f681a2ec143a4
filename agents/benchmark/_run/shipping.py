"""The files that go to a Dask worker with a run, and those that come back."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from socket import gethostname

from agents._records.files import write_whole
from agents.benchmark._run.project import CONFIG_SUFFIXES, Project

MOST_BYTES_BACK = 10**9

_SENT_SUFFIXES = (*CONFIG_SUFFIXES, ".py", ".csv", ".npy", ".npz")
_LARGEST_SENT = 10**6
_MOST_BYTES_SENT = 20 * 10**6
_MOST_LOOKED_AT = 20_000

# By its path in a folder: a file's content, or where a link points.
Contents = Mapping[str, bytes | str]


@dataclass(frozen=True)
class Snapshot:
    """A project's small files, by their absolute paths. Which ones a run will read is not known."""

    project: Project
    files: Mapping[Path, bytes]

    @classmethod
    def take(cls, project: Project) -> "Snapshot":
        files: dict[Path, bytes] = {}
        candidates, room = project.files(), _MOST_BYTES_SENT
        for path in islice(candidates, _MOST_LOOKED_AT):
            is_wanted = path.suffix in _SENT_SUFFIXES and not path.name.startswith(".")
            with suppress(OSError):
                if is_wanted and path.stat().st_size <= _LARGEST_SENT and project.name_of(path):
                    files[path] = path.read_bytes()
                    room -= len(files[path])
            if room < 0:
                break
        if (left := next(candidates, None)) is not None:
            warnings.warn(
                f"there are too many files to send to the workers, so those from {left} on stay "
                "here. If the agent reads any of them, start the command in a smaller folder.",
                stacklevel=1,
            )
        return cls(project, files)

    def unpack(self, place: Path) -> Project:
        """The project as a worker should use it: on its own disk if that agrees, or as a copy."""
        home, working = self.project.home, self.project.working
        if working.is_dir() and all(_holds(*each) for each in self.files.items()):
            return self.project

        def copy_of(path: Path) -> Path:
            return place.joinpath(*path.parts[1:])

        for path, content in self.files.items():
            write_whole(copy_of(path), content)
        for folder in (home, working):
            copy_of(folder).mkdir(parents=True, exist_ok=True)
        # Large files are not sent, but a shared disk may have them.
        for folder in {home, working, *(each for path in self.files for each in path.parents)}:
            with suppress(OSError):
                for path in folder.iterdir():
                    if not os.path.lexists(copy_of(path)):
                        copy_of(path).symlink_to(path)
        return Project(copy_of(home), copy_of(working), self.project.ignore)


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.read_bytes() == content
    except OSError:
        return False


def pack_folder(folder: Path) -> Contents:
    """A folder that is too large stays on this machine, and a note says where."""
    found, size = {}, 0
    for name, entry in _entries(folder, "", (folder.resolve(),)) if folder.is_dir() else ():
        found[name] = entry
        size += entry.stat().st_size if isinstance(entry, Path) else 0
        if size > MOST_BYTES_BACK:
            kept = shutil.move(folder, tempfile.mkdtemp(prefix="age-rl-kept-"))
            note = f"task.folder is past {MOST_BYTES_BACK:,} bytes. Fetch it from {kept} on "
            return {"TOO_LARGE.txt": f"{note}{gethostname()}.\n".encode()}
    return {name: it.read_bytes() if isinstance(it, Path) else it for name, it in found.items()}


def _entries(folder: Path, start: str, above: tuple[Path, ...]) -> Iterator[tuple[str, Path | str]]:
    """A link within the run's folder stays a link. Any other gives way to what it points at."""
    for path in sorted(folder.iterdir()):
        name, target = start + path.name, Path(os.path.realpath(path))
        if path.is_symlink() and target.is_relative_to(above[0]):
            yield name, os.path.relpath(target, (above[0] / name).parent)
        elif path.is_file():
            yield name, path
        elif path.is_dir() and not any(each.is_relative_to(target) for each in above):
            yield from _entries(path, f"{name}/", (*above, target))
        elif path.is_symlink():  # it is broken, or following it would go round in a circle
            yield name, str(target)


def unpack_folder(contents: Contents, folder: Path) -> None:
    for name, entry in contents.items():
        if isinstance(entry, bytes):
            write_whole(folder / name, entry)
        else:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).symlink_to(entry)
