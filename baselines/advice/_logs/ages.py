"""Which columns give the ages: one alone, or a start and an end, as readings or dates."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from age_env._shared import Floats
from baselines.advice._logs import names
from baselines.advice._logs.dates import COMPACT, ORDERS, read_dates
from baselines.advice._logs.log import Flags, listed, quoted
from baselines.advice._logs.names import role_of, says
from baselines.advice._logs.outcomes import is_void
from baselines.advice._logs.table import Column, Table

_OPEN_END = 72_686  # From 2099 on, a date of removal stands for "not yet".
_LIKE = "Write it like 2021-03-31."


class _Span(NamedTuple):
    """`doubt` is the warning for a pair that may mean something else."""

    start: Column
    end: Column
    doubt: str


def choose_ages(table: Table) -> None:
    """Give out the roles of time, start and entry."""
    written = [time for time in table.named("time") if time.holds == "numbers"]
    meter, dates = _meter(table), _dates(table, bool(written))
    for span in filter(None, (meter, dates)):
        written = _weigh(table, span, written)
    times = written or table.named("time")
    if not times:
        raise ValueError(
            "found no time column. Name the column of ages with --time-column NAME, or give "
            "each part a date of fitting and a date of removal."
        )
    if says(times[0].name, names.MACHINE):
        # What may be the machine's age does not outrank a weaker name.
        times += [c for c in table.free if says(c.name, "^survival$") and (c.values > 1).any()]
    table.use("time", times)
    table.dated = dated = dates is not None and table.used.get("start") is dates.start
    if table.hints.as_of and not dated and len(times[0].rows):
        raise ValueError("--as-of is for ages that lie between two dates. Leave it out.")
    entries = [c for c in table.free if role_of(c.name) == ("entry", 2)]
    entries = [c for c in entries if not (c.numbers_rows("entry") or (dated and _holds_dates(c)))]
    table.use("entry", entries or [c for c in table.free if not dated and _enters(c, table)])


def _enters(column: Column, table: Table) -> bool:
    # As a name, T0 could also be a temperature.
    from_new = says(column.name, names.SHORT_ENTRY) and (column.values == 0).any()
    named = from_new or says(column.name, names.ENTRY)
    return named and column.lies_below(table.used["time"].values)


def _weigh(table: Table, span: _Span, written: list[Column]) -> list[Column]:
    """Use a span, unless the ages are written out beside it. Returns what may be the time."""
    start, end, doubt = span
    others = [time for time in written if time not in (start, end)]
    if not others or start is table.used.get("start"):
        table.used |= {"start": start, "time": end}
        table.warn(doubt)
        return [end]
    # Whole days may be counted with or without the last one.
    lengths = start.days_to(end) if _holds_dates(start) else [end.values - start.values]
    gaps = (abs(length - time.values) for length in lengths for time in others)
    if not doubt and any((gap <= 1).any() and not (gap > 1).any() for gap in gaps):
        table.passed += start, end
        return others
    if not table.hints.time_column:
        table.warn(
            f"The ages come from {others[0]}: --time-column {others[0]} confirms that. If they "
            f"run from {start} to {end}, pass --start-column {start} --time-column {end}."
        )
    return written


def _meter(table: Table) -> _Span | None:
    pool = table.given("time")
    if "start" in table.used or any(time.holds != "numbers" for time in pool):
        return None
    pool += table.free
    pool = [c for c in pool if c.holds == "numbers" and not says(c.name, names.NO_READING)]
    ends = [c for c in pool if says(c.name, names.REMOVED, names.METER)]
    ends = [c for c in ends if not says(c.name, names.START, names.LIFE)]
    ends = [c for c in ends if role_of(c.name)[0] == "time" or c not in table.free]
    if len(ends) != 1:
        return None
    end = ends[0]
    starts = [c for c in pool if says(c.name, names.START) and c in table.free]
    # Where both are surely readings, one that runs backwards is a slip, and is reported later.
    meters = [c for c in starts if says(c.name, names.METER) and says(end.name, names.METER)]
    starts = [c for c in starts if c in meters or c.lies_below(end.values)]
    if len(starts) != 1:
        return None
    start = starts[0]
    metered = says(f"{start.name} {end.name}", names.METER)
    if not (metered or says(start.name, names.FITTED)):
        return None
    doubt = (
        f"Took {start} for a machine's meter when a new part was fitted: --start-column {start} "
        f"confirms that. If it holds the age of a used part, pass --entry-column {start}."
    )
    return _Span(start, end, "" if metered or np.isin(start.values, end.values).any() else doubt)


def _dates(table: Table, ages_written: bool) -> _Span | None:
    starts, ends = table.given("start"), table.given("time")
    if not (len(table.columns[0].rows) or table.named("time")):  # Only the names can tell.
        free = [c for c in table.free if c not in table.named("outcome")]
        found = [[c for c in free if says(c.name, end)] for end in (names.START, names.REMOVED)]
        return _Span(found[0][0], found[1][0], "") if all(found) else None
    if not all(map(_holds_dates, starts)) or (ages_written and ends and not starts):
        return None
    dates = [column for column in table.free if _holds_dates(column)]
    blank = [c for c in table.free if c.holds == "nothing" and says(c.name, names.REMOVED)]
    pool, given = [*starts, *ends, *dates, *blank], bool(starts)
    ends = ends or [c for c in dates + blank if says(c.name, names.REMOVED)]
    starts = starts or [c for c in dates if says(c.name, names.START) and c not in ends]
    if not len(starts) == len(ends) == 1:
        if len(pool) < 2 or not (given or (dates and not ages_written)):
            return None
        if len(pool) > 2:
            raise ValueError(
                f"the columns {listed(column.name for column in pool)} hold dates. Name the date "
                "of fitting with --start-column NAME, and that of removal with --time-column NAME."
            )
        # In any language the removal is the later date, and the one that may be missing.
        start, end = sorted(pool, key=lambda c: (c not in starts, c in ends, _lateness(c)))
    elif given or says(starts[0].name, names.FITTED):
        return _Span(starts[0], ends[0], "")
    else:
        start, end = starts[0], ends[0]
    doubt = (
        f"Took {start} for the date of fitting and {end} for that of removal: "
        f"--start-column {start} --time-column {end} confirms that."
    )
    return _Span(start, end, doubt)


def _holds_dates(column: Column) -> bool:
    if column.holds == "numbers":  # Spreadsheets and databases also write dates as numbers.
        return says(column.name, names.DATE) or all(map(COMPACT.fullmatch, filter(None, column)))
    return column.holds == "dates"


def _lateness(column: Column) -> tuple[int, float]:
    return min((int(np.isnan(days).sum()), np.nansum(days)) for days in column.days.values())


def start_and_end(table: Table, failed: Flags) -> tuple[Floats, Floats]:
    start, end, hints = table.used["start"], table.used["time"], table.hints
    orders = [hints.date_order] if hints.date_order else list(ORDERS)
    unread = {each: np.isnan([start.days[each], end.days[each]]).sum() for each in orders}
    order, *rivals = (each for each in orders if unread[each] == min(unread.values()))
    first, last = start.days[order], end.days[order]
    running = last >= _OPEN_END
    running[np.isnan(last)] = [is_void(cell) for cell in compress(end, np.isnan(last))]
    for column, wrong in ((start, np.isnan(first)), (end, np.isnan(last) & ~running)):
        column.refuse(wrong, f"{{cell}} is not a date, or not in the others' order. {_LIKE}")
    for rival in rivals:
        # A short year rarely comes first, and never before a dot.
        if rival == "ymd" and ((end.days[rival] < start.days[rival]).any() or "." in start.cell(0)):
            continue
        for column in (start, end):
            column.refuse(
                abs(column.days[order] - column.days[rival]) > 0,
                "{cell} is ambiguous: the day, the month and the year could be in two orders. Pass "
                f"--date-order {order} if the {ORDERS[order]} comes first, or --date-order {rival} "
                f"if the {ORDERS[rival]} does.",
            )
    end.refuse(running & failed, "the part failed, but has no date of removal. Fill it in.")
    if not hints.as_of:
        fix = "Say when the log was taken with --as-of YYYY-MM-DD."
        end.refuse(running, f"the part is still running. {fix}")
        return first, last
    readings = read_dates([[hints.as_of]])
    if len(days := {readings[each][0] for each in orders if readings[each][0] > 0}) != 1:
        raise ValueError(f"--as-of {quoted(hints.as_of)} is no clear date. {_LIKE}")
    today = days.pop()
    table.notes.append(f"Parts without a date of removal are counted up to {hints.as_of}.")
    start.refuse(running & (first > today), "the part was fitted after --as-of. Correct one.")
    if (last[~running] >= today + 1).any():
        table.warn(f"{end} has dates after --as-of {hints.as_of}. Check that date.")
    return first, np.where(running, today, last)
