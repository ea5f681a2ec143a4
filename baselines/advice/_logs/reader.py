"""Reads the columns that have a role into arrays, and refuses cells that cannot be records."""

import re
import warnings
from itertools import product
from pathlib import Path

import numpy as np

from age_env._shared import Floats
from baselines.advice._logs import parts
from baselines.advice._logs.ages import choose_ages, start_and_end
from baselines.advice._logs.clocks import ages_by_clock
from baselines.advice._logs.doubts import Doubts
from baselines.advice._logs.files import open_sheets
from baselines.advice._logs.header import find_header
from baselines.advice._logs.layout import Layout, pick_rows
from baselines.advice._logs.log import (
    NO_UPDATE,
    ROLES,
    FailureLog,
    Flags,
    Hints,
    StoredHours,
    listed,
    plain,
    quoted,
)
from baselines.advice._logs.names import UNITS, says, unit_of
from baselines.advice._logs.numbers import DECIMAL, MARKS, OTHER, THOUSANDS, UNSURE
from baselines.advice._logs.table import Column, Table
from baselines.advice._logs.unfit import check_exact, check_totals

_MEANINGS = {"time": "time", "start": "reading", "entry": "entry age", "count": "count"}
_MEANINGS |= dict.fromkeys(parts.TALLIES, "tally")


def read_log(path: str | Path, hints: Hints | None = None) -> FailureLog:
    """Read a text or .xlsx log. A ValueError names the row or column at fault, and the fix."""
    hints = hints or Hints()
    place = quoted(str(path), most=200)
    try:
        # openpyxl warns of what it would lose on saving, and we never save.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            sheets, notes = open_sheets(Path(path)), []
            header = find_header(sheets, hints)
            if (name := header.sheet.name) is not None and len(sheets) > 1:
                place += f", sheet {quoted(name)}"
                others = listed(str(sheet.name) for sheet in sheets if sheet is not header.sheet)
                notes.append(f"Read the sheet {quoted(name)}, and not {others}.")
            return _read(Layout(header, hints, notes).table())
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def _read(table: Table) -> FailureLog:
    if table.hints.where:
        pick_rows(table)
    check_exact(table)
    choose_ages(table)
    parts.choose_parts(table)
    used, dated, tallies = table.used, table.dated, table.used.keys() & parts.TALLIES
    roles = [role for role in _MEANINGS if role in used]
    roles = [role for role in roles if not (dated and role in ("time", "start"))]
    columns = [used[role] for role in roles]
    mark = _decimal_mark(columns, table.hints.decimal, table.header.sheet.separator)
    for column in columns:
        column.mark = mark
    check_totals(table)
    values = {role: _numbers(table, role) for role in roles}
    spellings: list[list[str]] = [[], []]
    if tallies:
        failures, survivors = parts.tallied(table, values)
    else:
        failures, spellings = parts.read_outcomes(table)
        survivors = 1 - failures
    failed, entries, counts = failures > 0, values.get("entry"), values.get("count")
    if start := used.get("start"):
        first, last = start_and_end(table, failed) if dated else (values["start"], values["time"])
        used["time"].refuse(last < first, f"{{cell}} comes before its {start}. Correct the row.")
        in_days = ", in days" if dated else ""
        table.notes.append(f"Ages run from {start} to {used['time']}{in_days}.")
        values["time"] = last - first
    ages = ages_by_clock(table, values["time"], failed)
    if entries is not None:
        _check_entries(table, entries, ages, failed)
    unit = "days" if dated else _unit(table)
    Doubts(table, ages, failures, survivors).account()
    if tallies:
        parts.check_tallies(table, ages, failures, survivors)
        failed, counts = np.repeat([True, False], len(ages)), np.r_[failures, survivors]
        ages, entries = np.tile(ages, 2), None if entries is None else np.tile(entries, 2)
    return FailureLog(
        times=ages,
        failed=failed,
        counts=counts,
        entry_ages=entries,
        rows=len(failures),
        columns={role: used[role].name for role in ROLES if role in used},
        unused_columns=[c.name for c in table.columns if c.name and c not in used.values()],
        failed_values=spellings[0],
        survived_values=spellings[1],
        unit=unit,
        notes=table.notes,
        warnings=table.warnings,
    )


