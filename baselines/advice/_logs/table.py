"""The rows of data, column by column, and what a column's contents look like."""

import re
from collections.abc import Iterator
from functools import cached_property
from itertools import chain, compress, islice

import numpy as np
from numpy.typing import NDArray

from age_env._shared import Floats
from baselines.advice._logs.dates import is_date, read_dates
from baselines.advice._logs.header import Header
from baselines.advice._logs.log import OUTCOME_ROLES, Flags, Hints, Row, listed, plain, quoted
from baselines.advice._logs.names import candidates
from baselines.advice._logs.numbers import Parsed, number_or_none, parse_cells, with_mark
from baselines.advice._logs.outcomes import is_void

MOST_LABELS = 1000
UNCALCULATED = (
    "the formula {cell} has no saved result. Open the file in a spreadsheet program, recalculate "
    "it and save it first."
)
# Batches keep the text of a large file out of memory, and Python's garbage collector idle.
BATCH_ROWS = 2000


class Column:
    """`rows` are the cells' row numbers in a spreadsheet. `mark` is the likely decimal mark."""

    def __init__(self, name: str, units: str, mark: str) -> None:
        self.name, self.units, self.mark = name, units, mark
        self.rows = np.empty(0, int)
        self._batches: list[str | Row] = []

    def __str__(self) -> str:
        return quoted(self.name)

    def add(self, cells: Row) -> None:
        # One string takes a tenth of the memory of its cells.
        text = "\0".join(cells)
        lossless = set(map(type, cells)) == {str} and text.count("\0") == len(cells) - 1
        self._batches.append(text if lossless else cells)

    def keep(self, kept: Flags) -> None:
        cells, self._batches, self.rows = compress(self, kept.tolist()), [], self.rows[kept]
        while batch := list(islice(cells, BATCH_ROWS)):
            self.add(batch)

    def batches(self) -> Iterator[Row]:
        return (each.split("\0") if isinstance(each, str) else each for each in self._batches)

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(self.batches())

    def cell(self, index: int) -> str:
        return next(islice(self, index, None), "").strip()

    @property
    def text(self) -> str:
        """All cells in lower case, each between two NULs."""
        joined = (each if isinstance(each, str) else "\0".join(each) for each in self._batches)
        return "\0".join(["", *joined, ""]).casefold()

    def has(self, kind: type) -> bool:
        return any(kind in map(type, each) for each in self._batches if isinstance(each, list))

    def among(self, values: set[str]) -> Flags:
        spellings = {cell for cell in set(self) if plain(cell) in values}
        return np.fromiter(map(spellings.__contains__, self), bool)

    def error(self, index: int, cause: str) -> ValueError:
        """The cause may show the cell's text as {cell}."""
        cause = UNCALCULATED if re.match("=.", self.cell(index)) else cause
        cause = cause.replace("{cell}", quoted(self.cell(index)), 1)
        return ValueError(f"row {self.rows[index]}, column {self}: {cause}")

    def refuse(self, wrong: Flags, cause: str) -> None:
        if wrong.any():
            raise self.error(int(wrong.argmax()), cause)

    @cached_property
    def holds(self) -> str:
        """What most of the first cells that say anything are: numbers, dates, text or nothing."""
        cells = list(islice((cell for cell in self if cell and not is_void(cell)), 200))
        if not cells:
            return "nothing"
        if 2 * sum(map(is_date, cells)) >= len(cells):
            return "dates"
        numbers = sum(number_or_none(cell) is not None for cell in cells)
        return "numbers" if 2 * numbers >= len(cells) else "text"

    @cached_property
    def parsed(self) -> Parsed:
        return parse_cells(self.batches())

    @property
    def values(self) -> Floats:
        """NaN for a cell that is no number."""
        return with_mark(self.parsed, self.mark)

    @cached_property
    def days(self) -> dict[str, Floats]:
        return read_dates(self.batches())

    def days_to(self, end: "Column") -> list[Floats]:
        """Under each order of day, month and year."""
        return [end.days[order] - days for order, days in self.days.items()]

    @property
    def tags(self) -> bool:
        """Whether its cells are written like the names of single things (P-101, B), not kinds."""
        tags = (len(label) < 3 or any(map(str.isdigit, label)) for label in self.labels)
        return self.holds == "text" and all(tags)

    @property
    def whole(self) -> bool:
        values = self.values[np.isfinite(self.values)] if self.holds == "numbers" else None
        return values is not None and bool(np.all((values >= 0) & (values % 1 == 0)))

    def lies_below(self, ends: Floats) -> bool:
        return self.holds == "numbers" and not ((self.values < 0) | (self.values > ends)).any()

    def numbers_rows(self, name: str) -> bool:
        """Whether it has a name that may also head row numbers, and holds just those."""
        counted = np.arange(1, max(len(self.rows), 4) + 1)
        return plain(self.name) == name and np.array_equal(self.values, counted)

    @property
    def repeats(self) -> bool:
        return bool(self.groups.max() + 1 < len(self.groups))

    @cached_property
    def groups(self) -> NDArray[np.intp]:
        """Equal cells get equal numbers, from 0 up in the order of their first rows."""
        hashes = np.fromiter(map(hash, map(str.casefold, map(str.strip, self))), np.int64)
        _, firsts, groups = np.unique(hashes, return_index=True, return_inverse=True)
        return firsts.argsort().argsort()[groups]

    @cached_property
    def labels(self) -> list[str]:
        """How each of the first MOST_LABELS groups is spelled."""
        firsts = np.diff(np.maximum.accumulate(self.groups), prepend=-1) > 0
        return [cell.strip() for cell in islice(compress(self, firsts.tolist()), MOST_LABELS)]


