"""Finds the header row, and checks that it has a time, an outcome and the columns in flags."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from baselines.advice._logs.dates import is_date
from baselines.advice._logs.log import (
    NO_UPDATE,
    Hints,
    Row,
    Sheet,
    cell_at,
    is_blank,
    listed,
    plain,
    quoted,
)
from baselines.advice._logs.names import DATE, FITTED, LOWER_END, candidates, says
from baselines.advice._logs.numbers import number_or_none

SEARCHED_ROWS = 200


@dataclass(frozen=True)
class Header:
    """`top` holds the first rows of the sheet, and the header is `top[index]`."""

    sheet: Sheet
    top: list[Row]
    index: int

    @property
    def names(self) -> Row:
        names = [" ".join(cell.split()) for cell in self.top[self.index]]
        # A workbook's row ends at its last cell, though other rows may go on.
        width = 0 if self.sheet.separator else max(map(len, self.top[self.index :]))
        return names + [""] * (width - len(names))


class _Score(NamedTuple):
    """How much a row looks like the header. The later fields choose a row to quote in an error."""

    roles: int
    above_data: bool
    several_cells: bool
    all_text: bool
    cells: int
    roles_of_any_cell: int


def find_header(sheets: Sequence[Sheet], hints: Hints) -> Header:
    """The row that names a time and an outcome, or else the one that comes closest."""
    if hints.sheet is not None:
        sheets = [_named_sheet(sheets, hints.sheet)]
    found: list[tuple[_Score, Header]] = []
    trouble = None
    for sheet in sheets:
        # Spaces also stand inside names, dates and remarks, so they are the last resort.
        if sheet.spaced and any(s.roles and all(_keys(h, hints)) for s, h in found):
            break
        try:
            top = list(islice(sheet.rows(), SEARCHED_ROWS))
        except ValueError as error:
            if sheet.separator is None:
                raise
            trouble = trouble or error  # Quotes may only make sense under another separator.
            continue
        found += _best_row(sheet, top, hints)
    complete = [header for score, header in found if score.roles == 2]
    if trouble and not complete:
        raise trouble
    complete = complete or [header for score, header in found if score.above_data]
    if not found:
        raise ValueError(
            f"the log is empty, or its first {SEARCHED_ROWS} rows are. Even a log without parts "
            "needs a header row at the top, such as: time,event"
        )
    if len(complete) > 1 and complete[0].sheet.name is not None:
        names = listed(str(header.sheet.name) for header in complete)
        raise ValueError(f"the sheets {names} each hold a log. Choose one with --sheet NAME.")
    return max(found, key=lambda pair: (pair[0][:4], not pair[1].sheet.spaced, pair[0]))[1]


def _named_sheet(sheets: Sequence[Sheet], name: str) -> Sheet:
    names = [sheet.name for sheet in sheets if sheet.name is not None]
    if not names:
        raise ValueError("the file is text, which has no sheets. Leave out --sheet.")
    for sheet in sheets:
        if plain(str(sheet.name)) == plain(name):
            return sheet
    raise ValueError(f"there is no sheet {quoted(name)}. Pass --sheet one of {listed(names)}.")


def _best_row(sheet: Sheet, top: list[Row], hints: Hints) -> list[tuple[_Score, Header]]:
    rows = [(index, row) for index, row in enumerate(top) if not is_blank(row)]
    padded = [[], *(row for _, row in rows), []]
    best: list[tuple[_Score, Header]] = []
    for place, (index, row) in enumerate(rows):
        below = [each for each in padded[place + 2 : place + 5] if any(map(is_value, each))]
        fits = len(row) in map(len, below) or len(rows) == 1
        if sheet.spaced and (not fits or any(map(is_value, row))):
            continue  # Any title falls into cells at its spaces.
        score = _score(padded[place], row, padded[place + 2], hints)
        if best and best[0][0].roles == 2:
            # A title or a row of group names can pass for a header, but the true one follows it.
            fuller = score.above_data or score.cells >= best[0][0].cells
            if not (score.roles == 2 and score.all_text and fuller):
                break
            best = []
        if not best or score > best[0][0]:
            best = [(score, Header(sheet, top, index))]
    return best


def _score(above: Row, row: Row, below: Row, hints: Hints) -> _Score:
    cells, cells_above = (sum(bool(cell.strip()) for cell in each) for each in (row, above))
    all_text = not any(map(is_value, row))
    times = candidates(row, "time", hints)
    roles = bool(times) + bool(candidates(row, "outcome", hints))
    if not all_text and cells_above >= max(cells - 1, 2):
        roles = 0  # Data such as "500, failed, old age", under a header that we do not know.
    above_data = bool(roles) and any(is_value(cell_at(below, i)) for i in times)
    above_data |= bool(roles) and not times and all_text and any(map(is_date, below))
    return _Score(roles if cells > 1 else 0, above_data, cells > 1, all_text, cells, roles)


@lru_cache(4096)
def is_value(cell: str) -> bool:
    return number_or_none(cell) is not None or is_date(cell)


def _keys(header: Header, hints: Hints) -> tuple[list[int], list[int]]:
    names, below = header.names, header.top[header.index + 1 :][:20]
    dated = (DATE, FITTED) if all(map(is_blank, below)) else (DATE,)
    times = candidates(names, "time", hints) or [
        place
        for place, name in enumerate(names)
        if says(name, *dated) or any(is_date(cell_at(row, place)) for row in below)
    ]
    return times, candidates(names, "outcome", hints)


def key_columns(header: Header, hints: Hints) -> tuple[list[int], list[int]]:
    """The columns that could be the time, and the outcome. Raises unless there are both."""
    names, seen = header.names, dict[str, str]()
    contents = f"row {header.index + 1} has {listed(filter(None, names), most=20)}"
    for role, name in [*hints.columns.items(), *(("ignore", n) for n in hints.ignore_column)]:
        if plain(name) not in map(plain, names):
            raise ValueError(
                f"--{role}-column names {quoted(name)}, but {contents}. "
                "Pass the name of a column in the header."
            )
        if seen.setdefault(plain(name), role) != role:
            raise ValueError(
                f"--{seen[plain(name)]}-column and --{role}-column both name {quoted(name)}. "
                "Give each its own column."
            )
    times, outcomes = _keys(header, hints)
    if times and outcomes and len(names) > 1:
        return times, outcomes
    names = [name for name in names if name]
    if all(map(is_value, names)) or (not times and is_value(names[0])):
        fix = "Add a header row above the data, such as: time,event"
    elif len(names) == 1 and (not times or len(names[0].split()) > 1):
        fix = (
            f"Add a header such as time,event within the first {SEARCHED_ROWS} rows, with commas, "
            "semicolons, tabs or spaces between its cells, and 1 under event for a failure."
        )
    elif any(says(name, LOWER_END, "inspect") for name in names) and not times:
        fix = f"Add one called time that holds exact ages: {NO_UPDATE}"
    elif not times:
        fix = "Name the column of ages with --time-column NAME, or add one called time."
    else:
        fix = (
            "Add a column called event, with 1 for a failure and 0 for a survivor, or name yours "
            "with --event-column NAME (where 1 means failed), --censored-column NAME (survived) "
            "or --failures-column NAME (how many failed)."
        )
    raise ValueError(f"found no {'outcome' if times else 'time'} column: {contents}. {fix}")
