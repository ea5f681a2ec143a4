"""Tables and strict JSON on standard output."""

import codecs
import io
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np
from tabulate import tabulate

_SPELLED = {"×": "x", "†": "+", "‡": "#", "±": "+/-", "–": "-", "—": "-", "−": "-", "∞": "inf"}


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_SPELLED.get(char) or ascii(char)[1:-1] for char in lacking), error.end


def suit_the_console() -> None:
    """Have a character that the console lacks spelled in ASCII, or else shown as its escape."""
    codecs.register_error("age_env.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="age_env.spell")


def print_json(document: Mapping[str, object]) -> None:
    """Print strict JSON: an infinite age becomes null, and NaN is an error."""
    print(json.dumps(plain_data(document), indent=2, allow_nan=False))


def plain_data(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return plain_data(asdict(value))
    if isinstance(value, np.ndarray | np.generic):
        return plain_data(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    return None if value == math.inf else value


def printable(text: str) -> str:
    """Show control characters as escapes, so that users' text cannot drive the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], style: str = "simple") -> str:
    """Lay out cells that are already text: the first column left, the others right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    align = ["left"] + ["right"] * (len(headers) - 1) if cells else None
    titles = [printable(header) for header in headers]
    return tabulate(cells, titles, tablefmt=style, disable_numparse=True, colalign=align)


def percent(fraction: float) -> str:
    return f"{fraction:z.3%}"
