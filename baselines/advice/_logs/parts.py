"""How many parts failed in each row and how many survived: from outcomes, counts or tallies."""

import re

import numpy as np

from age_env._shared import Floats
from baselines.advice._logs import names
from baselines.advice._logs.log import NO_UPDATE, OUTCOME_ROLES, listed, plain, quoted
from baselines.advice._logs.names import role_of, says
from baselines.advice._logs.outcomes import ANSWERS, FAILED, given_meanings, outcome_key
from baselines.advice._logs.table import Column, Table

TALLIES = ("failures", "survivors")
_SIDES = {"event": "failures", "censored": "survivors", "either": "survivors"}
_LEGEND = re.compile(r"\b(?=((\w{1,20}) ?[=:] ?((?:not |no |in |still |right )?\w{1,20})))")
ONE_ROW_EACH = "Each part must be in one row only: that of its failure, or of its last known age."


def choose_parts(table: Table) -> None:
    """Give out the roles of count, and of outcome or tallies."""
    table.use("count", [column for column in table.named("count") if _plain_count(column)])
    used, hints, outcomes = table.used, table.hints, table.named("outcome")
    if used.keys() & TALLIES:
        if hints.event_column or hints.censored_column:
            raise ValueError("a log has outcomes or tallies. Pass the flags of one kind only.")
        return
    coded = hints.failed_value or hints.survived_value
    if not coded and (found := _two_tallies(table, outcomes) or _one_tally(table, outcomes)):
        table.used = {role: used[role] for role in used if role not in OUTCOME_ROLES} | found
    elif len(outcomes) > 1:
        raise ValueError(
            f"the columns {listed(c.name for c in outcomes)} could each be the outcome. Choose "
            "one with --event-column NAME (where 1 means failed) or --censored-column NAME. If "
            "they hold numbers of parts, pass --failures-column NAME --survivors-column NAME."
        )
    elif not outcomes:
        raise ValueError("found no outcome column. Add one called event, with 1 for a failure.")
    elif outcomes[0] in table.free:
        table.use("censored" if role_of(outcomes[0].name)[0] == "censored" else "event", outcomes)


def _plain_count(column: Column) -> bool:
    if role_of(column.name)[1] == 2:
        return not column.numbers_rows("n")
    # Some row stands for a few parts, whereas a frequency in hertz is rarely so low.
    return says(column.name, names.COUNT) and column.whole and 1 <= column.values.min() <= 3


def _side(column: Column) -> str | None:
    """The tally that a column could be."""
    side = None if says(column.name, names.CODE) else _SIDES.get(role_of(column.name)[0])
    empty = says(column.name, names.TALLY) and not any(column)
    return side if side and (column.whole or empty) else None


def _two_tallies(table: Table, outcomes: list[Column]) -> dict[str, Column]:
    named = {*outcomes, *(column for column in table.free if role_of(column.name)[0] in _SIDES)}
    sides = [(side, column) for column in named if len(named) > 1 and (side := _side(column))]
    if len(found := dict(sides)) != 2 or len(sides) != 2 or not {*outcomes} & {*found.values()}:
        return {}
    # Numbers under a weak name, such as Running, could be anything.
    several = any((c.values > 1).any() and role_of(c.name)[1] != 1 for c in found.values())
    # Two columns of 1 and 0 with a row of neither may answer two different questions.
    full = np.nansum([column.values for column in found.values()], axis=0).all()
    return found if several or (len(outcomes) == 2 and full) else {}


def _one_tally(table: Table, outcomes: list[Column]) -> dict[str, Column]:
    count, column = table.used.get("count"), outcomes[0] if len(outcomes) == 1 else None
    if not (column and (count or says(column.name, names.TALLY)) and (side := _side(column))):
        return {}
    if count and (column.values > count.values).any():
        return {}
    if (column.values > 1).any():
        return {side: column}
    if not count or column not in table.free:
        return {}
    # 1 could be one part out of the count, or say "yes" of them all.
    tally = says(column.name, names.TALLY)
    even = (count.values == count.values[:1]).all()
    clear = even if tally else says(column.name, "censor|suspend")
    if ((column.values == 1) & (count.values > 1)).any() and not clear:
        flag = "event" if side == "failures" else "censored"
        table.warn(
            f"Took a 1 under {column} for {'one' if tally else 'all'} of the parts in {count}. "
            f"Pass --{side}-column {column} if it is one of them, or --{flag}-column {column} "
            "if it is all."
        )
    return {side: column} if tally else {}


