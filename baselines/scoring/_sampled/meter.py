"""The one way from an environment's tape of decisions to each step's share of the regret."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from age_env import Problem
from age_env._shared import Decision, Floats, Indices, Mask, Menu, Problems
from baselines.scoring._advantage import Advantages


class Steps(NamedTuple):
    """Scored steps of one problem. In a plant, each machine that ran has an entry of its own.

    `weight` is what a step counts for in its episode, and `regret` has it applied.
    """

    problem: Problem
    advantages: Advantages
    label: Indices
    machine: Indices
    b: Floats
    c: Floats
    t: Floats
    age: Floats
    rate: Floats
    weight: Floats
    regret: Floats


class Stacked(NamedTuple):
    """A tape's decisions, with each array in the shape (steps, environments, machines).

    Any id but the plant has one machine. `problems` has an entry for each step.
    """

    b: Floats
    c: Floats
    t: Floats
    age: Floats
    rate: Floats
    weight: Floats
    loss: Floats
    discount: Floats
    first: Mask
    last: Mask
    active: Mask
    episode: Indices
    problems: list[Problem | Problems]


def stacked(tape: list[Decision], envs: int) -> Stacked:
    def field(name: str) -> np.ndarray:
        values = [getattr(step, name) for step in tape]
        # One step of a batch needs no copy.
        return np.asarray(values[0] if len(tape) == 1 else values).reshape(len(tape), envs, -1)

    arrays = {name: field(name) for name in Stacked._fields if name != "problems"}
    return Stacked(**arrays, problems=[step.problem for step in tape])


class Meter:
    """Holds steps and scores them together, since the oracle is much faster on many at once.

    It keeps the oracles of the latest `kept` problems. That of `fitted` is quick from the start.
    """

    def __init__(self, menu: Menu | None, kept: int = 64, fitted: Problem | None = None) -> None:
        self.advantages = lru_cache(kept)(lambda each: Advantages(each, each == fitted, menu))
        self.held: dict[Problem, list[Floats]] = defaultdict(list)
        self.count = 0

    def hold(self, steps: Stacked, places: Indices, labels: Indices) -> None:
        """Take some steps, by their flat indices. Their labels come back in `Steps`."""
        machines = steps.b.shape[-1]
        taken = [each.take(places) for each in (steps.b, steps.c, steps.t, steps.age, steps.rate)]
        weight = steps.weight.take(places) / machines  # a plant's regret is its machines' mean
        fields = np.array([labels, places % machines, *taken, weight])
        for problem, which in _by_problem(steps.problems, places, steps.b[0].size):
            self.held[problem].append(fields[:, which])
        self.count += len(places)

    def settle(self) -> Iterator[Steps]:
        """Score the steps held so far."""
        held, self.held, self.count = self.held, defaultdict(list), 0
        for problem, parts in held.items():
            fields = np.hstack(parts)
            (label, machine), (b, c, t, age, rate, weight) = fields[:2].astype(np.intp), fields[2:]
            advantages = self.advantages(problem)
            regret = weight * advantages(b, c, age)
            yield Steps(problem, advantages, label, machine, b, c, t, age, rate, weight, regret)


def _by_problem(
    problems: list[Problem | Problems], places: Indices, width: int
) -> Iterator[tuple[Problem, Indices | slice]]:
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
        for problem, which in given.groups(rows[own]):
            yield problem, own[which]
