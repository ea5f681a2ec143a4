"""Reads which parts failed.

Answers (1/0, yes/no) depend on what the column asks. Words (failed, S) mean the same in any.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from baselines.advice._logs.log import Hints, listed, plain, quoted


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
_MOST_VALUES = 1000


def _key(cell: str) -> str:
    text = plain(cell).removesuffix(".")
    if not text.isascii() and text.isdecimal() and len(text) == 1:
        return str(int(text))
    # Not 000 or 1,000, which are rather what is left of a larger number.
    match = re.fullmatch(r"(\d)(?:\.0+|,00?|[.,]0+e\+00)", text)
    return match[1] if match else text


def is_outcome(cell: str, hints: Hints) -> bool:
    key = _key(cell)
    return key in _ANSWERS or key in _FAILED or (bool(key) and key in _given(hints))


def _given(hints: Hints) -> dict[str, bool]:
    failed, survived = (set(map(_key, v)) for v in (hints.failed_value, hints.survived_value))
    if both := failed & survived:
        raise ValueError(
            f"--failed-value and --survived-value both name {listed(both)}. Keep one of them."
        )
    return dict.fromkeys(failed, True) | dict.fromkeys(survived, False)


class OutcomeColumn:
    """Collects a column batch by batch. Its values are read at the end, as F depends on them."""

    def __init__(self, name: str, polarity: str, hints: Hints) -> None:
        self.name = name
        self._polarity = polarity
        self._given = _given(hints)
        self._first_rows: dict[str, int] = {}
        self._codes: dict[str, int] = {}
        self._batches = [np.empty(0, np.int16)]

    def add(self, cells: Sequence[str], rows: Sequence[int]) -> None:
        for cell in dict.fromkeys(cells):
            if cell not in self._codes:
                if len(self._codes) == _MOST_VALUES:
                    raise ValueError(
                        f"column {quoted(self.name)} has over {_MOST_VALUES:,} different values, "
                        "so it is no outcome. Name the right one with --event-column NAME."
                    )
                self._codes[cell] = len(self._codes)
                self._first_rows[cell] = rows[cells.index(cell)]
        self._batches.append(np.fromiter(map(self._codes.get, cells), np.int16, len(cells)))

    def ends_like_a_total(self) -> bool:
        """Whether the last cell is empty, or the sum of a column of 1 and 0."""
        codes, keys = np.concatenate(self._batches), list(map(_key, self._codes))
        if len(codes) < 3:
            return False
        ones = np.array([key == "1" for key in keys])[codes[:-1]].sum()
        # Among three parts, 100, 200, 300 is too common to count as a sign.
        least_rows = 4 if ones <= 1 else 3
        last = keys[codes[-1]]
        return not last or (last == str(ones) and len(codes) >= least_rows)

    def read(self, legend: str) -> tuple[NDArray[np.bool_], list[str], list[str]]:
        """Who failed, and the values that meant failed and survived. `legend` is nearby text."""
        meanings = self._meanings()
        for cell in self._codes:
            if _key(cell) not in meanings:
                raise self._not_understood(cell)
        if not self._given:
            self._check_legend(legend, meanings)
        failed = np.array([meanings[_key(cell)] for cell in self._codes], bool)
        spelled = {_key(cell): cell.strip() for cell in reversed(self._codes)}
        values = [[spelled[k] for k in sorted(spelled) if meanings[k] == f] for f in (True, False)]
        return failed[np.concatenate(self._batches)], values[0], values[1]

    def _meanings(self) -> dict[str, bool]:
        keys = set(map(_key, self._codes))
        words, answers = dict(_FAILED), dict(_ANSWERS)
        if keys & {"t", "true"}:
            # Next to T, an F is false. With S there as well, it could be either.
            del words["f"]
            if not keys & words.keys():
                answers["f"] = False
        if self._given or self._polarity == "either":
            return words | self._given
        return words | {key: yes == (self._polarity == "event") for key, yes in answers.items()}

    def _not_understood(self, cell: str) -> ValueError:
        where = f"row {self._first_rows[cell]}, column {quoted(self.name)}"
        if not _key(cell):
            return ValueError(
                f"{where}: the outcome is missing. Fill it in or delete the row. If empty cells "
                "mark survivors, pass --survived-value '' and name the rest with --failed-value."
            )
        if _key(cell) in _ANSWERS and self._polarity == "either" and not self._given:
            cause = f"{quoted(cell)} could mark a failure or a survivor in a column of this name"
        else:
            cause = f"the outcome {quoted(cell)} is not understood"
        return ValueError(
            f"{where}: {cause}. The column holds {listed(self._codes)}. Say what each means with "
            "--failed-value X and --survived-value Y, or use a column event that holds 1 for a "
            "failure and 0 for a survivor."
        )

    def _check_legend(self, legend: str, meanings: dict[str, bool]) -> None:
        for text, left, right in _LEGEND.findall(plain(legend)):
            # "Failed: 0" above a table is a tally, and "failed=0" a legend.
            for code, word in [(left, right)] + [(right, left)] * ("=" in text):
                known = code in _ANSWERS and code in meanings and word in _FAILED
                if known and len(word) > 1 and meanings[code] != _FAILED[word]:
                    raise ValueError(
                        f"the log says {quoted(text)}, against the usual meaning of column "
                        f"{quoted(self.name)}. Say what its values mean with --failed-value X and "
                        "--survived-value Y."
                    )
