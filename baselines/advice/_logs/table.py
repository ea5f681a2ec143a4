"""The rows of data, column by column, and what a column's contents look like."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, compress, islice

import numpy as np
from numpy.typing import NDArray

from age_env._shared import Floats
from baselines.advice._logs.dates import is_date
from baselines.advice._logs.header import Header, candidates, named_columns
from baselines.advice._logs.log import Hints, Row, listed, plain, quoted
from baselines.advice._logs.numbers import Numbers, number_or_none
from baselines.advice._logs.outcomes import is_void

MOST_LABELS = 1000


class Column:
    """`rows` are the cells' row numbers in a spreadsheet. `mark` is the likely decimal mark."""

    def __init__(self, name: str, mark: str) -> None:
        self.name, self.mark = name, mark
        self.rows = np.empty(0, int)
        self._batches: list[str | Row] = []

    def __str__(self) -> str:
        return quoted(self.name)

    def add(self, cells: Row) -> None:
        # One string takes a tenth of the memory of its cells.
        text = "\0".join(cells)
        lossless = set(map(type, cells)) == {str} and text.count("\0") == len(cells) - 1
        self._batches.append(text if lossless else cells)

    def batches(self) -> Iterator[Row]:
        return (each.split("\0") if isinstance(each, str) else each for each in self._batches)

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(self.batches())

    def cell(self, index: int) -> str:
        return next(islice(self, index, None)).strip()

    def error(self, index: int, cause: str) -> ValueError:
        return ValueError(f"row {self.rows[index]}, column {self}: {cause}")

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
    def numbers(self) -> Numbers:
        return Numbers(self.batches())

    @property
    def values(self) -> Floats:
        return self.numbers.values(self.mark)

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
        groups = np.unique(hashes, return_inverse=True)[1]
        firsts = np.full(groups.max(initial=-1) + 1, len(groups))
        np.minimum.at(firsts, groups, np.arange(len(groups)))
        return (np.cumsum(np.bincount(firsts)) - 1)[firsts][groups]

    @cached_property
    def labels(self) -> list[str]:
        """How each of the first MOST_LABELS groups is spelled."""
        firsts = np.diff(np.maximum.accumulate(self.groups), prepend=-1) > 0
        return [cell.strip() for cell in islice(compress(self, firsts.tolist()), MOST_LABELS)]


@dataclass
class Table:
    """The columns, and the account of how they are read, which each step adds to."""

    header: Header
    hints: Hints
    columns: list[Column]
    units_row: Row
    notes: list[str]
    warnings: list[str]
    used: dict[str, Column] = field(default_factory=dict)

    @property
    def free(self) -> list[Column]:
        """The columns that neither a role nor a flag accounts for."""
        flags = (*named_columns(self.hints).values(), *self.hints.ignore_column)
        taken, used = set(map(plain, flags)), self.used.values()
        return [c for c in self.columns if c not in used and plain(c.name) not in taken]

    def candidates(self, role: str) -> list[Column]:
        names = ["" if c in self.used.values() else c.name for c in self.columns]
        return [self.columns[place] for place in candidates(names, role, self.hints)]

    def flagged(self, role: str) -> list[Column]:
        return self.candidates(role) if role in named_columns(self.hints) else []

    def use(self, role: str, columns: list[Column]) -> None:
        """Give the role to the one column that can have it, if there is any."""
        if len(names := [column.name for column in columns]) > 1:
            distinct = len(set(map(plain, names))) == len(names)
            fix = (
                f"Choose one with --{role}-column NAME"
                if distinct
                else "Give each a name of its own"
            )
            raise ValueError(f"the columns {listed(names)} could each be the {role}. {fix}.")
        self.used.update((role, column) for column in columns)
