"""The one way from an environment's tape of decisions to each step's share of the regret."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from age_env import Problem
from age_env._shared import Decision, Floats, Indices, Mask
from baselines.scoring._advantage import Advantages


class Steps(NamedTuple):
    """Scored steps of one problem. `regret` is each one's share, with its weight applied."""

    problem: Problem
    label: Indices
    b: Floats
    c: Floats
    age: Floats
    weight: Floats
    regret: Floats


def stacked(tape: list[Decision]) -> Any:
    """One `Decision` whose fields have the shape (steps, rows). `problem` has an entry a step."""
    columns = dict(zip(Decision._fields, zip(*tape, strict=True), strict=True))
    problems: Any = columns.pop("problem")
    arrays: Any = {name: np.array(each).reshape(len(tape), -1) for name, each in columns.items()}
    return Decision(problem=problems, **arrays)


class Meter:
    """Holds steps and scores them together, since the oracle is much faster on many at once.

    It keeps the oracles of the latest `kept` problems. That of `fitted` is quick from the start.
    """

    def __init__(self, kept: int = 64, fitted: Problem | None = None) -> None:
        self.advantages = lru_cache(kept)(lambda problem: Advantages(problem, problem == fitted))
        self.held: dict[Problem, list[Floats]] = defaultdict(list)
        self.count = 0

    def hold(self, steps: Any, wanted: Mask, labels: Any) -> None:
        """Take the wanted ones of some `stacked` steps. Their labels come back in `Steps`."""
        fields = np.broadcast_to(labels, wanted.shape), steps.b, steps.c, steps.age, steps.weight
        for problem, where in _by_problem(steps.problem, wanted):
            self.held[problem].append(np.array([field.take(where) for field in fields]))
            self.count += len(where)

    def settle(self) -> Iterator[Steps]:
        """Score the steps held so far."""
        held, self.held, self.count = self.held, defaultdict(list), 0
        for problem, parts in held.items():
            label, b, c, age, weight = np.hstack(parts)
            regret = weight * self.advantages(problem)(b, c, age)
            yield Steps(problem, label.astype(np.intp), b, c, age, weight, regret)


def _by_problem(problems: Any, wanted: Mask) -> Iterator[tuple[Problem, Indices]]:
    """Each problem with the flat indices of its wanted steps."""
    if isinstance(first := problems[0], Problem) and all(each is first for each in problems):
        yield from [(first, np.flatnonzero(wanted))] * bool(wanted.any())
        return
    for step in np.flatnonzero(wanted.any(axis=1)):
        given, rows = problems[step], np.flatnonzero(wanted[step])
        places = step * wanted.shape[1] + rows
        if isinstance(given, Problem):
            yield given, places
            continue
        fields = np.column_stack(list(vars(given).values()))[rows]
        _, examples, which = np.unique(fields, return_index=True, return_inverse=True, axis=0)
        for index, row in enumerate(rows[examples]):
            yield given[row], places[which.ravel() == index]
