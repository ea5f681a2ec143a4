"""The one way from an environment's tape of decisions to each step's share of the regret."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from age_env import Problem
from age_env._shared import Decision, Floats, Indices
from baselines.scoring._advantage import Advantages


class Steps(NamedTuple):
    """Scored steps of one problem. In a plant, each machine that ran has an entry of its own.

    `weight` is what a step counts for in its episode, and `regret` has it applied.
    """

    problem: Problem
    label: Indices
    machine: Indices
    b: Floats
    c: Floats
    t: Floats
    age: Floats
    rate: Floats
    weight: Floats
    regret: Floats


_HELD = Steps._fields[3:-1]


def stacked(tape: list[Decision], envs: int) -> Any:
    """One `Decision` whose fields have the shape (steps, envs, machines).

    Any id but the plant has one machine. `problem` has an entry a step.
    """
    arrays: Any = {
        # One step of a batch needs no copy.
        name: np.asarray(each[0] if len(tape) == 1 else each).reshape(len(tape), envs, -1)
        for name, each in zip(Decision._fields, zip(*tape, strict=True), strict=True)
        if name != "problem"
    }
    problems: Any = [step.problem for step in tape]
    return Decision(problem=problems, **arrays)


class Meter:
    """Holds steps and scores them together, since the oracle is much faster on many at once.

    It keeps the oracles of the latest `kept` problems. That of `fitted` is quick from the start.
    """

    def __init__(self, kept: int = 64, fitted: Problem | None = None) -> None:
        self.advantages = lru_cache(kept)(lambda problem: Advantages(problem, problem == fitted))
        self.held: dict[Problem, list[Floats]] = defaultdict(list)
        self.count = 0

    def hold(self, steps: Any, places: Indices, labels: Indices) -> None:
        """Take some `stacked` steps, by their flat indices. Their labels come back in `Steps`."""
        machines = steps.b.shape[-1]
        taken = {name: getattr(steps, name).take(places) for name in _HELD}
        taken["weight"] = taken["weight"] / machines  # a plant's regret is its machines' mean
        fields = np.array([labels, places % machines, *taken.values()])
        for problem, which in _by_problem(steps.problem, places, steps.b[0].size):
            self.held[problem].append(fields[:, which])
        self.count += len(places)

    def settle(self) -> Iterator[Steps]:
        """Score the steps held so far."""
        held, self.held, self.count = self.held, defaultdict(list), 0
        for problem, parts in held.items():
            fields = np.hstack(parts)
            (label, machine), (b, c, t, age, rate, weight) = fields[:2].astype(np.intp), fields[2:]
            regret = weight * self.advantages(problem)(b, c, age)
            yield Steps(problem, label, machine, b, c, t, age, rate, weight, regret)


def _by_problem(problems: Any, places: Indices, width: int) -> Iterator[tuple[Problem, Any]]:
    """Each problem, and which of the places are its steps."""
    first = problems[0]
    if len(places) and isinstance(first, Problem) and all(each is first for each in problems):
        yield first, slice(None)
        return
    steps, rows = np.divmod(places, width)
    for step in np.unique(steps):
        given, own = problems[step], np.flatnonzero(steps == step)
        if isinstance(given, Problem):
            yield given, own
            continue
        fields = np.column_stack(list(vars(given).values()))[rows[own]]
        _, examples, which = np.unique(fields, return_index=True, return_inverse=True, axis=0)
        for index, example in enumerate(own[examples]):
            yield given[rows[example]], own[which.ravel() == index]
