"""Write reference.md from the docstrings: python docs/update_reference.py"""

import inspect
import pkgutil
import re
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium as gym

PAGE = Path(__file__).with_name("reference.md")
OPENING = """# Reference

These are the public names, which later releases keep. Everything else is private. The page is made
from the docstrings by `python docs/update_reference.py`, so `help` shows the same text."""


def public_modules() -> Iterator[ModuleType]:
    yield import_module("age_env")
    for package in ("age_env", "baselines", "agents"):
        for found in pkgutil.iter_modules(import_module(package).__path__):
            if not found.name.startswith("_"):
                yield import_module(f"{package}.{found.name}")


def escaped(text: str) -> str:
    return re.sub(r"`[^`]*`|[*<]", lambda m: m[0] if m[0][0] == "`" else "\\" + m[0], text)


def markdown(thing: Any) -> str:
    """Its own docstring, with its sections as lists or as paragraphs under a bold title."""
    blocks = []
    for block in inspect.cleandoc(thing.__doc__ or "").split("\n\n"):
        title, _, body = block.partition("\n")
        if block.startswith("    "):
            blocks.append(f"```\n{inspect.cleandoc(chr(10) + block)}\n```")
        elif title.endswith(":") and body.startswith("    "):
            body = inspect.cleandoc("\n" + body)
            body, items = re.subn(r"^([\w*]+(?:,\s+\w+)*): ", r"- `\1`: ", body, flags=re.MULTILINE)
            blocks.append(f"**{title}**" + "\n" * (1 + bool(items)) + escaped(body))
        else:
            blocks.append(escaped(block))
    return "\n\n".join(blocks)


def call(name: str, function: Any) -> str:
    """How to call it, without the annotations, which name private types."""
    given = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    return f"{name}{inspect.Signature([each for each in bare if not each.name.startswith('_')])}"


def entry(name: str, value: Any) -> Iterator[str]:
    yield f"### `{name}`"
    if inspect.isfunction(value):
        yield from (f"`{call(name, value)}`", markdown(value))
    elif inspect.isclass(value):
        if not issubclass(value, Warning):
            yield f"`{call(name, value)}`"
        yield markdown(value)
        for member, method in vars(value).items():
            function = getattr(method, "fget", getattr(method, "func", method))  # of a property
            ours = inspect.isfunction(function) and function.__module__ == value.__module__
            if ours and function.__doc__ and not member.startswith("_"):
                shown = call(member, method) if function is method else member
                yield f"**`.{shown}`**. {markdown(function)}"
    elif isinstance(value, Mapping):
        yield f"A mapping with the keys {', '.join(f'`{key}`' for key in value)}."
        described = ((key, each) for key, each in value.items() if inspect.isfunction(each))
        yield from (f"**`{call(key, each)}`**. {markdown(each)}" for key, each in described)
    else:
        yield f"`{value!r}`".replace("collections.abc.", "").replace("typing.", "")


def page() -> str:
    modules = list(public_modules())
    links = (f"[`{each.__name__}`](#{each.__name__.replace('.', '')})" for each in modules)
    parts = [OPENING, ", ".join(["[The environments](#the-environments)", *links])]
    for module in modules:
        parts += [f"## `{module.__name__}`", markdown(module)]
        for name in module.__all__:
            parts += entry(name, getattr(module, name))
    parts.append("## The environments")
    for env_id, spec in gym.registry.items():
        if env_id.startswith("AgeReplacement"):
            parts += [f"### `{env_id}`", markdown(pkgutil.resolve_name(str(spec.entry_point)))]
    return "\n\n".join(part.rstrip() for part in parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
