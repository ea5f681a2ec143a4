"""How many parts failed in each row and how many survived: from outcomes, counts or tallies."""

import numpy as np

from age_env._shared import Floats
from baselines.advice._logs import names
from baselines.advice._logs.log import listed
from baselines.advice._logs.names import role_of, says
from baselines.advice._logs.table import Column, Table

TALLIES = {"event": "failures", "censored": "survivors"}


def choose_parts(table: Table) -> str | None:
    """Give out the roles of count, and of outcome or tallies. Returns what an outcome of 1 means.

    That is "event", "censored" or "either", and None for tallies.
    """
    for role in TALLIES.values():
        table.use(role, table.flagged(role))
    counts = table.flagged("count") or [c for c in table.candidates("count") if _plain_count(c)]
    table.use("count", counts)
    hints = table.hints
    if table.used.keys() & TALLIES.values():
        if hints.event_column or hints.censored_column:
            raise ValueError("a log has outcomes or tallies. Pass the flags of one kind only.")
        return None
    outcomes = table.candidates("outcome")
    if not (hints.failed_value or hints.survived_value) and _choose_tallies(table, outcomes):
        return None
    if len(outcomes) != 1:
        raise ValueError(
            f"the columns {listed(c.name for c in outcomes)} could each be the outcome. Choose "
            "one with --event-column NAME (where 1 means failed) or --censored-column NAME. If "
            "they hold numbers of parts, pass --failures-column NAME --survivors-column NAME."
        )
    polarity = role_of(outcomes[0].name)[0]
    if hints.event_column is not None:
        # Where the flag says the opposite of the name, only the values' own flags can settle it.
        polarity = "either" if polarity == "censored" else "event"
    elif hints.censored_column is not None:
        polarity = "censored"
    table.use("censored" if polarity == "censored" else "event", outcomes)
    return polarity


def _plain_count(column: Column) -> bool:
    if role_of(column.name)[1] == 2:
        return not column.numbers_rows("n")
    # Some row stands for a few parts, whereas a frequency in hertz is rarely so low.
    return says(column.name, names.COUNT) and column.whole and 1 <= column.values.min() <= 3


def _choose_tallies(table: Table, outcomes: list[Column]) -> bool:
    partners = [c for c in table.free if role_of(c.name)[0] and [c] != outcomes]
    if not partners and "count" not in table.used:
        return False
    sides: dict[str, list[Column]] = {"failures": [], "survivors": []}
    for column in dict.fromkeys([*outcomes, *table.free]):
        role = role_of(column.name)[0].replace("either", "censored")
        empty = says(column.name, names.TALLY) and not any(column)
        if role in TALLIES and (column.whole or empty) and not says(column.name, names.CODE):
            sides[TALLIES[role]].append(column)
    found = {role: columns[0] for role, columns in sides.items() if len(columns) == 1}
    tallies = [np.nan_to_num(column.values) for column in found.values()]
    # Numbers under a weak name, such as Running, could be anything.
    several = any((c.values > 1).any() and role_of(c.name)[1] != 1 for c in found.values())
    flagged = table.hints.event_column or table.hints.censored_column
    # Two columns of 1 and 0 with a row of neither may answer two different questions.
    paired = len(found) == 2 and (several or (len(outcomes) == 2 and np.all(sum(tallies))))
    if paired and set(outcomes) & set(found.values()):
        table.used |= found
        return True
    found = {role: column for role, column in found.items() if [column] == outcomes}
    if len(found) != 1 or "count" not in table.used:
        return False
    ((role, column),), count = found.items(), table.used["count"]
    if (column.values > count.values).any():
        return False
    if not (tally := bool((column.values > 1).any())) and not flagged:
        # 1 could be one part out of the count, or say "yes" of them all.
        tally = says(column.name, names.TALLY)
        even = (count.values == count.values[:1]).all()
        plain = even if tally else says(column.name, "censor|suspend")
        if ((column.values == 1) & (count.values > 1)).any() and not plain:
            flag = "event" if role == "failures" else "censored"
            table.warnings.append(
                f"Took a 1 under {column} for {'one' if tally else 'all'} of the parts in {count}. "
                f"Pass --{role}-column {column} if it is one of them, or --{flag}-column {column} "
                "if it is all."
            )
    table.used |= found if tally else {}
    return tally


def tallied(table: Table, values: dict[str, Floats]) -> tuple[Floats, Floats]:
    """The failures and the survivors, from any two of them and their sum."""
    given = [role for role in TALLIES.values() if role in values]
    failures, survivors = (values.get(role, 0 * values[given[0]]) for role in TALLIES.values())
    if (counts := values.get("count")) is not None:
        count, rest = table.used["count"], counts - failures - survivors
        if len(given) == 2 and (failures + survivors == 1).all():
            return counts * failures, counts * survivors
        for index in np.flatnonzero(rest if len(given) == 2 else rest < 0)[:1]:
            raise count.error(
                index,
                f"{counts[index]:g} is not the failures plus the survivors. Correct the row, or "
                f"pass --ignore-column {count} if it holds something else.",
            )
        failures, survivors = values.get("failures", rest), values.get("survivors", rest)
    elif len(given) == 1 and not values[given[0]].all():
        table.warnings.append(
            f"The rows with 0 under {table.used[given[0]]} add no parts. Give the log a column "
            "for the failures and one for the survivors."
        )
    return failures, survivors


def check_balance(table: Table, ages: Floats, failures: Floats, survivors: Floats) -> None:
    """A life table lists the parts that are left, and so counts each of them many times."""
    order = np.argsort(ages)
    withdrawn = survivors[order][:-1] - (failures + survivors)[order][1:]
    if (withdrawn >= 0).all() and failures[order][1:].any() and np.ptp(failures + survivors):
        doubt = (
            f"{table.used.get('survivors') or table.used['count']} falls as parts fail, so it may "
            "count the same parts in row after row. Each part must be in one row only: that of "
            "its failure, or of its last known age."
        )
        if len(ages) > 2 and not withdrawn.any() and not table.hints.failures_column:
            raise ValueError(doubt)
        table.warnings.append(doubt)
