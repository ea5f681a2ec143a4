"""What goes into the reader, what comes out, and what its parts share."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from age_env._shared import Floats

Row = list[str]
Flags = NDArray[np.bool_]
# What a column can be used for. Each has a flag --ROLE-column.
ROLES = ("time", "start", "machine", "event", "censored", "failures", "survivors", "count", "entry")
OUTCOME_ROLES = ("event", "censored", "either", "failures", "survivors")
NO_UPDATE = (
    "inspection intervals, left censoring and right truncation are not supported: they have no "
    "conjugate update."
)


@dataclass(frozen=True)
class Hints:
    """What the user says outright. Each field is a flag of `age-dp advise`."""

    time_column: str | None = None
    event_column: str | None = None
    censored_column: str | None = None
    count_column: str | None = None
    entry_column: str | None = None
    start_column: str | None = None
    machine_column: str | None = None
    failures_column: str | None = None
    survivors_column: str | None = None
    where: Sequence[str] = ()
    as_of: str | None = None
    date_order: str | None = None
    ignore_column: Sequence[str] = ()
    failed_value: Sequence[str] = ()
    survived_value: Sequence[str] = ()
    decimal: str | None = None
    sheet: str | None = None

    @property
    def columns(self) -> dict[str, str]:
        """The name that each --ROLE-column gives."""
        given = {role: getattr(self, f"{role}_column") for role in ROLES}
        return {role: name for role, name in given.items() if name is not None}


@dataclass(frozen=True)
class FailureLog:
    """The arguments of `advise`, and an account of how the file was read."""

    times: Floats
    failed: Flags
    counts: Floats | None
    entry_ages: Floats | None
    rows: int
    columns: Mapping[str, str]
    unused_columns: Sequence[str]
    failed_values: Sequence[str]
    survived_values: Sequence[str]
    unit: str | None
    notes: Sequence[str]
    warnings: Sequence[str]


@dataclass(frozen=True)
class Sheet:
    """A worksheet, or a text file cut at one separator. `rows()` starts again from the top."""

    rows: Callable[[], Iterator[Row]] = field(repr=False)
    separator: str | None = None
    name: str | None = None

    @property
    def spaced(self) -> bool:
        return self.separator in (" ", "  ")


class StoredNumber(str):
    """A workbook cell that holds a true number, so that its point is surely a decimal point."""


class StoredHours(StoredNumber):
    """One in a format such as [h]:mm, as a number of hours."""


def quoted(text: str, most: int = 60) -> str:
    """Text from the log, fit for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= most else text[:most] + "...")


def listed(texts: Iterable[str], most: int = 8) -> str:
    shown = [quoted(text) for text in islice(texts, most + 1)]
    if len(shown) > most:
        shown[most] = "..."
    return ", ".join(shown)


def plain(cell: str) -> str:
    """A cell without the case, padding and invisible marks that its writer did not mean."""
    return " ".join(cell.replace("\ufeff", "").replace("\u200b", "").split()).casefold()


def cell_at(row: Row, column: int) -> str:
    return row[column] if column < len(row) else ""


def is_blank(row: Row) -> bool:
    return not "".join(row).strip()
