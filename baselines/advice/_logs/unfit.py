"""Refuses what the model cannot take: inexact ages, missing survivors, and rows of totals."""

import math
import re

import numpy as np

from age_env._shared import Floats
from baselines.advice._logs import names
from baselines.advice._logs.log import NO_UPDATE, plain, quoted
from baselines.advice._logs.names import says
from baselines.advice._logs.outcomes import outcome_of
from baselines.advice._logs.table import Table

_SIDE, _CENSORING = "(?:left|interval|links|gauche|izquierda|sinistra)", "[cz]ens[oiu]"
_CENSORED = re.compile(rf"{_SIDE}\w?\W?_?{_CENSORING}|{_CENSORING}[^\0]{{1,12}}{_SIDE}")
# "Left" alone may be a position, but not beside "exact".
_SIDED = re.compile(rf"\0(?:{_SIDE}|<)\0"), re.compile(rf"\0(?:exact|=|>)\0|{_CENSORING}\w*\0$")
_FOUND = re.compile(r"found (?:failed|broken|dead)|failed (?:before|between|earlier)|at inspection")
_STEMS = ("total", "sum", "gesamt", "average", "avg", "mean", "median", "overall")
_WORDS = "|".join((*_STEMS, "summe", "(?:grand |sub|sub-|sub )?totals?"))
_LABEL = re.compile(
    rf"(?:{_WORDS})(?: (?:of |\(?all |for ).*| \(.*\)| time| hours| life| age)?|.* totals?"
)


def _refusal(name: str, what: str) -> ValueError:
    return ValueError(
        f"column {quoted(name)} shows {what}, but {NO_UPDATE} The advice needs each failure's "
        "exact age and every survivor. If the log does have those, delete the column."
    )


def check_exact(table: Table) -> None:
    for column in dict.fromkeys([*table.free, *table.named("outcome")]):
        if column.holds == "numbers" and says(column.name, names.RIGHT_TRUNCATION):
            raise _refusal(column.name, "right truncation")
        text = f"{column.text}{column.name.casefold()}\0" if column.holds == "text" else ""
        answers = _CENSORED.search(column.name.casefold()) and any(map(outcome_of, column.labels))
        marked = "ens" in text and _CENSORED.search(text)
        if answers or marked or all(pattern.search(text) for pattern in _SIDED):
            raise _refusal(column.name, "left or interval censoring")
        if found := _FOUND.search(text):
            table.warn(f"{column} says {found[0]!r}. Note that {NO_UPDATE}")
    for time in table.named("time"):
        if says(time.name, "inspect"):
            table.warn(f"Took the ages under {time} as exact. Note that {NO_UPDATE}")
        for bound in table.free if time.holds == "numbers" else []:
            if says(bound.name, "trunc", names.LOWER_END) and bound.holds == "numbers":
                _check_bound(bound.name, bound.values, time.values)


def _check_bound(name: str, ends: Floats, times: Floats) -> None:
    """A column that is named as the other end of the time, and holds just that."""
    if says(name, "trunc"):
        if len(ends) > 1 and (ends >= times).all():
            raise _refusal(name, "right truncation")
    # Inspections are shared: they end other rows, or the survivors' own.
    elif np.isin(ends, times).any() and (ends < times).any() and not (ends > times).any():
        raise _refusal(name, "failures that were found between two inspections")


def check_totals(table: Table) -> None:
    """Read as a part, a row that sums up the others would be the oldest by far."""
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
