"""Refuses logs whose ages of failure are not exact, or whose long-lived parts are left out."""

import re
from itertools import product

import numpy as np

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


def refusal(name: str, what: str) -> ValueError:
    return ValueError(
        f"column {quoted(name)} shows {what}, but {NO_UPDATE} The advice needs each failure's "
        "exact age and every survivor. If the log does have those, delete the column."
    )


def check_marks(table: Table) -> None:
    """Names and cells that say so outright."""
    for column in [*table.free, *table.flagged("event"), *table.flagged("censored")]:
        if column.holds == "numbers" and says(column.name, names.RIGHT_TRUNCATION):
            raise refusal(column.name, "right truncation")
        if _CENSORED.search(column.name.casefold()) and any(map(outcome_of, column.labels)):
            raise refusal(column.name, "left or interval censoring")
        for cells in column.batches() if column.holds == "text" else []:
            text = "\0".join(["", *set(cells), column.name, ""]).casefold()
            if ("ens" in text and _CENSORED.search(text)) or all(p.search(text) for p in _SIDED):
                raise refusal(column.name, "left or interval censoring")
            if found := _FOUND.search(text):
                table.warnings.append(f"{column} says {found[0]!r}. Note that {NO_UPDATE}")
                break


def check_bounds(table: Table) -> None:
    """A column that is named as the other end of the time, and holds just that."""
    for time in table.candidates("time"):
        if says(time.name, "inspect"):
            table.warnings.append(f"Took the ages under {time} as exact. Note that {NO_UPDATE}")
    for bound, time in product(table.free, table.candidates("time")):
        if says(bound.name, "trunc", names.LOWER_END) and bound.holds == time.holds == "numbers":
            ends = bound.values
            if says(bound.name, "trunc"):
                if len(ends) > 1 and (ends >= time.values).all():
                    raise refusal(bound.name, "right truncation")
            # Inspections are shared: they end other rows, or the survivors' own.
            elif (
                np.isin(ends, time.values).any()
                and not (ends > time.values).any()
                and (ends < time.values).any()
            ):
                raise refusal(bound.name, "failures that were found between two inspections")
