"""Score whatever a run trained, and the simple rules beside it."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import asdict
from statistics import fmean
from typing import Any

import gymnasium as gym

from age_env import Problem
from baselines._shared import Score, policy_of, score, score_agent
from baselines.scoring import Policy

_CURVE_EPISODES = 200
_CURVE_SHARES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4)
_SHARES_FOR_MANY_PROBLEMS = (1 / 8, 1 / 2)


def is_policy(actor: Any) -> bool:
    """Whether this is a `policy(b, c, t)`, and not an agent, which takes observations."""
    if not callable(actor) or not _takes(actor, 3):
        return False
    if not _takes(actor, 1):
        return True
    if hasattr(actor, "predict"):
        return False
    first = next(iter(_signature(actor).parameters.values()))
    return first.name == "b" or first.kind is first.VAR_POSITIONAL


def _signature(actor: Any) -> inspect.Signature:
    try:
        # A PyTorch module takes any arguments, and passes them to `forward`.
        return inspect.signature(getattr(actor, "forward", actor))
    except ValueError:  # a compiled function
        return inspect.signature(lambda *arguments: None)


def _takes(actor: Any, count: int) -> bool:
    try:
        _signature(actor).bind(*range(count))
    except TypeError:
        return False
    return True


def belief_policy(problem: Problem, actor: Any, env_id: str) -> Policy:
    """The policy of an agent that is a function of the belief."""
    return actor if is_policy(actor) else policy_of(actor, gym.make_vec(env_id, problem=problem))


def measure(
    name: str, problem: Problem, actor: Any, env_id: str, episodes: int | None = None
) -> Score:
    """Score a policy, or an agent that acts in the bare id.

    A sampled score has a stream of its own, and by default the episodes for an error of about 3%.
    """
    if is_policy(actor):
        return score(name, problem, actor, episodes)
    return score_agent(name, problem, actor, env_id, episodes)


def numbers_of(result: Score) -> dict[str, Any]:
    return {key: value for key, value in asdict(result).items() if key != "name"}


class Curve:
    """The mean regret at fixed shares of a step budget. It tells the learner nothing."""

    def __init__(
        self,
        problems: Sequence[Problem],
        budget: int,
        shares: Sequence[float] | None = None,
        log: Callable[[int, float], None] | None = None,
    ) -> None:
        if shares is None:
            shares = _CURVE_SHARES if len(problems) == 1 else _SHARES_FOR_MANY_PROBLEMS
        self.points: list[dict[str, Any]] = []
        self.problems, self._log = tuple(problems), log
        self._due = [share * budget for share in shares]

    def offer(self, steps: int, actor: Any, env_id: str) -> float | None:
        """Add a point if one is due, and return its regret."""
        if not self._due or steps < self._due[0]:
            return None
        self._due = [due for due in self._due if due > steps]
        regret = self.regret(actor, env_id)
        self.points.append({"steps": steps, "regret": regret})
        if self._log:
            self._log(steps, regret)
        return regret

    def regret(self, actor: Any, env_id: str) -> float:
        return fmean(measure("", p, actor, env_id, _CURVE_EPISODES).regret for p in self.problems)
