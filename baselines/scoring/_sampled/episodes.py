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

from age_env._shared import Decision, Floats, Indices, Mask, RawCodec, whole_number
from baselines._bellman.scaled import ScaledProblem
from baselines.scoring._inside import Bases, require_drawn_truth
from baselines.scoring._sampled.meter import Meter, Steps, stacked
from baselines.scoring._sampled.stepping import actor_in, steps
from baselines.scoring._sampled.work import Progress, project_work, require_few_problems

_CALLS_BETWEEN_READS = 64
_MOST_IDLE_CALLS = 10_000
_STEPS_HELD = 250_000
_STEPS_WORTH_A_WORD = 1e6
_TINY_AGE = 0.03  # three times the default min_age
_FIX = "Pass fewer episodes or a larger batch, and check whether the agent is stuck at min_age."


class Episodes:
    """Iterating plays the episodes, and gives their scored steps, labelled by episode.

    Attributes:
        losses: Each episode's raw loss.
        tails: The discount at which each episode ends, or 0 if its end is random.
    """

    def __init__(self, agent: Any, env: Any, count: int, seed: int, deterministic: bool) -> None:
        seed = whole_number("seed", seed, least=0, most=2**128)
        self._bases, rows = Bases(env), getattr(env, "num_envs", 1)
        self._stepping = steps(actor_in(env, agent, deterministic), env, seed, self._bases.native)
        self.losses, self._completed = np.zeros(count), np.zeros(count, bool)
        self._require_scorable()
        gamma = getattr(agent, "gamma", 1)
        if isinstance(gamma, Real) and gamma != 1:
            warnings.warn(
                f"the agent has gamma={gamma}, so it was trained for another objective: the "
                "discount is already in the environment. Train with gamma=1.",
                stacklevel=4,
            )
        tails = [
            math.exp(-each.problem.discount_rate * each.end) * isinstance(each, RawCodec)
            for each in self._bases.ask("_codec")
        ]
        self._tails = np.repeat(tails, rows // len(tails))
        self.tails = np.resize(self._tails, count)
        self._quota = (count - np.arange(rows) + rows - 1) // rows
        self._started, self._open = np.zeros(rows, np.intp), np.zeros(rows, bool)
        self._time = np.zeros(rows)  # of each row's open episode, in 1 / discount_rate
        self._steps = self._tiny_steps = 0
        self._meter, self._problems = Meter(), set[Any]()

    def _require_scorable(self) -> None:
        for name in ("true_rate", "true_shape"):
            for value in self._bases.ask(name):
                require_drawn_truth("play", name, value)
        if any(self._bases.ask("_draws_problems")):
            require_few_problems(len(self.losses))
        else:
            for problem in set(self._bases.ask("problem")):
                ScaledProblem.of(problem)

    def __iter__(self) -> Iterator[Steps]:
        with self._bases.watched(), Progress("play") as progress:
            yield from self._play(progress)
        self._require_scorable()  # a wrapper may have changed the environment meanwhile
        yield from self._settle()
        if cut := np.count_nonzero(~self._completed):
            warnings.warn(
                f"a time limit or another wrapper cut {cut:,} of {len(self.losses):,} episodes "
                "short (truncated), so the losses and the regret are too low: they leave out the "
                "later steps. Remove the limit, since episodes end by themselves.",
                stacklevel=4,
            )

    def _play(self, progress: Progress) -> Iterator[Steps]:
        warned, last_entry = False, 0
        for calls, ended in enumerate(self._stepping, 1):
            due = calls % _CALLS_BETWEEN_READS == 0
            if not (ended or due):
                continue
            before, tapes = self._steps, self._bases.read()
            # A native batch has one tape, and any other a tape for each row.
            for tape, rows in zip(
                tapes, np.arange(len(self._quota)).reshape(len(tapes), -1), strict=True
            ):
                if tape:
                    self._enter(tape, rows)
            if (self._started - self._open >= self._quota).all():
                return
            if self._meter.count >= _STEPS_HELD:
                yield from self._settle()
            if self._steps > before:
                last_entry = calls
            elif calls - last_entry > _MOST_IDLE_CALLS:
                raise ValueError(
                    f"no item was replaced in {_MOST_IDLE_CALLS:,} steps. Check that every wrapper "
                    "passes steps on, and reports the end of an episode."
                )
            if due and self._steps > before:
                done = self._shares_done()
                progress.show(done.mean())
                work = project_work(calls, self._steps, done.mean(), done.min(), _FIX)
                if work > _STEPS_WORTH_A_WORD and self._tiny_steps > self._steps / 2 and not warned:
                    warned = True
                    warnings.warn(
                        "the agent sets tiny ages, as if stuck at min_age, so these episodes take "
                        f"about {work:.0e} steps. Pass fewer episodes for a quicker answer.",
                        stacklevel=5,
                    )

    def _enter(self, tape: list[Decision], rows: Indices) -> None:
        taped, problem = stacked(tape), tape[-1].problem
        started = self._started[rows] + (taped.first & taped.active).cumsum(axis=0)
        episode = (started - 1) * len(self._quota) + rows
        counted: Mask = taped.active & (started > 0) & (started <= self._quota[rows])
        self._started[rows], self._open[rows] = started[-1], taped.active[-1] & ~taped.last[-1]
        self._time[rows] = counted[-1] * taped.t[-1] * problem.discount_rate
        np.add.at(self.losses, episode[counted], taped.loss[counted])
        self._completed[episode[counted & taped.last]] = True
        tiny = _TINY_AGE * np.minimum(problem.typical_life, 1 / problem.discount_rate)
        self._steps += int(np.count_nonzero(counted))
        self._tiny_steps += int(np.count_nonzero(counted & (taped.age < tiny)))
        self._meter.hold(taped, counted, episode)
        self._problems.update(self._meter.held)
        require_few_problems(len(self._problems))

    def _settle(self) -> Iterator[Steps]:
        yield from Progress("solving each problem", self._meter.settle(), len(self._meter.held))

    def _shares_done(self) -> Floats:
        """How far each row that counts is through its episodes."""
        length = np.maximum(-np.log(np.where(self._tails > 0, self._tails, 1)), 1)
        closed = self._started - self._open + self._open * np.minimum(self._time / length, 0.99)
        counts = self._quota > 0
        return np.minimum(closed[counts] / self._quota[counts], 1)
