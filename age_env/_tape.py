"""A record of the decisions that an environment really applied, whatever wraps it."""

from collections.abc import Hashable, Mapping
from itertools import count
from typing import NamedTuple

from age_env._core import RAW, Outcome, Params, State
from age_env._ops import Ops, Values
from age_env._problem import Problem, Problems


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
        rate: The episode's hidden rate.
        discount: exp(-discount_rate * duration), as in `info`.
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
    rate: Values = None
    discount: Values = None


def decision(
    env_id: str,
    params: Params,
    before: State,
    outcome: Outcome,
    problem: Problem | Problems,
    rate: Values,
    ops: Ops,
    active: Values = True,
) -> Decision:
    b, c, t = before[:3]
    weight = ops.exp(-params.discount_rate * t) if env_id == RAW else 0.0 * t + 1.0
    step = outcome.age, outcome.failed, -outcome.reward, weight, t == 0, outcome.terminated
    return Decision(b, c, t, *step, problem, active, rate, outcome.discount)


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

    def _write_tapes(self, decision: Decision) -> None:
        for tape in self._tapes.values():
            tape.append(decision)
