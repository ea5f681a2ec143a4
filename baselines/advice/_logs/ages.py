"""Which columns give the ages: one alone, or a start and an end. And the ages at entry."""

import numpy as np

from baselines.advice._logs import names
from baselines.advice._logs.dated import choose_dates
from baselines.advice._logs.names import role_of, says
from baselines.advice._logs.table import Column, Table


def choose_ages(table: Table) -> bool:
    """Give out the roles of time, start, entry and machine. True if the ages lie between dates."""
    for role in ("start", "machine"):
        table.use(role, table.flagged(role))
    times = table.candidates("time")
    numeric = [time for time in times if time.holds == "numbers"]
    if not (dated := choose_dates(table, numeric)):
        _choose_time(table, numeric or times)
    if table.hints.as_of and not dated:
        raise ValueError("--as-of is for ages that lie between two dates. Leave it out.")
    time = table.used["time"]
    entries = table.flagged("entry") or [
        column
        for column in table.candidates("entry")
        if role_of(column.name) == ("entry", 2) and not (dated and column.holds == "dates")
        if not column.numbers_rows("entry")
    ]
    for column in [] if entries or dated else table.free:
        # As a name, T0 could also be a temperature.
        from_new = says(column.name, names.SHORT_ENTRY) and (column.values == 0).any()
        if (from_new or says(column.name, names.ENTRY)) and column.lies_below(time.values):
            entries.append(column)
    table.use("entry", entries)
    return dated


def _choose_time(table: Table, times: list[Column]) -> None:
    ends = [time for time in times if says(time.name, names.REMOVED, names.METER)]
    ends = [end for end in ends if not says(end.name, names.START, names.LIFE, names.NO_READING)]
    if len(ends) == 1 and not table.flagged("start"):
        end = ends[0]
        starts = [
            column
            for column in table.free
            if says(column.name, names.START) and not says(column.name, names.NO_READING)
            if column.lies_below(end.values) and column is not end
        ]
        if len(starts) == 1 and set(times) <= {end, start := starts[0]}:
            metered = says(f"{start.name} {end.name}", names.METER)
            if metered or says(start.name, names.FITTED):
                table.used["start"], times = start, ends
                if not (metered or np.isin(start.values, end.values).any()):
                    table.warnings.append(
                        f"Took {start} for a machine's meter when a new part was fitted: "
                        f"--start-column {start} confirms that. If it holds the age of a used "
                        f"part, pass --entry-column {start}."
                    )
    if len(times) == 1 and says(times[0].name, names.MACHINE) and not table.flagged("time"):
        # What may be the machine's age does not outrank a weaker name.
        times += [c for c in table.free if says(c.name, "^survival$") and c.values.max() > 1]
    table.use("time", times)
    if not times:
        raise ValueError(
            "found no time column. Name the column of ages with --time-column NAME, or give "
            "each part a date of fitting and a date of removal."
        )