def _decimal_mark(columns: list[Column], given: str | None, separator: str | None) -> str:
    """The mark by which to read cells such as 1,200. Raises unless the log leaves no doubt."""
    against = {mark: THOUSANDS[mark] | DECIMAL[OTHER[mark]] for mark in ".,"}
    if given:
        cause = f"{{cell}} does not go with --decimal {given}. Correct the cell or the flag."
        for column in columns:
            column.refuse(column.parsed[1] & against[MARKS[given]] > 0, cause)
        return MARKS[given]
    seen = np.bitwise_or.reduce([0, *(np.bitwise_or.reduce(c.parsed[1]) for c in columns)])
    possible = [mark for mark in ".," if not seen & against[mark]]
    if seen & UNSURE["."] and separator == "," and "." in possible:
        possible = ["."]  # Programs that write decimal commas do not put commas between cells.
        seen |= DECIMAL["."]
    for (word, mark), column in product(MARKS.items(), columns):
        if len(possible) != 1 or not seen & (DECIMAL[mark] | THOUSANDS[mark]):
            for index in np.flatnonzero(column.parsed[1] == UNSURE[mark])[:1]:
                small, other = column.parsed[0][index], "comma" if mark == "." else "point"
                raise column.error(
                    index,
                    f"{{cell}} is ambiguous: it could mean {small * 1000:g} or {small:g}. Pass "
                    f"--decimal {other} for the first, or --decimal {word} for the second.",
                )
    return possible[0] if possible else "."


def _numbers(table: Table, role: str) -> Floats:
    column, meaning = table.used[role], _MEANINGS[role]
    values = column.values
    if meaning in ("entry age", "tally") and np.isnan(values).any():
        values[empty := column.among({""})] = 0
        table.notes.append(f"Took an empty {meaning} for 0 in {empty.sum():,} of the rows.")
    column.refuse(values < 0, f"the {meaning} {{cell}} is negative. Correct it.")
    for index in np.flatnonzero(~np.isfinite(values))[:1]:
        raise column.error(index, _no_number(table, role, index))
    if meaning in ("count", "tally"):
        column.refuse(values % 1 != 0, f"the {meaning} {{cell}} is not a whole number. Correct it.")
    return values


def _no_number(table: Table, role: str, index: int) -> str:
    column, meaning = table.used[role], _MEANINGS[role]
    cause, fix = "{cell} is not a finite number", f"Write the {meaning} as a number without a unit"
    if not (cell := column.cell(index)):
        row = listed(filter(None, (each.cell(index) for each in table.columns)), most=3)
        cause, fix = f"the {meaning} is missing from the row with {row}", "Fill it in"
    elif re.fullmatch(r"[<≤].*\d.*|\d+ ?(-|–|to) ?\d+", cell) and role == "time":
        return f"{{cell}} is no exact age, and {NO_UPDATE}"
    elif re.search(r"\d:\d\d|\d[-/.]\w+[-/.]\d", cell):
        cause = "{cell} is a date or a clock time"
    if column.holds != "numbers" and role in ("count", "entry"):
        fix += f", or pass --ignore-column {column} if the column holds something else"
    return f"{cause}. {fix}."


def _check_entries(table: Table, entries: Floats, ages: Floats, failed: Flags) -> None:
    column, late = table.used["entry"], entries[entries > 0]
    column.refuse(
        entries > ages,
        "the entry age {cell} is above the time. Make the time the part's whole age, counted from "
        f"new, or pass --ignore-column {column} if it is no age.",
    )
    follows = not table.hints.entry_column and np.isin(late, ages[failed & (entries < ages)]).any()
    if follows and np.isin(late, ages).mean() > 0.5:
        table.warn(
            f"Rows start under {column} where others failed. If it is each part's age when records "
            f"began, --entry-column {column} confirms that. If it is a meter's reading at fitting, "
            f"pass --start-column {column}. If it is an inspection, note that {NO_UPDATE}"
        )


def _unit(table: Table) -> str | None:
    timed = [table.used[role] for role in ("time", "start", "entry") if role in table.used]
    stored = "hours" if any(column.has(StoredHours) for column in timed) else None
    if len({stored, *(unit_of(column.name) for column in timed)} - {None}) > 1:
        raise ValueError(
            f"the names or the cells of {listed(column.name for column in timed)} are in "
            "different units. Convert them to one, and name it."
        )
    for column in table.free:
        if says(column.name, "^(time )?(units?|uom)$"):
            units = {UNITS.get(plain(label)) for label in column.labels if label}
            if None not in units and len(units) > 1:
                raise ValueError(
                    f"column {column} mixes the units {listed(sorted(column.labels))}. Convert all "
                    f"times to one unit, or pass --ignore-column {column} if it is not about them."
                )
    below = plain(timed[0].units).strip("()[]-–—")
    return stored or (UNITS.get(below) if below else unit_of(timed[0].name))
