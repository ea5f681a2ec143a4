"""A run's scores: the numbers that are stored, and the learning curve."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

from age_env import Problem
from baselines._shared import Score, score
from baselines.scoring import Policy

_CURVE_EPISODES = 200
_CURVE_SHARES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4)


def numbers_of(result: Score) -> dict[str, Any]:
    return {key: value for key, value in asdict(result).items() if key != "name"}


class Curve:
    """The regret at fixed shares of a step budget. It tells the learner nothing."""

    def __init__(
        self,
        problem: Problem,
        budget: int,
        shares: Sequence[float] = _CURVE_SHARES,
        log: Callable[[int, float], None] = lambda steps, regret: None,
    ) -> None:
        self.points: list[dict[str, Any]] = []
        self._problem, self._log = problem, log
        self._due = [share * budget for share in shares]

    def offer(self, steps: int, policy: Policy) -> None:
        if self._due and steps >= self._due[0]:
            self._due = [due for due in self._due if due > steps]
            regret = score("", self._problem, policy, _CURVE_EPISODES).regret
            self.points.append({"steps": steps, "regret": regret})
            self._log(steps, regret)
