"""Reads the columns that have a role into arrays, and refuses cells that cannot be records."""

import re
from pathlib import Path

import numpy as np

from age_env._shared import Floats
from baselines.advice._logs import inexact
from baselines.advice._logs.ages import choose_ages
from baselines.advice._logs.clocks import ages_by_clock
from baselines.advice._logs.dated import between, days_between
from baselines.advice._logs.doubts import Doubts
from baselines.advice._logs.files import open_sheets
from baselines.advice._logs.header import find_header
from baselines.advice._logs.layout import Layout
from baselines.advice._logs.log import (
    NO_UPDATE,
    ROLES,
    FailureLog,
    Flags,
    Hints,
    cell_at,
    listed,
    plain,
    quoted,
)
from baselines.advice._logs.names import UNITS, says, unit_of
from baselines.advice._logs.numbers import decimal_mark
from baselines.advice._logs.outcomes import Outcomes
from baselines.advice._logs.parts import check_balance, choose_parts, tallied
from baselines.advice._logs.table import Table
from baselines.advice._logs.totals import Totals, is_label, totals_error

_MEANINGS = {"time": "time", "start": "reading", "entry": "entry age", "count": "count"}
_MEANINGS |= {"failures": "tally", "survivors": "tally"}


def read_log(path: str | Path, hints: Hints | None = None) -> FailureLog:
    """Read a text or .xlsx log. A ValueError names the row or column at fault, and the fix."""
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
        totals = Totals()
        return _read(Layout(header, hints, notes).table(totals), totals)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def _read(table: Table, totals: Totals) -> FailureLog:
    inexact.check_marks(table)
    inexact.check_bounds(table)
    dated = choose_ages(table)
    polarity = choose_parts(table)
    used = table.used
    spellings: list[list[str]] = [[], []]
    values = _numbers(table, [r for r in _MEANINGS if not (dated and r in ("time", "start"))])
    rows = used["time"].rows
    if polarity is None:
        failures, survivors = tallied(table, values)
        failed, survived = failures > 0, survivors > 0
        if not dated:
            totals.check(values["time"], rows, len(rows) > 3 and 2 * failures[-1] == failures.sum())
    else:
        outcomes = Outcomes(used.get("event") or used["censored"], polarity, table.hints)
        if not dated:
            totals.check(values["time"], rows, outcomes.ends_like_a_total())
        nearby = [cell for row in table.header.top[: table.header.index] for cell in row]
        failed, spellings = outcomes.read([*nearby, *table.units_row])
        survived = ~failed
    if dated:
        ages = days_between(table, failed)
    else:
        ages = (
            between(table, values["start"], values["time"]) if "start" in used else values["time"]
        )
    ages = ages_by_clock(table, ages, failed)
    entries, counts = values.get("entry"), values.get("count")
    if entries is not None:
        _check_entries(table, entries, ages, failed)
    unit = "days" if dated else _unit(table)
    Doubts(table, ages, failed, survived, dated).account()
    if polarity is None:
        check_balance(table, ages, failures, survivors)
        ages, entries = np.tile(ages, 2), None if entries is None else np.tile(entries, 2)
        failed, counts = np.repeat([True, False], len(rows)), np.r_[failures, survivors]
    return FailureLog(
        times=ages,
        failed=failed,
        counts=counts,
        entry_ages=entries,
        rows=len(rows),
        columns={role: used[role].name for role in sorted(used, key=ROLES.index)},
        unused_columns=[c.name for c in table.columns if c.name and c not in used.values()],
        failed_values=spellings[0],
        survived_values=spellings[1],
        unit=unit,
        notes=table.notes,
        warnings=table.warnings,
    )


