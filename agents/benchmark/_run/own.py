"""A user's own agent: a Python file with `train(task)`, and what it imports from its folder."""

import ast
import hashlib
import importlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from agents._runs.tracks import Track
from agents.benchmark._results import is_name
from agents.benchmark._run.grid import Signature, recorded
from agents.benchmark._task import Task
from baselines.heuristics import HEURISTICS

ROOT = Path(__file__).resolve().parents[3]
_SHIPPED = [Path(inspect.__file__).parent, ROOT / "age_env", ROOT / "baselines", ROOT / "agents"]
_SPARE_NAME = "_own_agent"


@dataclass(frozen=True)
class OwnAgent:
    """The sources travel with each run: a worker may not see the files, and a user may edit them.

    Attributes:
        modules: The sources of the modules beside the file, by their paths from its folder.
        given: The keyword arguments of `train` that `--set` gave.
        defaults: Those of the others, as they are recorded.
    """

    path: str
    source: bytes
    steps: int
    modules: Mapping[str, bytes] = field(default_factory=dict)
    given: Mapping[str, Any] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path, steps: int, track: Track) -> "OwnAgent":
        if path.suffix != ".py" or not path.is_file():
            raise ValueError(f"{path} is not a .py file. Pass a file that defines train(task).")
        taken = {*track.agents, *HEURISTICS, track.floor, "behaviour", "oracle", "clairvoyant"}
        if not is_name(path.stem) or path.stem.lower() in taken:
            raise ValueError(
                f"{path.stem!r} cannot name an agent. Rename the file, with at most 60 letters, "
                "digits, - and _, a letter first, and unlike any built-in agent or heuristic."
            )
        file, source = path.resolve(), path.read_bytes()
        try:
            compile(source, file, "exec")
        except SyntaxError as error:
            raise ValueError(f"{path} is not valid Python: {error}. Mend it first.") from None
        return cls(str(file), source, steps, _modules_of(file, source))

    @property
    def settings(self) -> dict[str, Any]:
        ours: dict[str, Any] = {"steps": self.steps, "source_sha256": digest(self.source)}
        if self.modules:
            ours["modules"] = {name: digest(source) for name, source in self.modules.items()}
        theirs = {**self.defaults, **recorded(self.given)}
        clash = ("steps", "source_sha256", "modules")
        return ours | {f"train.{key}" if key in clash else key: theirs[key] for key in theirs}

    @property
    def takes_task_alone(self) -> bool:
        """Whether that can be seen without running the file."""
        body = ast.parse(self.source).body
        found = [n for n in body if isinstance(n, ast.FunctionDef) and n.name == "train"]
        if len(found) != 1 or found[0].decorator_list:
            return False
        return sum(isinstance(node, ast.arg) for node in ast.walk(found[0].args)) == 1

    def signature(self, scratch: Path) -> Signature:
        _, *others = inspect.signature(self._load(scratch)).parameters.values()
        named = [p for p in others if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        return Signature(
            {p.name: recorded(p.default) for p in named if p.default is not p.empty},
            tuple(p.name for p in named if p.default is p.empty),
            any(p.kind is p.VAR_KEYWORD for p in others),
        )

    def train(self, task: Task, scratch: Path) -> Any:
        actor = self._load(scratch)(task, **self.given)
        if not callable(actor) and not hasattr(actor, "predict"):
            raise ValueError(
                f"train(task) returned {actor!r:.60}. Return a policy(b, c, t), a function of a "
                "batch of observations, or an object with predict."
            )
        if self._module_name() == _SPARE_NAME and any(task.folder.iterdir()):
            message = (
                f"The module name {Path(self.path).stem} cannot be used, so a class of that file "
                "which was pickled in task.folder will not load. Rename the file."
            )
            task._journal.note("warnings", message)
        return actor

    def imported_from_disk(self, scratch: Path) -> dict[str, str]:
        """The digests of the folder's modules that this process loaded without a plain `import`."""
        folder, found = Path(self.path).parent, {}
        for module in list(sys.modules.values()):
            origin = getattr(inspect.getattr_static(module, "__spec__", None), "origin", None)
            if origin and _is_theirs(file := Path(origin), folder, scratch):
                name, source = file.relative_to(folder).as_posix(), file.read_bytes()
                sent = self.source if origin == self.path else self.modules.get(name)
                if sent is None:
                    found[name] = digest(source)
                elif sent != source:
                    raise ValueError(f"{name} was edited while the command ran. Run it again.")
        return found

    def _module_name(self) -> str:
        """The file's own name, which pickles of its classes need, unless that means another."""
        name = Path(self.path).stem
        if "." in name or any(path.startswith(f"{name}/") for path in self.modules):
            return _SPARE_NAME
        if name in sys.modules:
            found = getattr(sys.modules[name], "__file__", None)
        else:
            found = getattr(find_spec(name), "origin", self.path)
        return name if found == self.path else _SPARE_NAME

    def _load(self, scratch: Path) -> Any:
        """Import from stand-in files, which the agent's own processes can import too."""
        folder, copies, name = Path(self.path).parent, scratch / "modules", self._module_name()
        _write_stand_in(copies / f"{name}.py", Path(self.path), self.source)
        for path, source in self.modules.items():
            _write_stand_in(copies / path, folder / path, source)
        sys.path += [str(copies), str(folder)]
        train = getattr(importlib.import_module(name), "train", None)
        if not callable(train) or not inspect.signature(train).parameters:
            raise ValueError(f"{Path(self.path).name} has no train(task). Define that function.")
        return train


def digest(source: bytes) -> str:
    return hashlib.sha256(source).hexdigest()


def _write_stand_in(path: Path, original: Path, source: bytes) -> None:
    """It keeps the original's `__file__`, by which an agent may find its data."""
    lines = [f"__file__ = {str(original)!r}", f"exec(compile({source!r}, __file__, 'exec'))"]
    if path.name == "__init__.py":
        lines.insert(0, f"__path__.append({str(original.parent)!r})")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines), "utf-8")


def _is_theirs(file: Path, folder: Path, *others: Path) -> bool:
    """A project's folder may also hold a virtual environment, or a clone of ours."""
    return (
        file.is_relative_to(folder)
        and file.suffix == ".py"
        and "site-packages" not in file.relative_to(folder).parts
        and all(
            folder.is_relative_to(p) or not file.is_relative_to(p) for p in (*_SHIPPED, *others)
        )
        and file.is_file()
    )


def _modules_of(file: Path, source: bytes) -> dict[str, bytes]:
    """The modules in the file's folder that it imports, directly or through one another."""
    found, unread = {file.name: source}, [file.name]
    while unread:
        importer = unread.pop()
        for parts in _imports(found[importer], importer.split("/")[:-1]):
            for stem in ("/".join(parts[: end + 1]) for end in range(len(parts))):
                for name in (f"{stem}.py", f"{stem}/__init__.py"):
                    if name not in found and _is_theirs(file.parent / name, file.parent):
                        found[name] = (file.parent / name).read_bytes()
                        unread.append(name)
    return {name: found[name] for name in sorted(found) if name != file.name}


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
