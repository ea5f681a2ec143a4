"""Reads numbers that are written with decimal points or commas, and with thousands marks.

A cell such as 1,200 is read only when other cells show what the comma is used for.
"""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from age_env._shared import Floats
from baselines.advice._logs.log import StoredNumber

Parsed = tuple[Floats, NDArray[np.uint8]]

# What a cell shows about each mark, as bits.
DECIMAL = {".": 1, ",": 2}
THOUSANDS = {".": 4, ",": 8}
UNSURE = {".": 16, ",": 32}
OTHER = {".": ",", ",": "."}
MARKS = {"point": ".", "comma": ","}

_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_UNGROUPED = re.compile(r"[+-]?(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}(?=([., ']))(?:\2\d\d)*(?:\2\d{3})+)(?:([.,])(\d*))?")
_PLAIN = {mark: re.compile(f"[0-9 |{mark}]*") for mark in ".,"}
_THREE_DECIMALS = re.compile(r"[.,][0-9]{3}(?![0-9])")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TYPOGRAPHY = _FULL_WIDTH | str.maketrans("\xa0\u202f\u2009−’", "   -'", "\ufeff\u200b")


def _parse(cell: str) -> tuple[float, int]:
    """The value (NaN if there is none) and the bits. An unsure mark is read as a decimal one."""
    if cell.isdecimal() or isinstance(cell, StoredNumber):
        return float(cell), 0
    cell = (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).strip()
    if match := _TWO_WAYS.fullmatch(cell):
        return float(cell.replace(",", ".")), UNSURE[match[1]]
    if match := _UNGROUPED.fullmatch(cell):
        return float(cell.replace(",", ".")), DECIMAL.get(match[1] or match[2], 0)
    if len(cell) < 100 and (match := _GROUPED.fullmatch(cell)):
        whole, thousands, decimal, fraction = match.groups()
        if thousands != decimal:
            value = float(f"{whole.replace(thousands, '')}.{fraction or 0}")
            return value, THOUSANDS.get(thousands, 0) | DECIMAL.get(decimal, 0)
    return math.nan, 0


def _parse_each(cells: Sequence[str]) -> Parsed:
    parsed = np.fromiter(map(_parse, cells), [("value", float), ("bits", np.uint8)], len(cells))
    return parsed["value"], parsed["bits"]


def _parse_plain(cells: Sequence[str]) -> Parsed | None:
    """The same as `_parse_each`, but faster. None unless all cells are plain and unambiguous."""
    text = "|".join(cells)
    mark = "," if "," in text else "."
    if not _PLAIN[mark].fullmatch(text) or _THREE_DECIMALS.search(text):
        return None
    if set(map(type, cells)) - {str} or text.count("|") >= len(cells):
        return None
    try:
        values = np.fromiter(map(float, text.replace(",", ".").split("|")), float)
    except ValueError:
        return None
    return values, np.array([mark in cell for cell in cells], np.uint8) * np.uint8(DECIMAL[mark])


def number_or_none(cell: str) -> float | None:
    """A first look at a cell. It takes 1,200 for 1.2, so it must not be the source of data."""
    value = _parse(cell)[0]
    return None if math.isnan(value) else value


def parse_cells(batches: Iterable[Sequence[str]]) -> Parsed:
    parsed = [_parse_plain(cells) or _parse_each(cells) for cells in batches]
    values, bits = map(np.concatenate, zip(_parse_each([]), *parsed, strict=True))
    return values, bits


def with_mark(parsed: Parsed, mark: str) -> Floats:
    values, in_thousands = parsed[0].copy(), parsed[1] == UNSURE[OTHER[mark]]
    values[in_thousands] = np.round(values[in_thousands] * 1000)
    return values
