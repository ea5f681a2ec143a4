"""Tells data from the rest of a sheet, and checks that cells have not slipped out of place."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from baselines.advice._logs.columns import key_columns
from baselines.advice._logs.header import Header, candidates, is_value
from baselines.advice._logs.log import Hints, Row, cell_at, is_blank, plain, quoted
from baselines.advice._logs.names import UNITS
from baselines.advice._logs.numbers import MARKS, number_or_none
from baselines.advice._logs.outcomes import is_outcome
from baselines.advice._logs.table import Column, Table
from baselines.advice._logs.totals import Totals
from baselines.advice._logs.where import Where

# Batches keep the text of a large file out of memory, and Python's garbage collector idle.
_BATCH_ROWS = 2000
_UNIT_CELL = re.compile(r"[-–—]*|[(\[].*[)\]]|\w+ ?[/=].*|units?:?")


class Layout:
    """The rows below one header. `notes` accounts for each row that has text but no data."""

    def __init__(self, header: Header, hints: Hints, notes: list[str]) -> None:
        self._header, self._hints, self.notes = header, hints, notes
        (self._time, *_), (self._outcome, *_) = key_columns(header, hints)
        self._names = header.names
        self._separator = header.sheet.separator
        roles = ("time", "start", "count", "entry") if self._separator == "," else ()
        self._numeric = [place for role in roles for place in candidates(self._names, role, hints)]
        self._start = header.index + 1
        self.units_row: Row = []
        self._skip_title()
        self._skip_units()

    def table(self, totals: Totals) -> Table:
        mark = MARKS.get(self._hints.decimal or "", "," if self._separator == ";" else ".")
        columns = [Column(name, mark) for name in self._names]
        where, kept = Where(self._names, self._hints.where), [np.empty(0, int)]
        for batch in self._batches():
            rows, numbers = where.pick(*batch)
            if rows:
                totals.add(rows, numbers)
                kept.append(np.array(numbers))
                for place, column in enumerate(columns):
                    column.add([row[place] for row in rows])
        row_numbers = np.concatenate(kept)
        for column in columns:
            column.rows = row_numbers
        warnings = where.account(len(row_numbers), self.notes)
        return Table(self._header, self._hints, columns, self.units_row, self.notes, warnings)

    def _is_data(self, row: Row) -> bool:
        time, outcome = cell_at(row, self._time), cell_at(row, self._outcome)
        return is_value(time) and is_outcome(outcome, self._hints)

    def _skip_title(self) -> None:
        above = self._header.top[: self._header.index]
        for number, row in enumerate(above, 1):
            if self._is_data(row):
                raise ValueError(
                    f"row {number} holds data but is above the header in row {self._start}. "
                    "Move the header to the top."
                )
        if titles := sum(not is_blank(row) for row in above):
            rows = "1 row" if titles == 1 else f"{titles} rows"
            self.notes.append(f"Skipped {rows} of text above the header in row {self._start}.")

    def _skip_units(self) -> None:
        row = next(iter(self._header.top[self._start : self._start + 1]), [])
        cells = [plain(cell) for cell in row]
        if (
            cell_at(cells, self._time)
            and not is_outcome(cell_at(row, self._outcome), self._hints)
            and all(cell in UNITS or _UNIT_CELL.fullmatch(cell) for cell in cells)
            and number_or_none(cells[self._time].strip("()[]")) is None
        ):
            self._start += 1
            self.units_row = row
            self.notes.append(f"Skipped the units in row {self._start}.")

    def _batches(self) -> Iterator[tuple[list[Row], list[int]]]:
        """Rows of data, at least as wide as the header, with their numbers in a spreadsheet."""
        remaining = enumerate(islice(self._header.sheet.rows(), self._start, None), self._start + 1)
        width = len(self._names)
        unnamed = [place for place, name in enumerate(self._names) if not name]
        while batch := list(islice(remaining, _BATCH_ROWS)):
            numbers = [number for number, row in batch if "".join(row).strip()]
            rows = [row for _, row in batch]
            if len(numbers) < len(rows):
                rows = [row for row in rows if not is_blank(row)]
            if not rows:
                continue
            if self._header.sheet.spaced:
                self._check_spaces(rows, numbers)
            elif self._separator is not None:
                self._check_quotes(rows, numbers, self._separator)
                self._check_widths(rows, numbers)
            if min(map(len, rows)) < width:
                rows = [row + [""] * (width - len(row)) for row in rows]
            if any(row[place].strip() for place in unnamed for row in rows) or (
                max(map(len, rows)) > width and not all(is_blank(row[width:]) for row in rows)
            ):
                self._note("Did not use the cells in columns that have no name.")
            yield self._without_headers(rows, numbers)

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _without_headers(self, rows: list[Row], numbers: list[int]) -> tuple[list[Row], list[int]]:
        """Logs that were joined end to end repeat their header."""
        place = self._outcome
        names = [plain(name) for name in self._names]
        suspects = {cell for cell in {row[place] for row in rows} if plain(cell) == names[place]}
        if not suspects:
            return rows, numbers
        kept = [
            index
            for index, row in enumerate(rows)
            if row[place] not in suspects or [plain(cell) for cell in row[: len(names)]] != names
        ]
        if len(kept) < len(rows):
            self._note("Skipped repeats of the header.")
        return [rows[index] for index in kept], [numbers[index] for index in kept]

    def _check_quotes(self, rows: list[Row], numbers: list[int], separator: str) -> None:
        """A stray quote, such as a ditto mark, turns the rows after it into the text of a cell."""
        text = "".join(map("".join, rows))
        if "\n" not in text and "\r" not in text:
            return
        for number, row in zip(numbers, rows, strict=True):
            lines = re.split("[\r\n]+", separator.join(row))
            if len(lines) > 1:
                data = [self._is_data(line.replace('"', "").split(separator)) for line in lines]
                if sum(data) > self._is_data(row) or (data[0] and any(data[1:])):
                    raise ValueError(
                        f'row {number} opens a quote (") that takes in the rows below it. '
                        "Close the quote in the same row, or delete it."
                    )

    def _check_spaces(self, rows: list[Row], numbers: list[int]) -> None:
        for number, row in zip(numbers, rows, strict=True):
            if len(row) != len(self._names):
                raise ValueError(
                    f"row {number} has {len(row)} cells between its spaces, and the header "
                    f"{len(self._names)}. Write - in an empty cell, or save the log as CSV."
                )

    def _check_widths(self, rows: list[Row], numbers: list[int]) -> None:
        """A separator inside a cell, as in an unquoted 1,200, shifts the cells after it."""
        names, width, places = self._names, len(self._names), self._numeric
        unnamed_next = [place for place in places if not cell_at(names, place + 1)]
        narrowest = min(map(len, rows))
        if max(map(len, rows)) <= width and all(place + 1 == width for place in unnamed_next):
            return
        for number, row in zip(numbers, rows, strict=True):
            extra = "".join(row[width:]).strip()
            widened = len(row) > max(width, narrowest)
            for place in places if extra or widened else unnamed_next:
                pair = ",".join(row[place : place + 2]).strip()
                ending = r"\d+" if place in unnamed_next else r"\d{3}"
                if re.fullmatch(rf"\d+,{ending}(\.\d+)?", pair):
                    raise ValueError(
                        f"row {number}, column {quoted(names[place])}: {quoted(pair)} is "
                        "ambiguous: it could be one number or two cells. Write numbers without "
                        "commas, and give every column a name."
                    )
            if extra:
                raise ValueError(
                    f"row {number} has {len(row)} cells and the header only {width}. Give every "
                    f"column a name, and put quotes around a cell that holds "
                    f"{quoted(str(self._separator))}."
                )