class Table:
    """The columns, and the account of how they are read, which each step adds to."""

    def __init__(self, header: Header, hints: Hints, columns: list[Column], notes: list[str]):
        self.header, self.hints, self.columns, self.notes = header, hints, columns, notes
        self.dated = False  # Whether the ages lie between two dates.
        self.warnings: list[str] = []
        self.used: dict[str, Column] = {}
        self.passed = [c for c in columns if plain(c.name) in map(plain, hints.ignore_column)]
        for role in hints.columns:
            self.use(role, self.named(role))

    def warn(self, doubt: str) -> None:
        self.warnings += filter(None, [doubt])

    def keep(self, kept: Flags) -> None:
        """Drop the other rows. Columns remember their contents, so this must come first."""
        for column in self.columns:
            column.keep(kept)

    @property
    def free(self) -> list[Column]:
        """The columns that are not yet accounted for."""
        return [c for c in self.columns if c not in self.used.values() and c not in self.passed]

    @property
    def outcome(self) -> Column:
        """The outcomes, or else the first tally."""
        return next(self.used[role] for role in OUTCOME_ROLES if role in self.used)

    @property
    def lone_tally(self) -> bool:
        roles = self.used.keys() & {"failures", "survivors", "count"}
        return roles in ({"failures"}, {"survivors"})

    def given(self, role: str) -> list[Column]:
        return [self.used[role]] if role in self.used else []

    def named(self, role: str) -> list[Column]:
        """The columns that a flag gives the role, or else the free ones that are named for it."""
        given, free = set(map(plain, self.hints.columns.values())), self.free
        names = [c.name if c in free or plain(c.name) in given else "" for c in self.columns]
        return [self.columns[place] for place in candidates(names, role, self.hints)]

    def use(self, role: str, columns: list[Column]) -> None:
        """Give the role, unless it is taken, to the one column that can have it, if any."""
        if role in self.used:
            return
        if len(names := [column.name for column in columns]) > 1:
            fix = f"Choose one with --{role}-column NAME"
            if len(set(map(plain, names))) < len(names):
                fix = "Give each a name of its own"
            raise ValueError(f"the columns {listed(names)} could each be the {role}. {fix}.")
        self.used.update((role, column) for column in columns)
