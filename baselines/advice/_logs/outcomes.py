"""Reads which parts failed.

Answers (1/0, yes/no) depend on what the column asks. Words (failed, S) mean the same in any.
"""

import re
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from age_env._shared import Floats
from baselines.advice._logs.log import NO_UPDATE, Hints, listed, plain, quoted
from baselines.advice._logs.names import CODE, role_of, says

if TYPE_CHECKING:
    from baselines.advice._logs.table import Column, Table


def _meanings(true: str, false: str) -> dict[str, bool]:
    return dict.fromkeys(true.split(","), True) | dict.fromkeys(false.split(","), False)


# The foreign words are what spreadsheets in those languages write for TRUE and FALSE.
_ANSWERS = _meanings(
    "1,yes,y,true,t,wahr,vrai,verdadero,vero,waar", "0,no,n,false,falsch,faux,falso,onwaar"
)
# "Replaced" and "removed" are missing on purpose: both befall failed and working parts.
_FAILED = _meanings(
    "f,failed,fail,failure,broken,broke,dead,died",
    "s,c,suspended,suspension,censored,right censored,survived,survivor,running,still running,"
    "working,in service,alive,ok,good,pass,passed,not failed,no failure,planned,preventive",
)
_LEGEND = re.compile(r"\b(?=((\w{1,20}) ?[=:] ?((?:not |no |in |still |right )?\w{1,20})))")
_VOID = re.compile(r"[-–—?]*|#?n/?a|nan|nat|null|none|inf(inity)?")


def _key(cell: str) -> str:
    text = plain(cell).removesuffix(".")
    if not text.isascii() and text.isdecimal() and len(text) == 1:
        return str(int(text))
    # Not 000 or 1,000, which are rather what is left of a larger number.
    match = re.fullmatch(r"(\d)(?:\.0+|,00?|[.,]0+e\+00)", text)
    return match[1] if match else text


def outcome_of(cell: str) -> bool | None:
    """Whether a cell says yes or failed, if it says either."""
    return _ANSWERS.get(_key(cell), _FAILED.get(_key(cell)))


@lru_cache(4096)
def is_void(cell: str) -> bool:
    """Whether a cell says that there is nothing to enter, as for a part that has not failed."""
    key = _key(cell)
    return bool(_VOID.fullmatch(key)) or (len(key) > 1 and _FAILED.get(key) is False)


def is_outcome(cell: str, hints: Hints) -> bool:
    return outcome_of(cell) is not None or (bool(_key(cell)) and _key(cell) in _given(hints))


def _given(hints: Hints) -> dict[str, bool]:
    failed, survived = (set(map(_key, v)) for v in (hints.failed_value, hints.survived_value))
    if both := failed & survived:
        raise ValueError(
            f"--failed-value and --survived-value both name {listed(both)}. Keep one of them."
        )
    return dict.fromkeys(failed, True) | dict.fromkeys(survived, False)


def read_outcomes(table: "Table") -> tuple[Floats, list[list[str]]]:
    """1 for each failure and 0 for each survivor, and the values that meant either."""
    column, given = table.outcome, _given(table.hints)
    keys = list(map(_key, column.labels))
    if len(keys) <= column.groups.max(initial=-1):
        raise ValueError(
            f"column {column} has over {len(keys):,} different values, so it is no outcome. "
            "Name the right one with --event-column NAME."
        )
    words, answers = dict(_FAILED), dict(_ANSWERS)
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
            cause = _not_understood(table, key, key in _ANSWERS and not given)
            column.refuse(column.groups == group, cause)
    if not given:
        above = [cell for row in table.header.top[: table.header.index] for cell in row]
        _check_legend(column, [*above, *(each.units for each in table.columns)], meanings)
    spelled = {_key(cell): cell for cell in reversed(column.labels)}
    values = [[spelled[k] for k in sorted(spelled) if meanings[k] == f] for f in (True, False)]
    return np.array([meanings[key] for key in keys], float)[column.groups], values


def _not_understood(table: "Table", key: str, either_way: bool) -> str:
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
    elif column.whole and not says(column.name, CODE):
        side = "failures" if "event" in table.used else "survivors"
        fix += f" If they are numbers of parts, pass --{side}-column {column}."
    if len(set(map(_key, column.labels))) > 2 and key:
        fix += f" Name no value for an inexact age: {NO_UPDATE}"
    return f"{cause}. The column holds {listed(column.labels)}. {fix}"


def _check_legend(column: "Column", nearby: list[str], meanings: dict[str, bool]) -> None:
    for text, left, right in _LEGEND.findall(plain(" | ".join([*nearby, column.name]))):
        # "Failed: 0" above a table is a tally, and "failed=0" a legend.
        for code, word in [(left, right)] + [(right, left)] * ("=" in text):
            known = code in _ANSWERS and code in meanings and word in _FAILED
            if known and len(word) > 1 and meanings[code] != _FAILED[word]:
                raise ValueError(
                    f"the log says {quoted(text)}, against the usual meaning of column {column}. "
                    "Say what its values mean with --failed-value X and --survived-value Y."
                )
