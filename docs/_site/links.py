"""Keep the links that lead out of docs/ working on the site.

A page links to the rest of the repository by relative paths, as plain Markdown does. Each Markdown
file, Python file and folder that is reached in this way gets a page under files/. Sphinx offers any
other file for download.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from sphinx.application import Sphinx

from docs._site import write_pages

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
README = ROOT / "README.md"
# Code is matched first, so that what looks like a link inside it is passed over.
LINK = re.compile(r"(?P<code>`+).*?(?P=code)|\]\((?!\w+:)(?P<path>[^)#\s]+)(?=[^)\s]*\))", re.S)


def linked(page: Path) -> Iterator[Path]:
    for link in LINK.finditer(page.read_text("utf-8")):
        if link["path"]:
            yield (page.parent / link["path"]).resolve()


def needs_page(path: Path) -> bool:
    outside = path.is_relative_to(ROOT) and not path.is_relative_to(DOCS) and path != README
    return outside and (path.is_dir() or (path.is_file() and path.suffix in (".md", ".py")))


def page_name(path: Path) -> str:
    return path.relative_to(ROOT).as_posix().removesuffix(".md") + ".md"


def from_docs(path: Path) -> str:
    """Sphinx reads a path that starts with a slash from docs/, whichever page it stands in."""
    return "/" + Path(os.path.relpath(path, DOCS)).as_posix()


def page_for(path: Path) -> str:
    opening = "---\norphan: true\n---\n"
    if path.suffix == ".md":
        return f"{opening}```{{include}} {from_docs(path)}\n```\n"
    opening += f"# `{path.relative_to(ROOT).as_posix()}`\n\n"
    if path.is_dir():
        names = sorted(each.name for each in path.iterdir() if each.name != "__pycache__")
        listing = "".join(f"- `{name}`\n" for name in names)
        return f"{opening}This folder of the repository holds:\n\n{listing}"
    listing = f"```{{literalinclude}} {from_docs(path)}\n:language: python\n```\n"
    return f"{opening}{{download}}`Download this file <{from_docs(path)}>`\n\n{listing}"


def write_linked_pages(app: Sphinx) -> None:
    unread = [*ROOT.glob("*.md"), *DOCS.glob("*.md"), *DOCS.glob("*.ipynb")]
    found = set(filter(needs_page, unread))
    while unread:
        new = set(filter(needs_page, linked(unread.pop()))) - found
        found |= new
        unread += [path for path in new if path.suffix == ".md"]
    write_pages(DOCS / "files", {page_name(path): page_for(path) for path in found})


def relink(text: str, folder: Path) -> str:
    """Point the links of a page that stands in `folder` to their places on the site."""

    def moved(link: re.Match[str]) -> str:
        if link["code"]:
            return link[0]
        path = (folder / link["path"]).resolve()
        if path == README:
            return "](/index.md"
        return f"](/files/{page_name(path)}" if needs_page(path) else f"]({from_docs(path)}"

    return LINK.sub(moved, text)


def relink_page(app: Sphinx, name: str, source: list[str]) -> None:
    source[0] = relink(source[0], (DOCS / name).parent)


def relink_included(app: Sphinx, path: Path, parent: str, source: list[str]) -> None:
    source[0] = relink(source[0], (DOCS / path).parent)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_linked_pages)
    app.connect("source-read", relink_page)
    app.connect("include-read", relink_included)
