"""Refuses logs whose ages of failure are not exact, or whose long-lived parts are left out."""

import re

import numpy as np

from age_env._shared import Floats
from baselines.advice._logs import names
from baselines.advice._logs.log import NO_UPDATE, quoted
from baselines.advice._logs.names import says
from baselines.advice._logs.outcomes import outcome_of
from baselines.advice._logs.table import Table

_SIDE, _CENSORING = "(?:left|interval|links|gauche|izquierda|sinistra)", "[cz]ens[oiu]"
_CENSORED = re.compile(rf"{_SIDE}\w?\W?_?{_CENSORING}|{_CENSORING}[^\0]{{1,12}}{_SIDE}")
# "Left" alone may be a position, but not beside "exact".
_SIDED = re.compile(rf"\0(?:{_SIDE}|<)\0"), re.compile(rf"\0(?:exact|=|>)\0|{_CENSORING}\w*\0$")
_FOUND = re.compile(r"found (?:failed|broken|dead)|failed (?:before|between|earlier)|at inspection")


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
