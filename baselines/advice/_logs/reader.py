"""Reads the cells of a log into arrays, and refuses those that cannot be a part's record."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from age_env._shared import Floats
from baselines.advice._logs.columns import MEANINGS, Columns, choose_columns
from baselines.advice._logs.files import open_sheets
from baselines.advice._logs.header import Header, find_header
from baselines.advice._logs.layout import Layout
from baselines.advice._logs.log import FailureLog, Hints, Row, cell_at, listed, plain, quoted
from baselines.advice._logs.names import UNITS, unit_of
from baselines.advice._logs.numbers import NumberColumn, decimal_mark, number_or_none
from baselines.advice._logs.outcomes import OutcomeColumn
from baselines.advice._logs.totals import Totals, is_label, totals_error

_UNIT_COLUMNS = ("unit", "units", "uom", "time unit", "time units", "time_unit")


def read_log(path: str | Path, hints: Hints | None = None) -> FailureLog:
    """Read a CSV or .xlsx log. A ValueError names the row or column at fault, and the fix."""
    hints = hints or Hints()
    place = quoted(str(path), most=200)
    try:
        sheets = open_sheets(Path(path))
        header = find_header(sheets, hints)
        notes = []
        if header.sheet.name is not None and len(sheets) > 1:
            place += f", sheet {quoted(header.sheet.name)}"
            others = listed(str(sheet.name) for sheet in sheets if sheet is not header.sheet)
            notes.append(f"Read the sheet {quoted(header.sheet.name)}, and not {others}.")
        return _Reader(header, choose_columns(header, hints), hints).read(notes)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


class _Reader:
    def __init__(self, header: Header, columns: Columns, hints: Hints) -> None:
        self.header, self.columns, self.hints = header, columns, hints
        self.names = names = header.names
        self.layout = Layout(header, columns, hints)
        places = {"time": columns.time, "count": columns.count, "entry": columns.entry}
        self.places = {role: place for role, place in places.items() if place is not None}
        self.numbers = {role: NumberColumn(names[place]) for role, place in self.places.items()}
        self.outcomes = OutcomeColumn(names[columns.outcome], columns.polarity, hints)
        self.row_numbers = [np.empty(0, int)]
        self.totals = Totals()
        self.empty_entries = 0
        skipped = {plain(name) for name in hints.ignore_column}
        self.units: dict[int, set[str]] = {
            place: set()
            for place, name in enumerate(names)
            if plain(name) in _UNIT_COLUMNS and plain(name) not in skipped
        }

    def read(self, notes: list[str]) -> FailureLog:
        for rows, numbers in self.layout.batches():
            if rows:
                self._add(rows, numbers)
        separator = self.header.sheet.separator
        mark = decimal_mark(list(self.numbers.values()), self.hints.decimal, separator)
        values = {role: column.values(mark) for role, column in self.numbers.items()}
        row_numbers = np.concatenate(self.row_numbers)
        self.totals.check(values["time"], row_numbers, self.outcomes.ends_like_a_total())
        above = self.header.top[: self.header.index]
        nearby = [cell for row in (*above, self.layout.units_row) for cell in row]
        failed, *spellings = self.outcomes.read(" | ".join([*nearby, self.outcomes.name]))
        self._check_values(values, row_numbers)
        notes = notes + self.layout.notes
        if self.empty_entries:
            notes.append(f"Took an empty entry age for 0 in {self.empty_entries:,} of the rows.")
        outcome = "censored" if self.columns.polarity == "censored" else "event"
        used = {"time": self.columns.time, outcome: self.columns.outcome} | self.places
        return FailureLog(
            times=values["time"],
            failed=failed,
            counts=values.get("count"),
            entry_ages=values.get("entry"),
            columns={role: self.names[place] for role, place in used.items()},
            unused_columns=[n for i, n in enumerate(self.names) if n and i not in used.values()],
            failed_values=spellings[0],
            survived_values=spellings[1],
            unit=self._unit(),
            notes=notes,
        )

    def _add(self, rows: list[Row], numbers: list[int]) -> None:
        self.totals.add(rows, numbers)
        for role, place in self.places.items():
            cells = [row[place] for row in rows]
            if role == "entry":
                self.empty_entries += sum(not cell.strip() for cell in cells)
                cells = [cell if cell.strip() else "0" for cell in cells]
            values = self.numbers[role].add(cells, numbers)
            for index in np.flatnonzero(~np.isfinite(values) | (values < 0))[:1]:
                raise self._bad_number(role, rows[index], numbers[index])
        self.outcomes.add([row[self.columns.outcome] for row in rows], numbers)
        for place, seen in self.units.items():
            if None not in map(UNITS.get, seen):
                seen.update(filter(None, map(plain, {row[place] for row in rows})))
        self.row_numbers.append(np.array(numbers))

    def _bad_number(self, role: str, row: Row, number: int) -> ValueError:
        for label in filter(is_label, row):
            return totals_error(number, f"it says {quoted(label)}")
        cell, meaning = row[self.places[role]].strip(), MEANINGS[role]
        value = number_or_none(cell)
        if not cell:
            held = listed(filter(str.strip, row), most=3)
            cause = f"the {meaning} is missing from the row with {held}. Fill it in"
        elif value is not None and value < 0:
            cause = f"the {meaning} {quoted(cell)} is negative. Correct it"
        elif cell.startswith("="):
            cause = (
                f"the formula {quoted(cell)} has no saved result. Save the log from a spreadsheet "
                "program, type the number in"
            )
        elif re.search(r"\d:\d\d|\d[-/.]\w+[-/.]\d", cell):
            cause = (
                f"{quoted(cell)} is a date or a clock time. Give the {meaning} as a plain number, "
                f"name another column with --{role}-column NAME"
            )
        else:
            cause = (
                f"{quoted(cell)} is not a finite number. Write the {meaning} as a plain number "
                "without a unit"
            )
        name = quoted(self.numbers[role].name)
        way_out = "delete the row" if role == "time" else f"pass --ignore-column {name}"
        return ValueError(f"row {number}, column {name}: {cause}, or {way_out}.")

    def _check_values(self, values: dict[str, Floats], row_numbers: NDArray[np.int_]) -> None:
        def refuse(role: str, wrong: NDArray[np.bool_], cause: str) -> None:
            for index in np.flatnonzero(wrong)[:1]:
                raise ValueError(
                    f"row {row_numbers[index]}, column "
                    f"{quoted(self.numbers[role].name)}: the {MEANINGS[role]} "
                    f"{values[role][index]:.12g} {cause}, or leave the column out with "
                    "--ignore-column NAME."
                )

        if "count" in values:
            refuse("count", values["count"] % 1 != 0, "is not a whole number. Correct it")
        if "entry" in values:
            cause = "is above the time. Make the time the part's whole age, counted from new"
            refuse("entry", values["entry"] > values["time"], cause)

    def _unit(self) -> str | None:
        name = self.names[self.columns.time]
        below = plain(cell_at(self.layout.units_row, self.columns.time)).strip("()[]-–—")
        unit = UNITS.get(below) if below else unit_of(name)
        for place, seen in self.units.items():
            units = {UNITS.get(cell) for cell in seen}
            if None not in units and len(units) > 1:
                column = quoted(self.names[place])
                raise ValueError(
                    f"column {column} mixes the units {listed(sorted(seen))}. Convert all times "
                    f"to one unit, or pass --ignore-column {column} if it is not about them."
                )
        return unit
