"""From taped decisions to each episode's raw loss and regret.

Row r of n plays episodes r, r + n, r + 2n, ... Short episodes end first, so counting episodes as
they end would be biased.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from age_env import Problem
from age_env._shared import Decision, Floats, Indices, Mask
from baselines.scoring._advantage import Advantages
from baselines.scoring._sampled.progress import Progress
from baselines.scoring._sampled.tally import Tally

MOST_PROBLEMS = 1000
_TINY_AGE = 0.03  # three times the default min_age
_STEPS_HELD = 250_000
_FIELDS = ("b", "c", "t", "age", "weight", "loss", "first", "last", "active")


class Steps(NamedTuple):
    """Scored steps of one problem. `regret` is each one's share, with its weight applied."""

    problem: Problem
    episode: Indices
    b: Floats
    c: Floats
    age: Floats
    weight: Floats
    regret: Floats


class Ledger:
    """`tails` holds each row's discount at the end of an episode, or 0 if the end is random."""

    def __init__(self, episodes: int, tails: Floats, observe: Callable[[Steps], None]) -> None:
        rows = len(tails)
        self.tally, self.completed = Tally(episodes), np.zeros(episodes, bool)
        self.steps = self.tiny_steps = 0
        self._tails, self._observe = tails, observe
        self._quota = (episodes - np.arange(rows) + rows - 1) // rows
        self._started, self._open = np.zeros(rows, np.intp), np.zeros(rows, bool)
        self._time = np.zeros(rows)
        self._problems: dict[Problem, int] = {}
        self._problem_of = np.zeros(episodes, np.intp)
        # For each episode's problem: the discount rate, and the age below which one is tiny.
        self._rate, self._tiny = np.zeros((2, episodes))
        self._advantages = lru_cache(maxsize=64)(Advantages)
        self._held: list[Floats] = []
        self._steps_held = 0

    @property
    def full(self) -> bool:
        return bool((self._started - self._open >= self._quota).all())

    def shares_done(self) -> Floats:
        """How far each row that counts is through its episodes."""
        length = np.maximum(-np.log(np.where(self._tails > 0, self._tails, 1)), 1)
        closed = self._started - self._open + self._open * np.minimum(self._time / length, 0.99)
        counts = self._quota > 0
        return np.minimum(closed[counts] / self._quota[counts], 1)

    def enter(self, tapes: list[list[Decision]]) -> None:
        """Take one tape of a whole batch, or one tape for each row."""
        width = len(self._tails) // len(tapes)
        for index, tape in enumerate(tapes):
            if tape:
                self._enter(tape, np.arange(index * width, (index + 1) * width))
        if self._steps_held >= _STEPS_HELD:
            self.settle()

    def _enter(self, tape: list[Decision], rows: Indices) -> None:
        columns = dict(zip(Decision._fields, zip(*tape, strict=True), strict=True))
        b, c, t, age, weight, loss, first, last, active = (
            np.array(columns[name]).reshape(len(tape), -1) for name in _FIELDS
        )
        first = first & active
        started = self._started[rows] + first.cumsum(axis=0)
        episode = (started - 1) * len(self._tails) + rows
        counted = active & (started > 0) & (started <= self._quota[rows])
        for step in np.flatnonzero((first & counted).any(axis=1)):
            self._note_problems(tape[step], episode[step], first[step] & counted[step])
        self._started[rows], self._open[rows] = started[-1], active[-1] & ~last[-1]
        latest = np.clip(episode[-1], 0, len(self.completed) - 1)
        self._time[rows] = np.where(counted[-1], t[-1] * self._rate[latest], 0)

        episode, age = episode[counted], age[counted]
        np.add.at(self.tally.losses, episode, loss[counted])
        self.completed[episode[last[counted]]] = True
        self.steps += len(episode)
        self.tiny_steps += int(np.count_nonzero(age < self._tiny[episode]))
        self._held.append(np.array([episode, b[counted], c[counted], age, weight[counted]]))
        self._steps_held += len(episode)

    def _note_problems(self, decision: Decision, episodes: Indices, starting: Mask) -> None:
        given = decision.problem
        if isinstance(given, Problem):
            found = [(given, episodes[starting])]
        else:
            found = [(given[int(row)], episodes[row]) for row in np.flatnonzero(starting)]
        for problem, where in found:
            self._problem_of[where] = self._problems.setdefault(problem, len(self._problems))
            self._rate[where] = problem.discount_rate
            self._tiny[where] = _TINY_AGE * min(problem.typical_life, 1 / problem.discount_rate)
        require_few_problems(len(self._problems))

    def settle(self) -> None:
        """Score the steps held so far: the oracle is much faster on many at once."""
        if not self._steps_held:
            return
        held, self._held, self._steps_held = np.hstack(self._held), [], 0
        episodes = held[0].astype(np.intp)
        problems, which = list(self._problems), self._problem_of[episodes]
        present = np.unique(which)
        with Progress("solving each problem") as progress:
            for count, index in enumerate(present):
                progress.show(count / len(present))
                episode, (b, c, age, weight) = episodes[which == index], held[1:, which == index]
                regret = weight * self._advantages(problems[index])(b, c, age)
                self.tally.add(episode, regret, weight, self._tails[episode % len(self._tails)])
                self._observe(Steps(problems[index], episode, b, c, age, weight, regret))


def require_few_problems(count: int) -> None:
    if count > MOST_PROBLEMS:
        raise ValueError(
            f"{count:,} episodes each have a problem of their own to solve, past the limit of "
            f"{MOST_PROBLEMS:,}. Pass fewer episodes, or make the environment with problem=..."
        )
