"""The reference: a page under api/ for each public module, and one for the environments.

Docstrings are written for `help`, with Markdown's backticks, so autodoc passes them to MyST.
"""

import inspect
import pkgutil
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType

import gymnasium as gym
from docutils import nodes
from docutils.utils import new_document
from myst_parser.parsers.sphinx_ import MystParser
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from docs._site import write_pages
from docs.public_api import PACKAGES, public_modules


def escaped(text: str) -> str:
    """Outside backticks, * multiplies and < compares."""
    return re.sub(r"`[^`]*`|[*<$]", lambda m: m[0] if m[0][0] == "`" else "\\" + m[0], text)


def markdown(docstring: str) -> str:
    """An indented block becomes code, and a section a list or a paragraph under a bold title."""
    blocks = []
    for block in docstring.split("\n\n"):
        title, _, body = block.partition("\n")
        if block.startswith("    "):
            blocks.append(f"```\n{textwrap.dedent(block).rstrip()}\n```")
        elif title.endswith(":") and body.startswith("    "):
            entry = re.compile(r"^([\w*]+(?:,\s+\w+)*): ", re.MULTILINE)
            body, entries = entry.subn(r"- `\1`: ", textwrap.dedent(body))
            if entries:  # a line that is neither an entry nor indented ends the list
                body = "\n" + re.sub(r"^([- ] .*\n)(?=[^- ])", r"\1\n", body, flags=re.MULTILINE)
            blocks.append(f"**{title}**\n{escaped(body)}")
        else:
            blocks.append(escaped(block))
    return "\n\n".join(blocks)


class Docstring(SphinxDirective):
    has_content = True

    def run(self) -> list[nodes.Node]:
        document = new_document(self.state.document["source"], self.state.document.settings)
        MystParser().parse(markdown("\n".join(self.content)), document)
        return document.children


def directive(docstring: str | None) -> str:
    text = inspect.cleandoc(docstring or "")
    return f".. docstring::\n\n{textwrap.indent(text, '   ')}\n" if text else ""


def entry(name: str, value: object) -> Iterator[str]:
    if inspect.isclass(value):
        members = ":members:\n   :inherited-members:\n   :special-members: __call__"
        yield f".. autoclass:: {name}\n   {members}"
    elif inspect.isroutine(value):
        yield f".. autofunction:: {name}"
    elif isinstance(value, Mapping):
        keys = ", ".join(f"``{key}``" for key in value)
        yield f".. data:: {name}\n\n   A mapping with the keys {keys}."
        for key, each in value.items():
            if inspect.isfunction(each):
                yield f'   .. describe:: {name}["{key}"]({", ".join(parameters(each))})'
                yield textwrap.indent(directive(each.__doc__), " " * 6)
    else:
        shown = re.sub(r"\b(collections\.abc|typing)\.", "", repr(value))
        yield f".. data:: {name}\n\n   ``{shown}``"


def parameters(function: object) -> list[str]:
    return list(inspect.signature(function).parameters)


def module_page(module: ModuleType) -> str:
    name = module.__name__
    blocks = [f"{name}\n{'=' * len(name)}", f".. automodule:: {name}"]
    for public in module.__all__:
        blocks += entry(public, getattr(module, public))
    return "\n\n".join(blocks) + "\n"


def environments_page() -> str:
    """Ids that share a class, and differ only in their arguments, share a section."""
    by_class = defaultdict(list)
    for spec in gym.registry.values():
        if spec.id.startswith("AgeReplacement"):
            by_class[spec.entry_point].append(spec)
    blocks = ["# The environment ids", "`help(gym.make(id).unwrapped)` shows the same text."]
    for entry_point, (first, *others) in by_class.items():
        docstring = inspect.cleandoc(pkgutil.resolve_name(entry_point).__doc__)
        blocks += [f"## {first.id}", markdown(docstring)]
        if others:
            blocks.append("These ids are the same environment, with arguments already set:")
        for spec in others:
            given = ", ".join(f"{name}={value!r}" for name, value in spec.kwargs.items())
            blocks.append(f"- `{spec.id}`: `{given}`")
    return "\n\n".join(blocks) + "\n"


def write_reference(app: Sphinx) -> None:
    pages = {f"{module.__name__}.rst": module_page(module) for module in public_modules()}
    write_pages(Path(app.srcdir) / "api", {"environments.md": environments_page(), **pages})


def as_markdown(app, what, name, thing, options, lines) -> None:
    lines[:] = directive("\n".join(["", *lines])).splitlines()


def without_private_arguments(app, what, name, thing, options, signature, returns):
    return signature and (re.sub(r", _\w+(=[^,)]*)?", "", signature), returns)


def skip_foreign_members(app, what, name, member, skip, options) -> bool:
    """Leave out what a class inherits from another library."""
    function = getattr(member, "fget", getattr(member, "func", member))  # of a property
    module = getattr(function, "__module__", None) or ""
    return skip or module.partition(".")[0] not in PACKAGES


def setup(app: Sphinx) -> None:
    app.add_directive("docstring", Docstring)
    app.connect("builder-inited", write_reference)
    app.connect("autodoc-process-docstring", as_markdown)
    app.connect("autodoc-process-signature", without_private_arguments)
    app.connect("autodoc-skip-member", skip_foreign_members)