def read_outcomes(table: Table) -> tuple[Floats, list[list[str]]]:
    """1 for each failure and 0 for each survivor, and the values that meant either."""
    column, given = table.outcome, given_meanings(table.hints)
    keys = list(map(outcome_key, column.labels))
    if len(keys) <= column.groups.max(initial=-1):
        raise ValueError(
            f"column {column} has over {len(keys):,} different values, so it is no outcome. "
            "Name the right one with --event-column NAME."
        )
    words, answers = dict(FAILED), dict(ANSWERS)
    if {*keys} & {"t", "true"}:
        # Next to T, an F is false. With S there as well, it could be either.
        del words["f"]
        if not {*keys} & words.keys():
            answers["f"] = False
    # Where a flag says the opposite of the name, only the values' own flags can settle it.
    unclear = role_of(column.name)[0] == ("censored" if table.hints.event_column else "either")
    if given or (unclear and not table.hints.censored_column):
        answers = {}
    meanings = words | {key: yes == ("event" in table.used) for key, yes in answers.items()} | given
    for group, key in enumerate(keys):
        if key not in meanings:
            cause = _not_understood(table, key, key in ANSWERS and not given)
            column.refuse(column.groups == group, cause)
    if not given:
        above = [cell for row in table.header.top[: table.header.index] for cell in row]
        _check_legend(column, [*above, *(each.units for each in table.columns)], meanings)
    spelled = {outcome_key(cell): cell for cell in reversed(column.labels)}
    values = [[spelled[k] for k in sorted(spelled) if meanings[k] == f] for f in (True, False)]
    return np.array([meanings[key] for key in keys], float)[column.groups], values


def _not_understood(table: Table, key: str, either_way: bool) -> str:
    column, cause = table.outcome, "the outcome {cell} is not understood"
    fix = "If these are codes, say what each means with --failed-value X and --survived-value Y."
    if not key:
        cause = "the outcome is missing"
        fix = (
            "Fill it in. If empty cells mark survivors, pass --survived-value '' and name the "
            "rest with --failed-value X."
        )
    elif either_way:
        cause = "{cell} could mark a failure or a survivor in a column of this name"
    elif column.whole and not says(column.name, names.CODE):
        side = "failures" if "event" in table.used else "survivors"
        fix += f" If they are numbers of parts, pass --{side}-column {column}."
    if len(set(map(outcome_key, column.labels))) > 2 and key:
        fix += f" Name no value for an inexact age: {NO_UPDATE}"
    return f"{cause}. The column holds {listed(column.labels)}. {fix}"


def _check_legend(column: Column, nearby: list[str], meanings: dict[str, bool]) -> None:
    for text, left, right in _LEGEND.findall(plain(" | ".join([*nearby, column.name]))):
        # "Failed: 0" above a table is a tally, and "failed=0" a legend.
        readings = [(left, right), (right, left)] if "=" in text else [(left, right)]
        for code, word in readings:
            known = code in ANSWERS and code in meanings and word in FAILED
            if known and len(word) > 1 and meanings[code] != FAILED[word]:
                raise ValueError(
                    f"the log says {quoted(text)}, against the usual meaning of column {column}. "
                    "Say what its values mean with --failed-value X and --survived-value Y."
                )


def tallied(table: Table, values: dict[str, Floats]) -> tuple[Floats, Floats]:
    """The failures and the survivors, from any two of them and their sum."""
    given = [role for role in TALLIES if role in values]
    failures, survivors = (values.get(role, 0 * values[given[0]]) for role in TALLIES)
    if (counts := values.get("count")) is None:
        return failures, survivors
    count, rest = table.used["count"], counts - failures - survivors
    if len(given) == 2 and (failures + survivors == 1).all():
        return counts * failures, counts * survivors
    count.refuse(
        rest != 0 if len(given) == 2 else rest < 0,
        "{cell} is not the failures plus the survivors. Correct the row, or pass "
        f"--ignore-column {count} if it holds something else.",
    )
    return values.get("failures", rest), values.get("survivors", rest)


def withdrawals(ages: Floats, failures: Floats, survivors: Floats) -> Floats | None:
    """Who leaves between the rows, if they could be a life table, which lists who is left."""
    order = np.argsort(ages)
    withdrawn = survivors[order][:-1] - (failures + survivors)[order][1:]
    falls = (withdrawn >= 0).all() and failures[order][1:].any() and np.ptp(failures + survivors)
    return withdrawn if falls else None


def check_tallies(table: Table, ages: Floats, failures: Floats, survivors: Floats) -> None:
    given = table.hints.failures_column or table.hints.survivors_column
    if table.lone_tally and not given:
        side = "failures" if "failures" in table.used else "survivors"
        raise ValueError(
            f"column {table.outcome} holds numbers above 1. If they are numbers of parts, and the "
            f"log has no others, pass --{side}-column {table.outcome}."
        )
    if table.lone_tally and not (failures + survivors).all():
        table.warn(
            f"The rows with 0 under {table.outcome} add no parts. Give the log a column for the "
            "failures and one for the survivors."
        )
    if (withdrawn := withdrawals(ages, failures, survivors)) is not None:
        doubt = (
            f"{table.used.get('survivors') or table.used['count']} falls as parts fail, so it may "
            f"count the same parts in row after row. {ONE_ROW_EACH}"
        )
        if len(ages) > 2 and not withdrawn.any() and not table.hints.failures_column:
            raise ValueError(doubt)
        table.warn(doubt)
