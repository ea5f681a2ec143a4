"""What a cell says of whether its part failed.

Answers (1/0, yes/no) depend on what the column asks. Words (failed, S) mean the same in any.
"""

import re
from functools import lru_cache

from baselines.advice._logs.log import Hints, listed, plain


def _meanings(true: str, false: str) -> dict[str, bool]:
    return dict.fromkeys(true.split(","), True) | dict.fromkeys(false.split(","), False)


# The foreign words are what spreadsheets in those languages write for TRUE and FALSE.
ANSWERS = _meanings(
    "1,yes,y,true,t,wahr,vrai,verdadero,vero,waar", "0,no,n,false,falsch,faux,falso,onwaar"
)
# "Replaced" and "removed" are missing on purpose: both befall failed and working parts.
FAILED = _meanings(
    "f,failed,fail,failure,broken,broke,dead,died",
    "s,c,suspended,suspension,censored,right censored,survived,survivor,running,still running,"
    "working,in service,alive,ok,good,pass,passed,not failed,no failure,planned,preventive",
)
_VOID = re.compile(r"[-–—?]*|#?n/?a|nan|nat|null|none|inf(inity)?")


def outcome_key(cell: str) -> str:
    text = plain(cell).removesuffix(".")
    if not text.isascii() and text.isdecimal() and len(text) == 1:
        return str(int(text))
    # Not 000 or 1,000, which are rather what is left of a larger number.
    match = re.fullmatch(r"(\d)(?:\.0+|,00?|[.,]0+e\+00)", text)
    return match[1] if match else text


def outcome_of(cell: str) -> bool | None:
    """Whether a cell says yes or failed, if it says either."""
    return ANSWERS.get(outcome_key(cell), FAILED.get(outcome_key(cell)))


@lru_cache(4096)
def is_void(cell: str) -> bool:
    """Whether a cell says that there is nothing to enter, as for a part that has not failed."""
    key = outcome_key(cell)
    return bool(_VOID.fullmatch(key)) or (len(key) > 1 and FAILED.get(key) is False)


def is_outcome(cell: str, hints: Hints) -> bool:
    key = outcome_key(cell)
    return outcome_of(cell) is not None or (bool(key) and key in given_meanings(hints))


def given_meanings(hints: Hints) -> dict[str, bool]:
    failed, survived = (
        set(map(outcome_key, v)) for v in (hints.failed_value, hints.survived_value)
    )
    if both := failed & survived:
        raise ValueError(
            f"--failed-value and --survived-value both name {listed(both)}. Keep one of them."
        )
    return dict.fromkeys(failed, True) | dict.fromkeys(survived, False)
