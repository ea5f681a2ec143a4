"""Logs with a date of fitting and a date of removal: which is which, and the days between."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from age_env._shared import Floats
from baselines.advice._logs import names
from baselines.advice._logs.dates import COMPACT, ORDERS, read_dates
from baselines.advice._logs.log import Flags, listed, quoted
from baselines.advice._logs.names import says
from baselines.advice._logs.outcomes import is_void
from baselines.advice._logs.table import Column, Table

_OPEN_END = 72_686  # From 2099 on, a date of removal stands for "not yet".
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}


def _holds_dates(column: Column) -> bool:
    if column.holds == "numbers":  # Spreadsheets and databases also write dates as numbers.
        return says(column.name, names.DATE) or all(map(COMPACT.fullmatch, filter(None, column)))
    return column.holds == "dates"


def choose_dates(table: Table, numeric_times: list[Column]) -> bool:
    starts, ends = [*filter(None, [table.used.get("start")])], table.flagged("time")
    if not all(map(_holds_dates, starts)) or (numeric_times and ends and not starts):
        return False
    dates = [column for column in table.free if _holds_dates(column)]
    pool = [*starts, *ends, *dates]
    pool += [c for c in table.free if c.holds == "nothing" and says(c.name, names.REMOVED)]
    ends = ends or [c for c in pool if says(c.name, names.REMOVED) and c not in starts]
    starts = starts or [c for c in dates if says(c.name, names.START) and c not in ends]
    if len(pool) < 2 or not (starts or dates):
        return False
    if numeric_times and "start" not in table.used:
        if len(starts) == len(ends) == 1 and (time := numeric_times[0]) not in ends:
            table.warnings.append(
                f"The ages come from {time}: --time-column {time} confirms that. For the days "
                f"between the dates, pass --start-column {starts[0]} --time-column {ends[0]}."
            )
        return False
    named = bool(starts and ends)
    if len(pool) == 2 and not named:
        # In any language the removal is the later date, and the one that may be missing.
        pool.sort(key=lambda column: (column not in starts, column in ends, _lateness(column)))
        starts, ends = pool[:1], pool[1:]
    if not len(starts) == len(ends) == 1:
        raise ValueError(
            f"the columns {listed(column.name for column in pool)} hold dates. Name the date of "
            "fitting with --start-column NAME, and that of removal with --time-column NAME."
        )
    if not (named and ("start" in table.used or says(starts[0].name, names.FITTED))):
        table.warnings.append(
            f"Took {starts[0]} for the date of fitting and {ends[0]} for that of removal: "
            f"--start-column {starts[0]} --time-column {ends[0]} confirms that."
        )
    table.used |= {"time": ends[0], "start": starts[0]}
    return True


def _lateness(column: Column) -> tuple[int, float]:
    readings = read_dates(column.batches(), ORDERS).values()
    return min((int(np.isnan(days).sum()), float(np.nansum(days))) for days in readings)


def days_between(table: Table, failed: Flags) -> Floats:
    start, end, hints = table.used["start"], table.used["time"], table.hints
    orders = [hints.date_order] if hints.date_order else ORDERS
    firsts, lasts = (read_dates(column.batches(), orders) for column in (start, end))
    unread = {each: np.isnan(firsts[each]).sum() + np.isnan(lasts[each]).sum() for each in orders}
    order, *rivals = (each for each in orders if unread[each] == min(unread.values()))
    first, last = firsts[order], lasts[order]
    running = last >= _OPEN_END
    running[np.isnan(last)] = [is_void(cell) for cell in compress(end, np.isnan(last))]
    for column, wrong in ((start, np.isnan(first)), (end, np.isnan(last) & ~running)):
        for index in np.flatnonzero(wrong)[:1]:
            cause = f"{quoted(column.cell(index))} is not a date, or not in the others' order."
            raise column.error(index, f"{cause} Write it like 2021-03-31.")
    for rival in rivals:
        # A short year rarely comes first, and never before a dot.
        if rival == "ymd" and ((lasts[rival] < firsts[rival]).any() or "." in start.cell(0)):
            continue
        for column, days in ((start, firsts), (end, lasts)):
            for index in np.flatnonzero(abs(days[order] - days[rival]) > 0)[:1]:
                raise column.error(
                    index,
                    f"{quoted(column.cell(index))} is ambiguous: the day, the month and the year "
                    f"could be in two orders. Pass --date-order {order} if the {_FIRST[order]} "
                    f"comes first, or --date-order {rival} if the {_FIRST[rival]} does.",
                )
    for index in np.flatnonzero(running & failed)[:1]:
        raise end.error(index, "the part failed, but has no date of removal. Fill it in.")
    for index in np.flatnonzero(running & (not hints.as_of))[:1]:
        cause = "the part is still running. Say when the log was taken with --as-of YYYY-MM-DD."
        raise end.error(index, cause)
    if hints.as_of:
        today = _as_of(hints.as_of, orders)
        table.notes.append(f"Parts without a date of removal are counted up to {hints.as_of}.")
        for index in np.flatnonzero(running & (first > today))[:1]:
            raise start.error(index, "the part was fitted after --as-of. Correct one of them.")
        if (last[~running] >= today + 1).any():
            table.warnings.append(f"{end} has dates after --as-of {hints.as_of}. Check that date.")
        last = np.where(running, today, last)
    return between(table, first, last, ", in days")


def _as_of(text: str, orders: Sequence[str]) -> float:
    days = {float(day[0]) for day in read_dates([[text]], orders).values() if day[0] > 0}
    if len(days) != 1:
        raise ValueError(f"--as-of {quoted(text)} is no clear date. Write it like 2021-03-31.")
    return days.pop()


def between(table: Table, starts: Floats, ends: Floats, unit: str = "") -> Floats:
    start, end = table.used["start"], table.used["time"]
    for index in np.flatnonzero(ends < starts)[:1]:
        cells = quoted(end.cell(index)), quoted(start.cell(index))
        raise end.error(index, f"{cells[0]} comes before {cells[1]} in {start}. Correct the row.")
    table.notes.append(f"Ages run from {start} to {end}{unit}.")
    return ends - starts
