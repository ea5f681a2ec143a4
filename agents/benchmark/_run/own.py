"""A user's own agent: a Python file with `train(task)`, and what it imports from its folder."""

import ast
import inspect
import os
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from agents._records.formats import Record, Run, is_name
from agents._tracks import Track
from agents.benchmark._run.fingerprint import digest
from agents.benchmark._run.grid import Signature
from agents.benchmark._run.importing import SPARE_NAME, import_agent, modules_of
from agents.benchmark._run.project import Project
from agents.benchmark._run.settings import recorded
from agents.benchmark._task import Task
from baselines.heuristics import HEURISTICS


@dataclass(frozen=True)
class OwnAgent:
    """The sources travel with each run: a worker may not see the files, and a user may edit them.

    Attributes:
        modules: The sources of the modules beside the file, by their paths from its folder.
        given: The keyword arguments of `train` that `--set` gave.
        defaults: Those of the others, as they are recorded.
        ignore: Patterns for the files that are left out of a run's fingerprint.
    """

    path: str
    source: bytes
    steps: int
    modules: Mapping[str, bytes] = field(default_factory=dict)
    given: Mapping[str, object] = field(default_factory=dict)
    defaults: Mapping[str, object] = field(default_factory=dict)
    ignore: tuple[str, ...] = ()

    @classmethod
    def read(cls, path: Path, steps: int, track: Track, ignore: tuple[str, ...] = ()) -> "OwnAgent":
        if path.suffix != ".py" or not path.is_file():
            raise ValueError(f"{path} is not a .py file. Pass a file that defines train(task).")
        require_free_name(path.stem, track, "Rename the file")
        file, source = path.resolve(), path.read_bytes()
        try:
            compile(source, file, "exec")
        except SyntaxError as error:
            raise ValueError(f"{path} is not valid Python: {error}. Mend it first.") from None
        return cls(str(file), source, steps, modules_of(file, source), ignore=ignore)

    @property
    def project(self) -> Project:
        return Project(Path(self.path).parent, Path.cwd(), self.ignore)

    @property
    def settings(self) -> Record:
        modules = {name: digest(source) for name, source in self.modules.items()}
        theirs = {**self.defaults, **{name: recorded(it) for name, it in self.given.items()}}
        return own_settings(self.steps, digest(self.source), modules, theirs)

    @property
    def takes_task_alone(self) -> bool:
        """Whether that can be seen without running the file, which would need a process."""
        body = ast.parse(self.source).body
        found = [n for n in body if isinstance(n, ast.FunctionDef) and n.name == "train"]
        if len(found) != 1 or found[0].decorator_list:
            return False
        return sum(isinstance(node, ast.arg) for node in ast.walk(found[0].args)) == 1

    def signature(self, scratch: Path) -> Signature:
        train, _ = self._load(scratch)
        _, *others = inspect.signature(train).parameters.values()
        named = [p for p in others if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        return Signature(
            {p.name: recorded(p.default) for p in named if p.default is not p.empty},
            tuple(p.name for p in named if p.default is p.empty),
            any(p.kind is p.VAR_KEYWORD for p in others),
        )

    def train(self, task: Task, scratch: Path) -> None:
        """Call the file's `train`, and submit what it returns unless it has submitted already."""
        train, module_name = self._load(scratch)
        agent = train(task, **self.given)
        if task._submitted:
            return
        if not callable(agent) and not hasattr(agent, "predict"):
            raise ValueError(
                f"train(task) returned {agent!r:.60}. Return a policy(b, c, t), a function of a "
                "batch of observations, or an object with predict."
            )
        if module_name == SPARE_NAME and any(task.folder.iterdir()):
            message = (
                f"Another module has the name {Path(self.path).stem}, so a class of your file "
                "that was pickled in task.folder will not load again. Rename the file."
            )
            task._journal.note("warnings", message)
        task._submit(agent)  # the command prints the warnings

    def sign(self, run: Run, seen: Mapping[str, str | None]) -> None:
        """Give the run the hashes of the files that it read, but for those in its settings.

        A source may be read just to show a warning, but an agent that changes `sys.path` can also
        import it from the disk, where it may have been edited.
        """
        file, read = Path(self.path), {name: it for name, it in seen.items() if it}
        sent = {file.name: self.source, **self.modules}
        specs = (inspect.getattr_static(each, "__spec__", None) for each in [*sys.modules.values()])
        origins = {os.path.realpath(spec.origin) for spec in specs if getattr(spec, "origin", None)}
        for name in sent.keys() & read.keys():
            if read[name] != digest(sent[name]) and os.path.realpath(file.parent / name) in origins:
                raise ValueError(f"{name} was edited while the command ran. Run it again.")
        run.details, run.files = {}, {name: read[name] for name in read if name not in sent}

    def _load(self, scratch: Path) -> tuple[Callable[..., object], str]:
        """The file's `train`, and the name under which the file was imported."""
        module = import_agent(Path(self.path), self.source, self.modules, scratch / "modules")
        train = getattr(module, "train", None)
        if not callable(train) or not inspect.signature(train).parameters:
            raise ValueError(f"{Path(self.path).name} has no train(task). Define that function.")
        return train, module.__name__


@dataclass(frozen=True)
class OwnScript:
    """The script that called `open_run`. It does the training itself.

    Attributes:
        details, warnings: What the short form of its settings loses, and what is still unrecorded.
        sources: The names of the files whose hashes are in `settings`.
        earlier: The hashes of the files that it read before it opened the run.
    """

    steps: int
    settings: Record
    details: Record
    warnings: list[str]
    project: Project
    sources: Collection[str]
    earlier: Mapping[str, str]

    def sign(self, run: Run, seen: Mapping[str, str | None]) -> None:
        files = {**self.earlier, **seen}
        run.files = {name: it for name, it in files.items() if it and name not in self.sources}
        run.read_before = sorted(run.files.keys() - seen.keys())
        run.details, run.no_source = self.details, "source_sha256" not in self.settings
        run.warnings += self.warnings


def own_settings(
    steps: int, source: str | None, modules: Mapping[str, str], theirs: Mapping[str, object]
) -> Record:
    """The `settings` of a record: the budget, the hashes of the source, and then the user's."""
    ours = {"steps": steps, "source_sha256": source, "modules": dict(modules)}
    renamed = {f"train.{key}" if key in ours else key: value for key, value in theirs.items()}
    return {key: value for key, value in ours.items() if value} | renamed


def require_free_name(name: str, track: Track, fix: str) -> None:
    taken = {*track.agents, *HEURISTICS, track.floor, "behaviour", "oracle", "clairvoyant"}
    if not is_name(name):
        raise ValueError(
            f"{name!r:.80} cannot name an agent. {fix}. A name has at most 60 letters, digits, "
            "hyphens and underscores, and starts with a letter."
        )
    if name.lower() in taken:
        raise ValueError(
            f"{name!r} cannot name an agent, since a built-in agent or a heuristic of the "
            f"{track.name} track has that name. {fix}, for example to my_{name}."
        )
