"""Running an agent in a user's environment until a number of whole episodes are on tape.

Row r of n plays episodes r, r + n, r + 2n, ... Short episodes end first, so counting episodes as
they end would be biased.
"""

import math
import warnings
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from age_env import Problem
from age_env._shared import Decision, Indices, Mask, RawCodec, whole_number
from baselines._bellman.scaled import ScaledProblem
from baselines.scoring._inside import Bases
from baselines.scoring._sampled import rare
from baselines.scoring._sampled.meter import Meter, Steps, stacked
from baselines.scoring._sampled.stepping import Move, actor_in, moves
from baselines.scoring._sampled.work import Progress, project_work, require_few_problems

_CALLS_BETWEEN_READS = 64
_MOST_IDLE_CALLS = 10_000
_STEPS_HELD = 250_000
_STEPS_WORTH_A_WORD = 1e6
_EXTRA_STREAM = 2
_TINY_AGE = 0.03  # three times the default min_age
_FIX = "Pass fewer episodes or a larger batch, and check whether the agent is stuck at min_age."


class Setup:
    """An agent and an environment, checked. Make it where `stacklevel` frames up is the user.

    Attributes:
        problems: Those that the environment keeps. There are none if it draws them.
        tails: For each row, the discount at which an episode ends, or 0 if its end is random.
    """

    def __init__(
        self, agent: Any, env: Any, episodes: int, seed: int, deterministic: bool, stacklevel: int
    ) -> None:
        self.seed = whole_number("seed", seed, least=0, most=2**128)
        self.env, self.episodes, self.stacklevel = env, episodes, stacklevel
        self.bases, self.rows = Bases(env), getattr(env, "num_envs", 1)
        self.actor = actor_in(env, agent, deterministic)
        self.problems = self.checked_problems()
        self.codecs = self.bases.ask("_codec")
        tails = [
            math.exp(-each.problem.discount_rate * each.end) * isinstance(each, RawCodec)
            for each in self.codecs
        ]
        self.tails = np.repeat(tails, self.rows // len(tails))
        gamma = getattr(agent, "gamma", 1)
        if isinstance(gamma, Real) and gamma != 1:
            warnings.warn(
                f"the agent has gamma={gamma}, so it was trained for another objective: the "
                "discount is already in the environment. Train with gamma=1.",
                stacklevel=stacklevel + 1,
            )
        if self.bases.has_blank_statistics():
            warnings.warn(
                "a NormalizeObservation or VecNormalize of this environment has never seen an "
                "observation, and its statistics are held still here, so the agent sees other "
                "observations than in training. Give it the trained statistics (obs_rms) first.",
                stacklevel=stacklevel + 1,
            )

    def checked_problems(self) -> set[Problem]:
        problems = self.bases.problems()
        if not problems:
            require_few_problems(self.episodes)
        for problem in problems:
            ScaledProblem.of(problem)
        return problems

    def quota(self) -> Indices:
        """How many of the episodes each row plays."""
        return (self.episodes - np.arange(self.rows) + self.rows - 1) // self.rows

    def warn_of_cuts(self, *runs: "Episodes") -> None:
        for run in runs:
            if cut := np.count_nonzero(~run.completed):
                warnings.warn(
                    f"a time limit or another wrapper cut {cut:,} of {len(run.completed):,} "
                    f"{'extra ' * run.extra}episodes short (truncated), so the losses and the "
                    "regret are too low: they leave out the later steps. Remove the limit, since "
                    "episodes end by themselves.",
                    stacklevel=self.stacklevel + 1,
                )
                return


class Episodes:
    """Iterating plays the episodes, and gives their scored steps, labelled by episode.

    With `extra`, it plays that many episodes at rare rates in place of the plain ones.

    Attributes:
        losses, completed, tails: For each episode, its raw loss, whether it reached its own end,
            and its row's tail.
    """

    _READS_EVERY_MOVE = False

    def __init__(self, setup: Setup, extra: int = 0) -> None:
        self._setup, self.extra, self._quota = setup, bool(extra), setup.quota()
        # Separate environments take seed, seed + 1, ..., which the next seed's run must not share.
        self._seed = setup.seed * (1 if setup.bases.native else setup.rows)
        if extra:
            random = np.random.default_rng([setup.seed, _EXTRA_STREAM])
            self._seed, self._quota = int(random.integers(2**31)), _part(self._quota, extra, random)
        plays = np.arange(self._quota.max())[:, None] < self._quota
        self._numbers = plays.cumsum().reshape(plays.shape) - 1
        self.tails = setup.tails[plays.nonzero()[1]]
        self.losses, self.completed = np.zeros(len(self.tails)), np.zeros(len(self.tails), bool)
        self._started, self._open = np.zeros(setup.rows, np.intp), np.zeros(setup.rows, bool)
        self._time = np.zeros(setup.rows)  # of each row's open episode, in 1 / discount_rate
        self._steps = self._tiny_steps = 0
        self._meter, self._problems = Meter(), set[Any]()

    def __iter__(self) -> Iterator[Steps]:
        setup = self._setup
        name, draw = ("play, at rare rates", rare.draw) if self.extra else ("play", None)
        with setup.bases.watched(draw), Progress(name) as progress:
            yield from self._play(moves(self._act, setup.env, self._seed), progress)
        setup.checked_problems()  # a wrapper may have changed the environment meanwhile
        yield from self._settle()

    def _act(self, observations: Any, starts: Mask) -> Any:
        return self._setup.actor(observations, starts)

    def _play(self, stepping: Iterator[Move | None], progress: Progress) -> Iterator[Steps]:
        warned, drawing, last_entry, steps_before = self.extra, self.extra, 0, 0
        for calls, move in enumerate(stepping, 1):
            due = calls % _CALLS_BETWEEN_READS == 0
            if not (due or self._READS_EVERY_MOVE or (move and move.ended)):
                continue
            self._enter(self._setup.bases.read(), move)
            self._problems.update(self._meter.held)
            require_few_problems(len(self._problems))
            if (self._started - self._open >= self._quota).all():
                return
            if drawing and (self._started >= self._quota).all():
                drawing = False  # rare rates are slow to draw, and later episodes do not count
                self._setup.bases.ask("_draw_starts_by", None)
            if self._meter.count >= _STEPS_HELD:
                yield from self._settle()
            if self._steps > steps_before:
                last_entry, steps_before = calls, self._steps
            elif calls - last_entry > _MOST_IDLE_CALLS:
                raise ValueError(
                    f"no item was replaced in {_MOST_IDLE_CALLS:,} steps. Check that every wrapper "
                    "passes steps on, and reports the end of an episode."
                )
            if due and last_entry == calls:
                work = self._work(calls, progress)
                if work > _STEPS_WORTH_A_WORD and self._tiny_steps > self._steps / 2 and not warned:
                    warned = True
                    warnings.warn(
                        "the agent sets tiny ages, as if stuck at min_age, so these episodes take "
                        f"about {work:.0e} steps. Pass fewer episodes for a quicker answer.",
                        stacklevel=self._setup.stacklevel + 2,
                    )

    def _enter(self, tapes: list[list[Decision]], move: Move | None) -> None:
        for tape, rows in self._with_rows(tapes):
            self._meter.hold(*self._count(tape, rows))

    def _with_rows(self, tapes: list[list[Decision]]) -> Iterator[tuple[list[Decision], slice]]:
        width = self._setup.rows // len(tapes)  # a native batch has one tape, and others one a row
        for index, tape in enumerate(tapes):
            if tape:
                yield tape, slice(index * width, (index + 1) * width)

    def _count(self, tape: list[Decision], rows: slice) -> tuple[Any, Indices, Indices]:
        """The stacked steps, the flat indices of those that count, and the episodes of those."""
        taped, problem = stacked(tape), tape[-1].problem
        started = self._started[rows] + (taped.first & taped.active).cumsum(axis=0)
        counted = taped.active & (started > 0) & (started <= self._quota[rows])
        self._started[rows], self._open[rows] = started[-1], taped.active[-1] & ~taped.last[-1]
        self._time[rows] = counted[-1] * taped.t[-1] * problem.discount_rate
        places = np.flatnonzero(counted)
        episodes = self._numbers[started.take(places) - 1, rows.start + places % counted.shape[1]]
        np.add.at(self.losses, episodes, taped.loss.take(places))
        self.completed[episodes[taped.last.take(places)]] = True
        tiny = _TINY_AGE * np.minimum(problem.typical_life, 1 / problem.discount_rate)
        self._steps += len(places)
        self._tiny_steps += int(np.count_nonzero(counted & (taped.age < tiny)))
        return taped, places, episodes

    def _settle(self) -> Iterator[Steps]:
        yield from Progress("solving each problem", self._meter.settle(), len(self._meter.held))

    def _work(self, calls: int, progress: Progress) -> float:
        """Show how far the rows are through their episodes, and project the steps of all."""
        tails, counts = self._setup.tails, self._quota > 0
        length = np.maximum(-np.log(np.where(tails > 0, tails, 1)), 1)
        closed = self._started - self._open + self._open * np.minimum(self._time / length, 0.99)
        done = np.minimum(closed[counts] / self._quota[counts], 1)
        progress.show(done.mean())
        return project_work(calls, self._steps, done.mean(), done.min(), _FIX)


def _part(quota: Indices, count: int, random: np.random.Generator) -> Indices:
    """A smaller quota. Rows may differ in problem or wrappers, so each expects the same share."""
    order = random.permutation(len(quota))
    rows = np.repeat(order, quota[order])
    picks = ((np.arange(count) + random.random()) * len(rows) / count).astype(np.intp)
    return np.bincount(rows[picks], minlength=len(quota))
