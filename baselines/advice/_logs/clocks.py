"""Logs whose times are a machine's running clock, read off at each replacement."""

import numpy as np
from scipy.special import chdtr

from age_env._shared import Floats
from baselines.advice._logs import names
from baselines.advice._logs.log import Flags
from baselines.advice._logs.names import says
from baselines.advice._logs.table import Column, Table


def ages_by_clock(table: Table, times: Floats, failed: Flags) -> Floats:
    """The times as they are, unless a column of machines makes them readings of a clock."""
    time, alone = table.used["time"], table.used.keys() <= {"time", "event", "censored"}
    alone = alone and len(times) > 1 and not says(time.name, names.LIFE)
    found = [c for c in table.free if alone and c.name and _plainly_machines(c, times, failed)]
    if len(found) == 1:
        table.use("machine", found)
        table.warn(
            f"The times run one way for each {found[0]}, so they were taken for its running "
            f"clock: --machine-column {found[0]} confirms that. If each is a part's own age, "
            f"pass --ignore-column {found[0]}."
        )
    if machines := table.used.get("machine"):
        machines.refuse(machines.among({""}), "the machine is missing. Fill it in on every row.")
        table.notes.append(f"Ages are the steps between the rows of each {machines}, from 0.")
        if table.hints.where:
            table.warn(
                "Each part is taken to replace the last one that --where kept on its machine. If "
                "other parts came between, the log needs the reading at fitting."
            )
        return _steps(machines, times, failed)[0]
    if table.hints.time_column or "start" in table.used or len(times) < 2:
        return times
    doubt = (
        f"Took {time} for each part's own age: --time-column {time} confirms that. If it is a "
        "machine's clock, give the log a column for the machine, even if there is only one, "
        "and pass --machine-column NAME."
    )
    if says(time.name, names.METER, "cumul") or (alone and _one_clock(table, times, failed)):
        table.warn(doubt)
    elif alone and abs(np.sign(np.diff(times)).sum()) == len(times) - 1:
        table.notes.append(doubt)  # Far more often a sorted list of ages, so no warning.
    return times


def could_be_machines(column: Column, table: Table, clock: Floats, failed: Flags) -> bool:
    """Tags, or groups that run one way or end with a working part, whose rows share one start."""
    if table.used.keys() & {"machine", "entry"} or says(table.used["time"].name, names.LIFE):
        return False
    if says(column.name, names.KIND) or not column.repeats:
        return False
    if start := table.used.get("start"):
        return len(np.unique(column.groups * len(clock) + start.groups)) == column.groups.max() + 1
    if column.tags or says(column.name, names.MACHINE, names.IDENTIFIER):
        return True
    return _one_way(column, clock) or not (_steps(column, clock, failed)[1] & failed).any()


def _plainly_machines(column: Column, clock: Floats, failed: Flags) -> bool:
    """Several tags, under each of which the times run one way and end with a working part."""
    named = says(column.name, names.MACHINE)
    other = says(column.name, names.KIND, names.PEOPLE, names.MEASURE, names.NOTES, names.PART)
    if other or not (column.tags or (named and column.holds == "numbers")):
        return False
    if np.count_nonzero(np.bincount(column.groups) > 1) < 2 or not _one_way(column, clock):
        return False
    steps, last = _steps(column, clock, failed)
    # A sorted list of ages runs one way too, so it takes two of three further signs.
    unsorted = (np.diff(clock) < 0).any() and (np.diff(clock) > 0).any()
    signs = sum(map(bool, ((last | failed).all(), named, unsorted)))
    return bool(signs > 1 and steps[~last].all() and not (last & failed).any())


def _one_clock(table: Table, times: Floats, failed: Flags) -> bool:
    """Whether times that never repeat are more like one machine's clock than a list of ages."""
    order = np.argsort(times)
    steps = np.diff(times[order], prepend=0)
    if not steps[1:].all():
        return False
    dates = [days for c in table.free if c.holds == "dates" for days in c.days.values()]
    if len(times) > 3 and any((np.diff(days[order]) > 0).all() for days in dates):
        return True
    if abs(np.diff(order)).max() > 1:
        return False
    if says(table.used["time"].name, names.MACHINE) and failed[order][:-1].all():
        return True
    # The steps of a clock are lives, which wear-out makes alike. The gaps between sorted ages are
    # at least as uneven as exponential ones: Bartlett's test. Equal steps are a typed-in grid.
    lives = steps[failed[order] & (steps > 0)]
    if (size := len(lives)) < 4 or np.allclose(lives, lives[0]):
        return False
    spread = -2 * np.log(lives / lives.mean()).sum() / (1 + (size + 1) / (6 * size))
    return bool(chdtr(size - 1, spread) < 0.02 and steps[0] < 2 * lives.mean())


def _one_way(machines: Column, clock: Floats) -> bool:
    order = np.argsort(machines.groups, kind="stable")
    changes = np.diff(clock[order])[np.diff(machines.groups[order]) == 0]
    # Fewer steps than this often run one way by chance.
    return len(changes) > 2 and bool((changes >= 0).all() or (changes <= 0).all())


def _steps(machines: Column, clock: Floats, failed: Flags) -> tuple[Floats, Flags]:
    """The time since each row's machine was last read, and whether that row is its last."""
    # A working part that is read at the moment of a failure is the new one.
    order = np.lexsort((~failed, clock, machines.groups))
    first = np.diff(machines.groups[order], prepend=-1) != 0
    steps, last = np.empty(len(clock)), np.empty(len(clock), bool)
    steps[order] = np.where(first, clock[order], np.diff(clock[order], prepend=0))
    last[order] = np.roll(first, -1)
    return steps, last
