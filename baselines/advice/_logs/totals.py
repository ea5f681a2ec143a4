"""Spots rows that sum up the others. Read as a part, one would be the oldest by far.

Most give themselves away by an outcome that is empty or above 1. These checks find the rest,
and give all of them the right message.
"""

import math
import re
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from age_env._shared import Floats
from baselines.advice._logs.log import Row, plain, quoted

_WORDS = "(?:grand |sub|sub-|sub )?totals?|sum|summe|gesamt|average|avg|mean|median|overall"
_LABEL = re.compile(
    rf"(?:{_WORDS})(?: (?:of |\(?all |for ).*| \(.*\)| time| hours| life| age)?|.* totals?"
)
_STEMS = ("total", "sum", "gesamt", "average", "avg", "mean", "median", "overall")


def is_label(cell: str) -> bool:
    return bool(_LABEL.fullmatch(plain(cell).rstrip(":. ")))


def totals_error(number: int, evidence: str) -> ValueError:
    return ValueError(
        f"row {number} looks like a totals row: {evidence}. Delete it, so that every row is a "
        "part or a group of parts."
    )


class Totals:
    """A label in a row's first cell is proof. Further along, "total" may describe the damage."""

    def __init__(self) -> None:
        self._labels: dict[int, str] = {}

    def add(self, rows: list[Row], numbers: list[int]) -> None:
        text = "\n".join(map("".join, rows)).casefold()
        if not any(stem in text for stem in _STEMS):
            return
        labels = set(filter(is_label, set(chain.from_iterable(rows))))
        for number, row in zip(numbers, rows, strict=True):
            if not labels.isdisjoint(row):
                label = next(cell for cell in row if cell in labels)
                if label == next(filter(str.strip, row)):
                    raise totals_error(number, f"it starts with {quoted(label)}")
                self._labels[number] = label

    def check(self, times: Floats, numbers: NDArray[np.int_], outcome_adds_up: bool) -> None:
        """`outcome_adds_up` is whether the last row's outcome is fit for a totals row."""
        start = 0
        for index in np.searchsorted(numbers, list(self._labels)):
            above = times[start:index]
            # A sum that was typed in and not kept up to date still towers over its parts.
            alone = len(self._labels) == 1 and 1 < index == len(times) - 1
            if _is_sum(times[index], above) or (alone and times[index] / 2 > above.max()):
                raise totals_error(
                    numbers[index], f"it says {quoted(self._labels[numbers[index]])}"
                )
            start = index + 1
        if outcome_adds_up and _is_sum(times[-1], times[:-1]):
            raise totals_error(
                numbers[-1], "its time is the sum of those above (if it is a part, move it up)"
            )


def _is_sum(time: float, others: Floats) -> bool:
    with np.errstate(over="ignore"):
        return bool(np.count_nonzero(others) > 1 and math.isclose(time, others.sum(), rel_tol=1e-6))
