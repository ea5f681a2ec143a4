"""The user's project: which files belong to it, and what a record calls them."""

import os
import sysconfig
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from agents.benchmark._likeness import is_ignored_file
from agents.benchmark._results import MANIFEST

ROOT = Path(__file__).resolve().parents[3]
PACKAGES = ("age_env", "baselines", "agents")
CONFIG_SUFFIXES = (".json", ".yaml", ".yml", ".toml", ".ini", ".cfg", ".conf", ".gin", ".txt")

_INSTALLED = (
    *(Path(sysconfig.get_path(kind)).resolve() for kind in ("stdlib", "scripts")),
    *(ROOT / name for name in PACKAGES),
    *map(Path, ("/proc", "/sys")),
)
_LIBRARY_FOLDERS = ("site-packages", "dist-packages")
_INSTALLED_STARTS = tuple(f"{folder}{os.sep}" for folder in _INSTALLED)
_SITE, _DIST = (f"{os.sep}{name}{os.sep}" for name in _LIBRARY_FOLDERS)
# A virtual environment, a conda environment, and a cache.
_MARKERS = ("pyvenv.cfg", "conda-meta", "CACHEDIR.TAG")


@dataclass(frozen=True)
class Project:
    """The folder of the agent's file, and the working directory.

    A file in `home` is named by its path from there. Any other has "./" before its path from
    `working`. `ignore` has patterns for the names to leave out.
    """

    home: Path
    working: Path
    ignore: tuple[str, ...] = ()

    def name_of(
        self, file: str | Path, start_of: Callable[[str], str | None] | None = None
    ) -> str | None:
        """None for a file that is no part of the project. `start_of` may be a cached one."""
        folder, name = os.path.split(file)
        start = (start_of or self.start_of)(folder)
        return None if start is None or self.ignores(start + name) else start + name

    def start_of(self, folder: str) -> str | None:
        """How the names of a folder's files begin."""
        # The first is for a project behind a link, and the second for a link inside the project.
        for path in (Path(folder).resolve(), Path(os.path.abspath(folder))):
            for root, start in ((self.home, ""), (self.working, "./")):
                if path.is_relative_to(root):
                    parts = path.relative_to(root).parts
                    if not any(map(_is_foreign, [path, *path.parents][: len(parts)])):
                        return start + "".join(f"{part}/" for part in parts)
        return None

    def file_named(self, name: str) -> Path:
        return (self.working if name.startswith("./") else self.home) / name

    def ignores(self, name: str) -> bool:
        return is_ignored_file(name, [each.removeprefix("./") for each in self.ignore])

    def files(self) -> Iterator[Path]:
        """Those in the upper folders come first. There may be very many."""
        folders, seen = deque([self.home, self.working]), set()
        while folders:
            folder = folders.popleft()
            with suppress(OSError):
                if folder.resolve() not in seen:
                    seen.add(folder.resolve())
                    for path in sorted(folder.iterdir()):
                        if path.is_file():
                            yield path
                        elif path.is_dir() and not _is_foreign(path):
                            folders.append(path)


def is_installed(file: str) -> bool:
    """By its path alone, since this is asked of every file that the process opens."""
    return file.startswith(_INSTALLED_STARTS) or _SITE in file or _DIST in file


def _is_foreign(folder: Path) -> bool:
    """Whether a folder holds packages, a cache or results, and so none of an agent's inputs."""
    return (
        folder in _INSTALLED
        or folder.name in (*_LIBRARY_FOLDERS, "__pycache__")
        or folder.name.startswith(".")
        or folder.suffix in (".egg-info", ".dist-info")
        or any(os.path.exists(folder / marker) for marker in _MARKERS)
        or _holds_results(folder)
    )


def _holds_results(folder: Path) -> bool:
    # A user's own config may have the manifest's name.
    with suppress(OSError), (folder / MANIFEST).open("rb") as file:
        return b'"age-env benchmark"' in file.read(200)
    return False
