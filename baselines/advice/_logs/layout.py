"""Tells data from the rest of a sheet, and checks that cells have not slipped out of place."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from baselines.advice._logs.header import Header, is_value, key_columns
from baselines.advice._logs.log import Hints, Row, cell_at, is_blank, listed, plain, quoted
from baselines.advice._logs.names import UNITS, candidates
from baselines.advice._logs.numbers import MARKS, number_or_none
from baselines.advice._logs.outcomes import is_outcome, is_void
from baselines.advice._logs.table import BATCH_ROWS, UNCALCULATED, Column, Table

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

    def table(self) -> Table:
        self._skip_title()
        units = self._skip_units()
        mark = MARKS.get(self._hints.decimal or "", "," if self._separator == ";" else ".")
        columns = [Column(name, cell_at(units, p), mark) for p, name in enumerate(self._names)]
        kept = [np.empty(0, int)]
        for rows, numbers in self._batches():
            kept.append(np.array(numbers))
            for place, column in enumerate(columns):
                column.add([row[place] for row in rows])
        row_numbers = np.concatenate(kept)
        for column in columns:
            column.rows = row_numbers
        table, outcome = (
            Table(self._header, self._hints, columns, self.notes),
            columns[self._outcome],
        )
        # Logs that were joined end to end repeat their header.
        if plain(outcome.name) in map(plain, set(outcome)):
            repeats = np.all([column.among({plain(column.name)}) for column in columns], axis=0)
            if repeats.any():
                self.notes.append("Skipped repeats of the header.")
            table.keep(~repeats)
        return table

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

    def _skip_units(self) -> Row:
        row = next(iter(self._header.top[self._start : self._start + 1]), [])
        cells = [plain(cell) for cell in row]
        if (
            cell_at(cells, self._time)
            and not is_outcome(cell_at(row, self._outcome), self._hints)
            and all(cell in UNITS or _UNIT_CELL.fullmatch(cell) for cell in cells)
            and number_or_none(cells[self._time].strip("()[]")) is None
        ):
            self._start += 1
            self.notes.append(f"Skipped the units in row {self._start}.")
            return row
        return []

    def _batches(self) -> Iterator[tuple[list[Row], list[int]]]:
        """Rows of data, at least as wide as the header, with their numbers in a spreadsheet."""
        below = enumerate(islice(self._header.sheet.rows(), self._start, None), self._start + 1)
        remaining = (each for each in below if "".join(each[1]).strip())
        width = len(self._names)
        unnamed, stray = [place for place, name in enumerate(self._names) if not name], False
        while batch := list(islice(remaining, BATCH_ROWS)):
            numbers, rows = [number for number, _ in batch], [row for _, row in batch]
            if self._header.sheet.spaced:
                self._check_spaces(rows, numbers)
            elif self._separator is not None:
                self._check_quotes(rows, numbers, self._separator)
                self._check_widths(rows, numbers)
            if min(map(len, rows)) < width:
                rows = [row + [""] * (width - len(row)) for row in rows]
            stray |= any(row[place].strip() for place in unnamed for row in rows)
            stray |= max(map(len, rows)) > width and not all(is_blank(row[width:]) for row in rows)
            yield rows, numbers
        if stray:
            self.notes.append("Did not use the cells in columns that have no name.")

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


def pick_rows(table: Table) -> None:
    """--where COLUMN=VALUE keeps the rows that have one of its values in each column named."""
    wanted: dict[Column, set[str]] = {}
    for condition in table.hints.where:
        # A name may have an equals sign of its own.
        found = [
            (column, plain(condition[cut + 1 :]))
            for cut, char in enumerate(condition)
            for column in table.columns
            if char == "=" and plain(column.name) == plain(condition[:cut])
        ]
        if len(found) != 1:
            raise ValueError(
                f"--where {quoted(condition)} does not name one column. Write COLUMN=VALUE "
                f"with one of {listed((column.name for column in table.columns), most=20)}."
            )
        wanted.setdefault(found[0][0], set()).add(found[0][1])
    for column, values in wanted.items():
        column.refuse(np.array([bool(re.match("=.", cell)) for cell in column]), UNCALCULATED)
        seen = {plain(cell): cell.strip() for cell in dict.fromkeys(column)}
        if absent := values - seen.keys():
            raise ValueError(
                f"no row has {listed(absent)} under {column}. Give --where one of "
                f"{listed(seen.values(), most=20)}."
            )
        if any(map(is_void, dropped := [seen[key] for key in seen if key not in values])):
            table.warn(
                f"--where left out the rows with {listed(dropped)} under {column}. The advice "
                "needs every part of its kind, the survivors too."
            )
    kept = np.all([column.among(values) for column, values in wanted.items()], axis=0)
    if not kept.any():
        raise ValueError("no row meets all the --where flags at once. Leave one out.")
    table.notes.append(f"Kept {kept.sum()} of {len(kept)} rows, where {listed(table.hints.where)}.")
    table.keep(kept)
