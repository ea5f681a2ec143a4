"""Spots rows that sum up the others. Read as a part, one would be the oldest by far."""

import math
import re

import numpy as np

from age_env._shared import Floats
from baselines.advice._logs.log import plain, quoted
from baselines.advice._logs.table import Table

_STEMS = ("total", "sum", "gesamt", "average", "avg", "mean", "median", "overall")
_WORDS = "|".join((*_STEMS, "summe", "(?:grand |sub|sub-|sub )?totals?"))
_LABEL = re.compile(
    rf"(?:{_WORDS})(?: (?:of |\(?all |for ).*| \(.*\)| time| hours| life| age)?|.* totals?"
)


def check_totals(table: Table) -> None:
    time = table.used["time"]
    times = time.values if time.holds == "numbers" else np.ones(len(time.rows))
    labelled, start = _labelled_rows(table), 0
    for index, (label, leads) in labelled.items():
        above = times[start:index]
        # A sum that was typed in and not kept up to date still towers over its parts.
        last = len(labelled) == 1 and 1 < index == len(times) - 1
        summed = _is_sum(times[index], above) or (last and times[index] / 2 > above.max())
        # A label in a row's first cell is proof. Further along, "total" may describe the damage.
        if leads or summed or not times[index] >= 0:
            raise _error(time.rows[index], f"it says {quoted(label)}")
        start = index + 1
    if len(times) > 2 and _is_sum(times[-1], times[:-1]) and _outcome_adds_up(table):
        evidence = "its time is the sum of those above (if it is a part, move it up)"
        raise _error(time.rows[-1], evidence)


def _labelled_rows(table: Table) -> dict[int, tuple[str, bool]]:
    """Each row's label, and whether the row starts with it."""
    wordy = [column for column in table.columns if any(map(column.text.__contains__, _STEMS))]
    labels = {cell for c in wordy for cell in set(c) if _LABEL.fullmatch(plain(cell).rstrip(":. "))}
    return {
        index: (label, label == next(filter(str.strip, row)))
        for index, row in enumerate(zip(*table.columns, strict=True) if labels else [])
        if (label := next(filter(labels.__contains__, row), None))
    }


def _outcome_adds_up(table: Table) -> bool:
    """Whether the last outcome or tally is empty, or the sum of those above."""
    values = table.outcome.values
    # Among three parts, 100, 200, 300 is too common to count as a sign.
    enough = len(values) > 3 or values[-1] > 1
    summed = enough and values[-1] == np.nansum(values[:-1])
    return summed or not table.outcome.cell(len(values) - 1)


def _is_sum(time: float, others: Floats) -> bool:
    with np.errstate(over="ignore"):
        return bool(np.count_nonzero(others) > 1 and math.isclose(time, others.sum(), rel_tol=1e-6))


def _error(number: int, evidence: str) -> ValueError:
    return ValueError(
        f"row {number} looks like a totals row: {evidence}. Delete it, so that every row is a "
        "part or a group of parts."
    )
