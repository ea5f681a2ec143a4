"""A sample of the ages that were really applied in training, to hold the final score against.

An agent that trains through a wrapper and is scored without it gets a score far worse than the
regret of those ages. Measuring that needs no knowledge of the wrapper.
"""

import math
import os
import pickle
from collections import defaultdict, deque
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from age_env import Problem
from age_env._shared import Decision, Floats, Menu, Taped
from baselines._shared import Score, percent
from baselines.scoring import step_regret

_TAPE = "applied ages"
# Steps are sampled in bursts, each of which starts 4% later in training than the one before.
_CALLS, _CALLS_OF_A_BATCH, _GAP = 256, 32, 0.04
_WIDTH, _WIDTH_FOR_MANY_PROBLEMS = 64, 8  # the environments or machines that are taken from a step
_LATE, _BURSTS_KEPT = 0.75, 7
_LEAST_EPISODES, _MOST_PROBLEMS, _MOST_BURSTS = 8, 24, 32
# "Far worse" is more than this many times the applied regret, plus this much.
_FACTOR, _MARGIN = 2.0, 0.02

# A problem, with the b, c, age, weight, discount and episode of one step or of several.
_Sample = tuple[Problem, tuple[float, ...] | Floats]
_Source = tuple[int, int]  # a process and an environment in it, which numbers its own episodes


class _Burst(NamedTuple):
    steps: int  # those of the run, as the burst began
    samples: list[tuple[_Source, _Sample]]


class AppliedAges:
    """One process's latest bursts. Any but the run's first process also writes them to `folder`."""

    def __init__(self, folder: Path, owner: int | None) -> None:
        self._folder, self._owner = folder, owner
        self._bursts: deque[_Burst] = deque(maxlen=_BURSTS_KEPT)
        self._calls_left, self._next = 0.0, 0.0

    def see(self, env: Taped, steps: int) -> None:
        """Call this after each step of `env`, with the steps that the run has taken."""
        if steps >= self._next:
            self._bursts.append(_Burst(steps, []))
            self._calls_left, self._next = _CALLS, math.inf
        if _TAPE not in env._tapes:
            if self._calls_left > 0:
                env._start_tape(_TAPE)
        elif self._calls_left <= 0:
            env._stop_tape(_TAPE)
        else:
            # Any earlier steps on the tape were not counted, so they were not training.
            for decision in env._read_tape(_TAPE)[-1:]:
                self._keep(decision, (os.getpid(), id(env)), steps)

    def leave(self, env: object) -> None:
        """Stop sampling an environment that outlives its run."""
        if isinstance(env, Taped):
            env._stop_tape(_TAPE)

    def _keep(self, step: Decision, source: _Source, steps: int) -> None:
        burst = self._bursts[-1]
        fields = step.b, step.c, step.age, step.weight, step.discount, step.episode
        if isinstance(step.b, np.ndarray):
            burst.samples.extend([(source, x) for x in _some_of(step, fields, len(burst.samples))])
            self._calls_left -= _CALLS / min(step.b.size, _CALLS / _CALLS_OF_A_BATCH)
        else:
            assert isinstance(step.problem, Problem)
            burst.samples.append((source, (step.problem, fields)))
            self._calls_left -= 1
        if self._calls_left <= 0:
            self._next = steps + max(_GAP * steps, steps - burst.steps)
            if os.getpid() != self._owner:
                part = self._folder / f"{os.getpid()}.part"
                part.write_bytes(pickle.dumps(list(self._bursts)))
                part.replace(part.with_suffix(".ages"))

    def late_regret(self, steps: int, menu: Menu | None = None) -> tuple[float, float] | None:
        """The regret of the ages applied in the last quarter of `steps`, and its error."""
        bursts = list(self._bursts)
        for path in sorted(self._folder.glob("*.ages")):
            bursts += pickle.loads(path.read_bytes())
        bursts.sort(key=lambda burst: -burst.steps)
        late = [burst for burst in bursts if burst.steps >= _LATE * steps]
        by_problem, sources = defaultdict(list), dict[_Source, int]()
        # The very last burst may have only begun, so a short run falls back on its last two.
        for burst in bursts[: min(max(len(late), 2), _MOST_BURSTS)]:
            for source, (problem, fields) in burst.samples:
                env = sources.setdefault(source, len(sources))
                by_problem[problem].append(np.insert(np.reshape(fields, (6, -1)), 6, env, axis=0))
        found = [np.zeros((4, 0))]
        for problem in list(by_problem)[:_MOST_PROBLEMS]:
            b, c, age, weight, discount, *episode = np.hstack(by_problem[problem])
            shares = weight * step_regret(problem, b, c, age, menu=menu)
            found.append(np.array([shares, weight * (1 - discount), *episode]))
        shares, ends, *episode = np.hstack(found)
        episodes = np.unique(episode, return_inverse=True, axis=1)[1].ravel()
        if len(set(episodes)) < _LEAST_EPISODES:
            return None
        # A step ends its episode with chance 1 - discount, so this is the regret of an episode.
        regret = shares.sum() / ends.sum()
        misses = np.bincount(episodes, shares - regret * ends)
        return float(regret), float(np.linalg.norm(misses) / ends.sum())

    def doubt(self, scores: list[Score], steps: int, menu: Menu | None) -> str | None:
        """A warning, if the final scores are far worse than the ages applied late in training."""
        # A few of many problems cannot stand for their mean, which the worst ones dominate.
        surely = median(each.regret - 3 * each.error for each in scores)
        if surely <= _MARGIN or (applied := self.late_regret(steps, menu)) is None:
            return None
        regret, error = applied
        if surely <= _FACTOR * (regret + 3 * error) + _MARGIN:
            return None
        return (
            f"The agent scores {percent(median(each.regret for each in scores))}, but the ages "
            f"that were applied late in its training had a regret of only {percent(regret)}. The "
            "likely cause is a wrapper that changed observations or actions in training and is "
            "missing in scoring. Pass the same wrappers to task.score_through, or do their work "
            "inside the agent. If there is no wrapper, check that this is the agent that trained."
        )


def _some_of(step: Decision, fields: tuple[Floats, ...], turn: int) -> list[_Sample]:
    """Evenly spaced environments or machines, of those that ran in this step of a batch."""
    ran = np.flatnonzero(step.active)
    if isinstance(step.problem, Problem):
        stride = max(math.ceil(len(ran) / _WIDTH), 1)
        some = ran[turn % stride :: stride]
        return [(step.problem, np.array([field.take(some) for field in fields]))]
    # Each problem has to be solved, so these are the same few environments in every step.
    some = ran[ran % (step.b.size // _WIDTH_FOR_MANY_PROBLEMS + 1) == 0]
    return [(step.problem[each], tuple(field.flat[each] for field in fields)) for each in some]
