"""Reads dates as days. A date such as 03/04/2021 is read only when others show the order."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, time, timedelta
from functools import lru_cache
from itertools import count
from math import nan

import numpy as np
from dateutil.parser import parse, parserinfo

from age_env._shared import Floats
from baselines.advice._logs.log import Row

ORDERS = ("dmy", "mdy", "ymd")
_DAY_ZERO = datetime(1899, 12, 30)  # That of spreadsheets.
_CALENDAR = parserinfo()
_IN_FIGURES = re.compile(r"(\d{4}|\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d?)")
_MONTH, _DAY = r"[^\W\d_]{3,9}\.?", r"\d\d?(?:\.|st|nd|rd|th)?"
# dateutil takes whatever a text leaves out from a default date, so it only gets whole dates.
_IN_WORDS = re.compile(
    rf"(?:{_MONTH},? )?(?:{_DAY}[-/ ]?{_MONTH}[-/ ,]*(?:\d\d){{1,2}}|{_MONTH} {_DAY},? \d{{4}})"
)
_CLOCK = re.compile(r"\d\d?:[\d:.]+ ?(?:[AaPp][Mm])? ?(?:Z|UTC|[-+][\d:]+)?")
COMPACT = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d")


def is_date(cell: str) -> bool:
    day = cell[: max(cell.find(":") - 2, 0) or None].strip(" ,T")
    return len(day) < 40 and bool(_IN_FIGURES.fullmatch(day) or _IN_WORDS.fullmatch(day))


def _day(text: str, order: str) -> float:
    text = text.strip().rstrip(" ,T")
    if re.fullmatch(r"[1-6]\d{4}(\.\d+)?", text):
        return float(text)
    with suppress(ValueError, OverflowError):
        if match := _IN_FIGURES.fullmatch(text):
            parts = dict(zip("ymd" if len(match[1]) == 4 else order, match.groups(), strict=True))
            year = _CALENDAR.convertyear(int(parts["y"]))
            # Not `parse`, which swaps a month over 12 with the day.
            return (datetime(year, int(parts["m"]), int(parts["d"])) - _DAY_ZERO).days
        if _IN_WORDS.fullmatch(text) or COMPACT.fullmatch(text):
            return _spelled_day(text)
    return nan


@lru_cache(2**15)
def _spelled_day(text: str) -> float:
    date, again = (parse(text, default=day) for day in (_DAY_ZERO, datetime(2000, 1, 1)))
    return (date - _DAY_ZERO).days if date == again else nan


def _share_of_day(text: str) -> float:
    if not _CLOCK.fullmatch(text := text.strip()):
        return nan if text else 0
    try:
        clock = time.fromisoformat(text)
    except ValueError:
        try:
            clock = parse(text).timetz()
        except (ValueError, OverflowError):
            return nan
    since = timedelta(hours=clock.hour, minutes=clock.minute, seconds=clock.second)
    return (since - (clock.utcoffset() or timedelta())) / timedelta(days=1)


def read_dates(batches: Iterable[Row], orders: Iterable[str]) -> dict[str, Floats]:
    """The days under each order, with NaN for what is no date. Equal texts are parsed once."""
    days: dict[str, int] = defaultdict(count().__next__)
    clocks: dict[str, int] = defaultdict(count().__next__)
    day_codes, clock_codes = [np.empty(0, int)], [np.empty(0, int)]
    for cells in batches:
        cuts = [(cell, cell.find(":") - 2 if ":" in cell else len(cell)) for cell in cells]
        day_codes.append(np.array([days[cell[:cut]] for cell, cut in cuts]))
        clock_codes.append(np.array([clocks[cell[cut:]] for cell, cut in cuts]))
    shares = np.array(list(map(_share_of_day, clocks)))[np.concatenate(clock_codes)]
    codes = np.concatenate(day_codes)
    return {each: np.array([_day(day, each) for day in days])[codes] + shares for each in orders}
