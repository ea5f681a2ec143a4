"""A user's own agent: a Python file with `train(task)`, which returns a policy."""

import hashlib
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorWrapper

from age_env import Problem
from agents._runs.measure import Curve
from agents._runs.settings import ALGORITHMS, NORMALIZED_ID
from baselines.heuristics import HEURISTICS
from baselines.scoring import Policy

_TAKEN = {*ALGORITHMS, *HEURISTICS, "oracle", "clairvoyant"}
# An agent may finish the rollout that reaches the budget.
_GRACE = 1.05


def is_name(name: object) -> bool:
    """Such a name is plain text in a path, in Markdown, in a spreadsheet and in a legend."""
    return isinstance(name, str) and re.fullmatch(r"[^\W_][\w.-]{0,59}", name) is not None


class Task:
    """One run, as your `train(task)` sees it.

    Attributes:
        problem: The scenario's problem.
        seed: The seed for your agent and for the first `reset`.
        steps: The budget of environment steps. Going more than 5% past it fails the run.
        steps_taken: The steps so far, in all environments from `make_env`.
    """

    def __init__(self, problem: Problem, seed: int, steps: int) -> None:
        self.problem, self.seed, self.steps = problem, seed, steps
        self.steps_taken = 0
        self._curve = Curve(problem, steps)

    def make_env(
        self, num_envs: int | None = None, env_id: str = NORMALIZED_ID, **options: Any
    ) -> Any:
        """An environment whose steps are counted: single, or a batch of `num_envs`."""
        if num_envs is None:
            return _Counted(gym.make(env_id, problem=self.problem, **options), self._count)
        batch = gym.make_vec(env_id, num_envs, problem=self.problem, **options)
        return _CountedBatch(batch, self._count)

    def checkpoint(self, policy: Policy) -> None:
        """Offer the current policy for the learning curve. Call it often: few offers are scored."""
        self._curve.offer(self.steps_taken, policy)

    def _count(self, steps: int) -> None:
        self.steps_taken += steps
        if self.steps_taken > _GRACE * self.steps:
            raise ValueError(
                f"the agent took {self.steps_taken:,} steps, past its budget of {self.steps:,}. "
                "Stop when task.steps_taken reaches task.steps."
            )


class _Counted(gym.Wrapper):
    def __init__(self, env: gym.Env, count: Callable[[int], None]) -> None:
        super().__init__(env)
        self._count = count

    def step(self, action: Any) -> Any:
        self._count(1)
        return self.env.step(action)


class _CountedBatch(VectorWrapper):
    def __init__(self, env: gym.vector.VectorEnv, count: Callable[[int], None]) -> None:
        super().__init__(env)
        self._count = count

    def step(self, actions: Any) -> Any:
        self._count(self.num_envs)
        return self.env.step(actions)


@dataclass(frozen=True)
class OwnAgent:
    """The source travels with each run, since a worker may not see the file."""

    path: str
    source: bytes
    steps: int

    @classmethod
    def read(cls, path: Path, steps: int) -> "OwnAgent":
        if path.suffix != ".py" or not path.is_file():
            raise ValueError(f"{path} is not a .py file. Pass a file that defines train(task).")
        if not is_name(path.stem) or path.stem.lower() in _TAKEN:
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

    def train(self, task: Task) -> Policy:
        # As for a script, modules beside the file can be imported.
        if (folder := str(Path(self.path).parent)) not in sys.path:
            sys.path.append(folder)
        module = sys.modules["_own_agent"] = ModuleType("_own_agent")
        module.__file__ = self.path
        exec(compile(self.source, self.path, "exec"), module.__dict__)
        if not callable(getattr(module, "train", None)):
            raise ValueError(f"{Path(self.path).name} has no train(task). Define that function.")
        policy = module.train(task)
        if not callable(policy):
            raise ValueError(
                f"train(task) returned {policy!r:.60}. Return a policy(b, c, t), as from as_policy."
            )
        return policy
