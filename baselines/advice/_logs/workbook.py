"""The sheets of an .xlsx workbook, as rows of text cells."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import islice
from typing import Any

from openpyxl import load_workbook

from baselines.advice._logs.log import Row, Sheet, StoredNumber


def worksheets(content: bytes, most_bytes: int) -> list[Sheet]:
    with _damage_reported():
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
    if unpacked > most_bytes:
        raise ValueError(
            f"the workbook is too large: it unpacks to {unpacked / 1e6:,.0f} MB, and the limit is "
            f"{most_bytes / 1e6:g} MB. Save the sheet with the log as CSV."
        )

    @cache
    def book(results: bool) -> Any:
        with _damage_reported(), warnings.catch_warnings():
            # It warns of styles and extensions that it would lose on saving, and we never save.
            warnings.simplefilter("ignore", UserWarning)
            return load_workbook(io.BytesIO(content), read_only=True, data_only=results)

    names = [sheet.title for sheet in book(False).worksheets]
    return [Sheet(partial(_rows, book, name), name=name) for name in names]


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise ValueError(
            f"the file is not an .xlsx workbook, or is damaged ({type(error).__name__}). "
            "Save it again as .xlsx or CSV."
        ) from error


def _rows(book: Callable[[bool], Any], name: str) -> Iterator[Row]:
    """A formula gives its saved result, or else its own text, so that it never passes for empty."""
    results = _cells(book, name, results=True)
    behind = 0
    for cells in _cells(book, name, results=False):
        row = [_text(cell.value) for cell in cells]
        if any(cell.data_type == "f" for cell in cells):
            for column, result in enumerate(next(islice(results, behind, None))):
                if result.value is not None or result.data_type == "str":
                    row[column] = _text(result.value)
            behind = 0
        else:
            behind += 1
        yield row


def _cells(book: Callable[[bool], Any], name: str, *, results: bool) -> Iterator[Any]:
    sheet = book(results)[name]
    # Some exporters record too small a size, and the rows past it would be lost.
    sheet.reset_dimensions()
    with _damage_reported():
        yield from sheet.iter_rows()


def _text(value: object) -> str:
    if value is None:
        return ""
    return StoredNumber(value) if type(value) in (int, float) else str(value)
