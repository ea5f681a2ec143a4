"""The Sphinx extensions that turn the manual's plain Markdown into a site."""

import shutil
from collections.abc import Mapping
from pathlib import Path


def write_pages(folder: Path, pages: Mapping[str, str]) -> None:
    """Replace a folder of generated pages. It tells git to ignore it."""
    shutil.rmtree(folder, ignore_errors=True)
    for name, text in {".gitignore": "*\n", **pages}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")
