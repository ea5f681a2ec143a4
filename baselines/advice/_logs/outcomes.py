"""Reads which parts failed.

Answers (1/0, yes/no) depend on what the column asks. Words (failed, S) mean the same in any.
"""

import re
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from baselines.advice._logs.log import NO_UPDATE, Flags, Hints, listed, plain, quoted
from baselines.advice._logs.names import CODE, TALLY, says

if TYPE_CHECKING:
    from baselines.advice._logs.table import Column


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


class Outcomes:
    """A column of outcomes. Its values are read together, as the meaning of F depends on them."""

    def __init__(self, column: "Column", polarity: str, hints: Hints) -> None:
        self._column, self._polarity, self._given = column, polarity, _given(hints)
        self._keys = list(map(_key, column.labels))
        if len(self._keys) <= column.groups.max(initial=-1):
            raise ValueError(
                f"column {column} has over {len(self._keys):,} different values, so it is no "
                "outcome. Name the right one with --event-column NAME."
            )

    def ends_like_a_total(self) -> bool:
        """Whether the last cell is empty, or the sum of a column of 1 and 0."""
        codes, keys = self._column.groups, self._keys
        if len(codes) < 3:
            return False
        ones = np.array([key == "1" for key in keys])[codes[:-1]].sum()
        # Among three parts, 100, 200, 300 is too common to count as a sign.
        least_rows = 4 if ones <= 1 else 3
        last = keys[codes[-1]]
        return not last or (last == str(ones) and len(codes) >= least_rows)

    def read(self, nearby: list[str]) -> tuple[Flags, list[list[str]]]:
        """Who failed, and the values that meant failed and survived. A legend may be `nearby`."""
        meanings, column = self._meanings(), self._column
        for group, key in enumerate(self._keys):
            if key not in meanings:
                raise self._not_understood(group)
        if not self._given:
            self._check_legend(" | ".join([*nearby, column.name]), meanings)
        failed = np.array([meanings[key] for key in self._keys], bool)
        spelled = {_key(cell): cell for cell in reversed(column.labels)}
        values = [[spelled[k] for k in sorted(spelled) if meanings[k] == f] for f in (True, False)]
        return failed[column.groups], values

    def _meanings(self) -> dict[str, bool]:
        keys = set(self._keys)
        words, answers = dict(_FAILED), dict(_ANSWERS)
        if keys & {"t", "true"}:
            # Next to T, an F is false. With S there as well, it could be either.
            del words["f"]
            if not keys & words.keys():
                answers["f"] = False
        if self._given or self._polarity == "either":
            return words | self._given
        return words | {key: yes == (self._polarity == "event") for key, yes in answers.items()}

    def _not_understood(self, group: int) -> ValueError:
        column, key = self._column, self._keys[group]
        cause = f"the outcome {quoted(column.labels[group])} is not understood"
        fix = (
            "If these are codes, say what each means with --failed-value X and --survived-value Y."
        )
        if not key:
            cause = "the outcome is missing"
            fix = (
                "Fill it in. If empty cells mark survivors, pass --survived-value '' and name the "
                "rest with --failed-value X."
            )
        elif key in _ANSWERS and self._polarity == "either" and not self._given:
            cause = f"{quoted(key)} could mark a failure or a survivor in a column of this name"
        elif column.whole and not says(column.name, CODE):
            side = "survivors" if self._polarity == "censored" else "failures"
            fix = fix * (not says(column.name, TALLY)) + (
                f" If they are numbers of parts, pass --{side}-column {column}."
            )
        if len(set(self._keys)) > 2 and key and "--failed-value" in fix:
            fix += f" Name no value for an inexact age: {NO_UPDATE}"
        index = int(np.argmax(column.groups == group))
        return column.error(index, f"{cause}. The column holds {listed(column.labels)}. {fix}")

    def _check_legend(self, legend: str, meanings: dict[str, bool]) -> None:
        for text, left, right in _LEGEND.findall(plain(legend)):
            # "Failed: 0" above a table is a tally, and "failed=0" a legend.
            for code, word in [(left, right)] + [(right, left)] * ("=" in text):
                known = code in _ANSWERS and code in meanings and word in _FAILED
                if known and len(word) > 1 and meanings[code] != _FAILED[word]:
                    raise ValueError(
                        f"the log says {quoted(text)}, against the usual meaning of column "
                        f"{self._column}. Say what its values mean with --failed-value X and "
                        "--survived-value Y."
                    )
