"""A record of the decisions that an environment really applied, whatever wraps it."""

from collections.abc import Hashable, Mapping
from itertools import count
from typing import Generic, NamedTuple

from age_env._ops import Flags, V, Values
from age_env._problem import Problem, Problems


class Decision(NamedTuple, Generic[V]):
    """One step. Each field is a float or a bool; in a batch, an array with an entry for each
    environment.

    Attributes:
        b, c, t: The belief and the time before the step.
        age: The age applied, which may be infinite.
        failed: Whether the part failed.
        loss: Minus the reward, as it was before any wrapper.
        weight: What the step's advantage counts for: 1 with a random end, else the discount at t.
        first: Whether this is its episode's first step.
        last: Whether the environment itself ended the episode. Truncation does not count.
        problem: The problem in force. A batch whose problems differ gives `Problems`, of which
            `problem[index]` is a `Problem`.
        active: False for environments that only reset. Their other fields mean nothing.
        rate: The episode's hidden rate.
        discount: exp(-discount_rate * duration), as in `info`.
        episode: Its number among all that this environment, or this whole batch, has started.
        owed: The reward that a plant held back before this step. It has no entry for each machine.
    """

    b: V
    c: V
    t: V
    age: V
    failed: Flags
    loss: V
    weight: V
    first: Flags
    last: Flags
    problem: Problem | Problems
    active: Flags = True
    rate: Values = None  # the tapes in earlier releases' pickles may lack these
    discount: Values = None
    episode: Values = None
    owed: Values = 0.0


class Taped:
    """Keeps each step's `Decision` for any number of readers, and nothing while there is none."""

    _tapes: Mapping[Hashable, list[Decision]] = {}  # never changed in place

    def _start_tape(self, token: Hashable = None) -> Hashable:
        """Return the new tape's token. Pass your own to use the same one in many workers."""
        if token is None:
            token = next(number for number in count(1) if number not in self._tapes)
        self._tapes = {**self._tapes, token: []}
        return token

    def _read_tape(self, token: Hashable) -> list[Decision]:
        """The decisions since the last read."""
        tape = self._tapes[token]
        decisions = tape.copy()
        tape.clear()
        return decisions

    def _stop_tape(self, token: Hashable) -> None:
        self._tapes = {key: tape for key, tape in self._tapes.items() if key != token}
