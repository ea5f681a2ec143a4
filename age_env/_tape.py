"""A record of the decisions that an environment really applied, whatever wraps it."""

from collections.abc import Hashable, Mapping
from itertools import count
from types import MappingProxyType
from typing import NamedTuple

from age_env._ops import Values
from age_env._problem import Problem
from age_env._rows import Problems


class Decision(NamedTuple):
    """One step. Each field is a float or a bool; in a batch, an array with one entry a row.

    Attributes:
        b, c, t: The belief and the time before the step.
        age: The age applied, which may be infinite.
        failed: Whether the item failed.
        loss: Minus the reward, as it was before any wrapper.
        weight: What the step's advantage counts for: exp(-discount_rate * t) on the raw id, else 1.
        first: Whether this is its episode's first step.
        last: Whether the environment itself ended the episode. Truncation does not count.
        problem: The problem in force. A batch whose rows differ gives `Problems`, of which
            `problem[row]` is a `Problem`.
        active: False for the rows of a batch that only reset. Their other fields mean nothing.
    """

    b: Values
    c: Values
    t: Values
    age: Values
    failed: Values
    loss: Values
    weight: Values
    first: Values
    last: Values
    problem: Problem | Problems
    active: Values = True


class Taped:
    """Keeps each step's `Decision` for any number of readers, and nothing while there is none."""

    _tapes: Mapping[Hashable, list[Decision]] = MappingProxyType({})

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

    def _write_tapes(self, decision: Decision) -> None:
        for tape in self._tapes.values():
            tape.append(decision)
