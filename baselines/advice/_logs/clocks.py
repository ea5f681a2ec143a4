"""Logs whose times are a machine's running clock, read off at each replacement."""

import numpy as np

from age_env._shared import Floats
from baselines.advice._logs import names
from baselines.advice._logs.log import Flags
from baselines.advice._logs.names import says
from baselines.advice._logs.table import Column, Table


def _steps(machines: Column, clock: Floats, failed: Flags) -> tuple[Floats, Flags]:
    """The time since each row's machine was last read, and whether that row is its last."""
    # A working part that is read at the moment of a failure is the new one.
    order = np.lexsort((~failed, clock, machines.groups))
    first = np.diff(machines.groups[order], prepend=-1) != 0
    steps, last = np.empty(len(clock)), np.empty(len(clock), bool)
    steps[order] = np.where(first, clock[order], np.diff(clock[order], prepend=0))
    last[order] = np.roll(first, -1)
    return steps, last


def could_be_machines(column: Column, table: Table, clock: Floats, failed: Flags) -> bool:
    """Tags, or groups that end with a working part, whose rows share one start."""
    if "machine" in table.used or says(table.used["time"].name, names.LIFE) or not column.repeats:
        return False
    if start := table.used.get("start"):
        pairs = np.unique(column.groups * len(clock) + start.groups)
        return len(pairs) == column.groups.max() + 1
    tags = column.holds == "text" and all(map(names.is_tag, column.labels))
    tags = tags or says(column.name, names.MACHINE, names.IDENTIFIER)
    return tags or not (_steps(column, clock, failed)[1] & failed).any()


def _plainly_machines(column: Column, table: Table, clock: Floats, failed: Flags) -> bool:
    """Several tags, under each of which the times run one way and end with a working part."""
    named = says(column.name, names.MACHINE)
    other = says(column.name, names.KIND, names.BYSTANDER, r"\b(part|item)\b")
    if other or column.holds not in (("text", "numbers") if named else ("text",)):
        return False
    # Fewer rows than this often run one way by chance.
    earlier = np.bincount(column.groups) - 1
    if np.count_nonzero(earlier) < 2 or earlier.sum() < 3:
        return False
    order = np.argsort(column.groups, kind="stable")
    changes = np.diff(clock[order])[np.diff(column.groups[order]) == 0]
    one_way = (changes >= 0).all() or (changes <= 0).all()
    # A sorted list of ages runs one way too, so it takes two of three further signs.
    unsorted = (np.diff(clock) < 0).any() and (np.diff(clock) > 0).any()
    if not one_way or not all(map(names.is_tag, column.labels)):
        return False
    steps, last = _steps(column, clock, failed)
    ended = steps[~last].all() and not (last & failed).any()
    return bool(ended and sum(map(bool, ((last | failed).all(), named, unsorted))) > 1)


def ages_by_clock(table: Table, times: Floats, failed: Flags) -> Floats:
    """The times as they are, unless a column of machines makes them readings of a clock."""
    time, alone = table.used["time"], table.used.keys() <= {"time", "event", "censored"}
    if alone and len(times) and not says(time.name, names.LIFE):
        found = [c for c in table.free if c.name and _plainly_machines(c, table, times, failed)]
        if len(found) == 1:
            table.use("machine", found)
            table.warnings.append(
                f"The times run one way for each {found[0]}, so they were taken for its running "
                f"clock: --machine-column {found[0]} confirms that. If each is a part's own age, "
                f"pass --ignore-column {found[0]}."
            )
    if (machines := table.used.get("machine")) is None:
        one_machine = says(time.name, names.MACHINE) and (np.diff(times) > 0).all()
        clock = says(time.name, names.METER, "cumul") or (one_machine and failed[:-1].all())
        if clock and len(times) > 1 and not (table.hints.time_column or "start" in table.used):
            table.warnings.append(
                f"Took {time} for each part's own age: --time-column {time} confirms that. If it "
                "is a machine's clock, the log needs a column for the machine or for the reading "
                "at fitting."
            )
        return times
    for index in (index for index, cell in enumerate(machines) if not cell.strip()):
        raise machines.error(index, "the machine is missing. Fill it in on every row.")
    table.notes.append(f"Ages are the steps between the rows of each {machines}, starting from 0.")
    if table.hints.where:
        table.warnings.append(
            "Each part is taken to replace the last one that --where kept on its machine. If "
            "other parts came between, the log needs the reading at fitting."
        )
    return _steps(machines, times, failed)[0]
