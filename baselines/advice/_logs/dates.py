"""Reads dates as days. A date such as 03/04/2021 is read only when others show the order."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, time, timedelta
from functools import cache
from math import nan

import numpy as np
from dateutil.parser import parse, parserinfo

from age_env._shared import Floats

ORDERS = {"dmy": "day", "mdy": "month", "ymd": "year"}  # And what comes first in each.
_DAY_ZERO = datetime(1899, 12, 30)  # That of spreadsheets.
_CALENDAR = parserinfo()
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?)?")
_IN_FIGURES = re.compile(r"(\d{4}|\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d?)")
_MONTH, _DAY = r"[^\W\d_]{3,9}\.?", r"\d\d?(?:\.|st|nd|rd|th)?"
# dateutil takes whatever a text leaves out from a default date, so it only gets whole dates.
_IN_WORDS = re.compile(
    rf"(?:{_MONTH},? )?(?:{_DAY}[-/ ]?{_MONTH}[-/ ,]*(?:\d\d){{1,2}}|{_MONTH} {_DAY},? \d{{4}})"
)
_CLOCK = re.compile(r"\d\d?:[\d:.]+ ?(?:[AaPp][Mm])? ?(?:Z|UTC|[-+][\d:]+)?")
COMPACT = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d")


def read_dates(batches: Iterable[list[str]]) -> dict[str, Floats]:
    """The days under each order, with NaN for what is no date. Equal texts are parsed once."""
    days, share = cache(_days), cache(_share_of_day)

    def read(cells: list[str]) -> Floats:
        with suppress(ValueError):
            if all(map(_ISO.fullmatch, cells)):
                since = np.array(cells, "datetime64[s]") - np.datetime64(_DAY_ZERO, "s")
                return np.tile(since / np.timedelta64(1, "D"), (len(ORDERS), 1))
        dates, clocks = zip(*map(_day_and_clock, cells), strict=True)
        return np.transpose(list(map(days, dates))) + list(map(share, clocks))

    readings = np.hstack([np.empty((len(ORDERS), 0)), *map(read, batches)])
    return dict(zip(ORDERS, readings, strict=True))


def is_date(cell: str) -> bool:
    day = _day_and_clock(cell)[0].strip(" ,T")
    return len(day) < 40 and bool(_IN_FIGURES.fullmatch(day) or _IN_WORDS.fullmatch(day))


def _day_and_clock(cell: str) -> tuple[str, str]:
    cut = cell.find(":") - 2
    return (cell[:cut], cell[cut:]) if cut > 0 else (cell, "")


def _days(text: str) -> list[float]:
    text, day = text.strip().rstrip(" ,T"), nan
    if match := _IN_FIGURES.fullmatch(text):
        orders = ["ymd" if len(match[1]) == 4 else order for order in ORDERS]
        return [_day(dict(zip(order, match.groups(), strict=True))) for order in orders]
    if re.fullmatch(r"[1-6]\d{4}(\.\d+)?", text):
        day = float(text)
    elif _IN_WORDS.fullmatch(text) or COMPACT.fullmatch(text):
        with suppress(ValueError, OverflowError):
            date, again = (parse(text, default=each) for each in (_DAY_ZERO, datetime(2000, 1, 1)))
            day = (date - _DAY_ZERO).days if date == again else nan
    return [day] * len(ORDERS)


def _day(parts: dict[str, str]) -> float:
    try:  # Not `parse`, which swaps a month over 12 with the day.
        year = _CALENDAR.convertyear(int(parts["y"]))
        return (datetime(year, int(parts["m"]), int(parts["d"])) - _DAY_ZERO).days
    except ValueError:
        return nan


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