def _numbers(table: Table, roles: list[str]) -> dict[str, Floats]:
    columns = {role: table.used[role] for role in roles if role in table.used}
    mark = decimal_mark(list(columns.values()), table.hints.decimal, table.header.sheet.separator)
    numbers = {}
    for role, column in columns.items():
        column.mark = mark
        numbers[role] = values = column.values
        if role in ("entry", "failures", "survivors") and np.isnan(values).any():
            empty = np.fromiter((not cell.strip() for cell in column), bool)
            values[empty] = 0
            table.notes.append(
                f"Took an empty {_MEANINGS[role]} for 0 in {empty.sum():,} of the rows."
            )
        wrong = ~np.isfinite(values) | (values < 0)
        if _MEANINGS[role] in ("count", "tally"):
            wrong |= values != np.round(values)
        for index in np.flatnonzero(wrong)[:1]:
            raise _bad_number(table, role, index, values[index])
    return numbers


def _bad_number(table: Table, role: str, index: int, value: float) -> ValueError:
    column, meaning = table.used[role], _MEANINGS[role]
    row, cell = [each.cell(index) for each in table.columns], column.cell(index)
    for label in filter(is_label, row):
        return totals_error(column.rows[index], f"it says {quoted(label)}")
    if not cell:
        cause = f"the {meaning} is missing from the row with {listed(filter(None, row), most=3)}"
    elif np.isfinite(value):
        cause = (
            f"the {meaning} {quoted(cell)} is {'negative' if value < 0 else 'not a whole number'}"
        )
    elif cell.startswith("="):
        cause = f"the formula {quoted(cell)} has no saved result"
    elif re.fullmatch(r"[<≤].*\d.*|\d+ ?(-|–|to) ?\d+", cell) and role == "time":
        return column.error(index, f"{quoted(cell)} is no exact age, and {NO_UPDATE}")
    elif re.search(r"\d:\d\d|\d[-/.]\w+[-/.]\d", cell):
        cause = f"{quoted(cell)} is a date or a clock time"
    else:
        cause = f"{quoted(cell)} is not a finite number"
    fix = f"Write the {meaning} as a plain number without a unit"
    if column.holds != "numbers" and role in ("count", "entry"):
        fix += f", or pass --ignore-column {column} if the column holds something else"
    return column.error(index, f"{cause}. {fix}.")


def _check_entries(table: Table, entries: Floats, ages: Floats, failed: Flags) -> None:
    column = table.used["entry"]
    for index in np.flatnonzero(entries > ages)[:1]:
        raise column.error(
            index,
            f"the entry age {entries[index]:.12g} is above the time. Make the time the part's "
            f"whole age, counted from new, or pass --ignore-column {column} if it is no age.",
        )
    follows = np.isin(entries[entries > 0], ages[failed & (entries < ages)])
    if (
        follows.any()
        and np.isin(entries[entries > 0], ages).mean() > 0.5
        and not table.hints.entry_column
    ):
        table.warnings.append(
            f"Rows start under {column} where others failed. If it is each part's age when records "
            f"began, --entry-column {column} confirms that. If it is a meter's reading at fitting, "
            f"pass --start-column {column}. If it is an inspection, note that {NO_UPDATE}"
        )


def _unit(table: Table) -> str | None:
    timed = [table.used[role] for role in ("time", "start", "entry") if role in table.used]
    if len({unit_of(column.name) for column in timed} - {None}) > 1:
        raise ValueError(
            f"the columns {listed(column.name for column in timed)} are in different units. "
            "Convert one of them, and rename it."
        )
    for column in table.free:
        if says(column.name, "^(time )?(units?|uom)$"):
            units = {UNITS.get(plain(label)) for label in column.labels if label}
            if None not in units and len(units) > 1:
                raise ValueError(
                    f"column {column} mixes the units {listed(sorted(column.labels))}. Convert all "
                    f"times to one unit, or pass --ignore-column {column} if it is not about them."
                )
    below = plain(cell_at(table.units_row, table.columns.index(timed[0]))).strip("()[]-–—")
    return UNITS.get(below) if below else unit_of(timed[0].name)
