"""Import an agent's file as `python agent.py` would, but from sources that were read earlier.

Each source gets a stand-in file in a temporary folder, which comes first on `sys.path`. So a later
edit does not reach the run, and the agent's own processes can import the same code.
"""

import ast
import importlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.machinery import BuiltinImporter, FrozenImporter
from pathlib import Path
from types import ModuleType

from agents._records.files import write_whole
from agents._records.formats import is_name
from agents.benchmark._run.project import PACKAGES, Project

SPARE_NAME = "_own_agent"


def modules_of(file: Path, source: bytes) -> dict[str, bytes]:
    """The modules in the file's folder that it imports, directly or through one another."""
    project = Project(file.parent, file.parent)
    found, unread = {file.name: source}, [file.name]
    while unread:
        importer = unread.pop()
        for parts in _imports(found[importer], importer.split("/")[:-1]):
            for stem in ("/".join(parts[: end + 1]) for end in range(len(parts))):
                for name in {f"{stem}.py", f"{stem}/__init__.py"} - found.keys():
                    if (path := file.parent / name).is_file() and project.name_of(path):
                        found[name] = path.read_bytes()
                        unread.append(name)
    return {name: found[name] for name in sorted(found) if name != file.name}


def import_agent(
    file: Path, source: bytes, modules: Mapping[str, bytes], copies: Path
) -> ModuleType:
    """This changes the whole process, which is the run's own. `copies` is a new folder."""
    name = file.stem if _may_keep_name(file.stem, source, modules) else SPARE_NAME
    _write_stand_in(copies / f"{name}.py", file, source)
    for path, content in modules.items():
        _write_stand_in(copies / path, file.parent / path, content)
    sys.argv[:] = [str(file)]
    sys.path[:0] = [str(copies), str(file.parent)]
    for path in modules:
        _make_way_for(path)
    for package in PACKAGES:
        _merge_with_ours(package, copies / package, file.parent / package)
    return importlib.import_module(name)


def _may_keep_name(name: str, source: bytes, modules: Mapping[str, bytes]) -> bool:
    """Pickles of the file's classes need its own name, but a library may need that name too."""
    if name in sys.stdlib_module_names or any(parts[0] == name for parts in _imports(source, [])):
        # Now, while the file does not yet hide it.
        with suppress(ImportError):
            importlib.import_module(name)
    is_package = any(path.startswith(f"{name}/") for path in modules)
    return "." not in name and name not in sys.modules and not is_package


def _make_way_for(path: str) -> None:
    """Forget a library that the benchmark has imported, if this module of the user's hides it."""
    name = path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
    top, _, inner = name.partition(".")
    if top in PACKAGES:
        if name in sys.modules and (inner or path == f"{top}.py"):
            raise ValueError(f"{path} has the name of age-env's own module {name}. Rename it.")
    elif not (inner or BuiltinImporter.find_spec(name) or FrozenImporter.find_spec(name)):
        for each in [each for each in sys.modules if each.partition(".")[0] == name]:
            del sys.modules[each]


def _merge_with_ours(name: str, copy: Path, original: Path) -> None:
    """Our packages are imported already, so Python would not see the user's of the same name."""
    if (original / "__init__.py").is_file() or (copy / "__init__.py").is_file():
        package = sys.modules[name]
        merged = [str(copy), str(original), *package.__path__]
        if (copy / "__init__.py").is_file():
            importlib.reload(package)  # runs the user's __init__.py in it
        package.__path__ = merged


def _write_stand_in(path: Path, original: Path, source: bytes) -> None:
    """It keeps the original's `__file__`, by which an agent may find its data."""
    lines = [f"__file__ = {str(original)!r}", f"exec(compile({source!r}, __file__, 'exec'))"]
    if path.name == "__init__.py":
        lines.insert(0, f"__path__.append({str(original.parent)!r})")
    write_whole(path, "\n".join(lines).encode())


def _imports(source: bytes, package: list[str]) -> Iterator[list[str]]:
    """The parts of every name that may be a module, wherever in the source it is imported."""
    with suppress(SyntaxError, ValueError):  # the run will say so, if it gets there
        for node in ast.walk(ast.parse(source)):
            match node:
                case ast.Import(names):
                    yield from (each.name.split(".") for each in names)
                case ast.ImportFrom(module, names, level):
                    start = package[: len(package) + 1 - level] if level else []
                    start += module.split(".") if module else []
                    yield from ([*start, each.name] for each in names)
                case ast.Call(
                    ast.Attribute(_, call) | ast.Name(call), [ast.Constant(str(name)), *_]
                ):
                    if call in ("import_module", "__import__") and is_name(name):
                        yield name.split(".")
