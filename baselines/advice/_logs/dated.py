"""The dates of fitting and of removal as days, in the one order that reads them all."""

from itertools import compress

import numpy as np

from age_env._shared import Floats
from baselines.advice._logs.dates import ORDERS, read_dates
from baselines.advice._logs.log import Flags, quoted
from baselines.advice._logs.outcomes import is_void
from baselines.advice._logs.table import Table

_OPEN_END = 72_686  # From 2099 on, a date of removal stands for "not yet".
_LIKE = "Write it like 2021-03-31."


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
