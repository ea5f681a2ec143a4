"""A user's own agent: a Python file with `train(task)`, which returns an agent or a policy."""

import hashlib
import importlib
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents._runs.tracks import Track
from agents.benchmark._results import is_name
from agents.benchmark._task import Task
from baselines.heuristics import HEURISTICS

_MODULE = "_own_agent"


@dataclass(frozen=True)
class OwnAgent:
    """The source travels with each run, since a worker may not see the file."""

    path: str
    source: bytes
    steps: int

    @classmethod
    def read(cls, path: Path, steps: int, track: Track) -> "OwnAgent":
        if path.suffix != ".py" or not path.is_file():
            raise ValueError(f"{path} is not a .py file. Pass a file that defines train(task).")
        taken = {*track.agents, *HEURISTICS, track.floor, "oracle", "clairvoyant"}
        if not is_name(path.stem) or path.stem.lower() in taken:
            raise ValueError(
                f"{path.stem!r} cannot name an agent. Rename the file, with at most 60 letters, "
                "digits, - and _, a letter first, and unlike any built-in agent or heuristic."
            )
        agent = cls(str(path.resolve()), path.read_bytes(), steps)
        try:
            compile(agent.source, agent.path, "exec")
        except SyntaxError as error:
            raise ValueError(f"{path} is not valid Python: {error}. Mend it first.") from None
        return agent

    @property
    def settings(self) -> dict[str, Any]:
        return {"steps": self.steps, "source_sha256": hashlib.sha256(self.source).hexdigest()}

    def train(self, task: Task, scratch: Path) -> Any:
        # Modules beside the file can be imported, and the agent's own processes can import it.
        loader = f"__file__ = {self.path!r}\nexec(compile({self.source!r}, __file__, 'exec'))\n"
        (scratch / f"{_MODULE}.py").write_text(loader, "utf-8")
        sys.path += [str(Path(self.path).parent), str(scratch)]
        module = importlib.import_module(_MODULE)
        if not callable(getattr(module, "train", None)):
            raise ValueError(f"{Path(self.path).name} has no train(task). Define that function.")
        actor = module.train(task)
        if not callable(actor) and not hasattr(actor, "predict"):
            raise ValueError(
                f"train(task) returned {actor!r:.60}. Return a policy(b, c, t), a function of a "
                "batch of observations, or an object with predict."
            )
        return actor
