"""Turns a file into sheets of text cells. Its content decides how, never its extension."""

import codecs
import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from baselines.advice._logs.log import Row, Sheet, StoredHours, StoredNumber

MOST_BYTES = 500_000_000
# Under two spaces, a cell may have single ones inside it.
SEPARATORS = (",", ";", "\t", "|", "  ", " ")

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKED_ENCODINGS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one locked with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF-": "a PDF document",
}


def open_sheets(path: Path) -> list[Sheet]:
    """Every worksheet of a workbook, or a text file once for each separator that it may use."""
    content = _read(path)
    if content.startswith(b"PK\x03\x04"):
        return _worksheets(content)
    for start, description in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise ValueError(f"the file is {description}. Save it as plain .xlsx or CSV.")
    rows = partial(_text_rows, content, _encoding(content))
    possible = [each for each in SEPARATORS if each in ",  " or each.encode() in content]
    return [Sheet(partial(rows, separator), separator) for separator in possible]


def _read(path: Path) -> bytes:
    try:
        if path.stat().st_size <= MOST_BYTES:
            content = io.BytesIO()
            with path.open("rb") as file:
                # A pipe reports no size, so the limit is checked again.
                while content.tell() <= MOST_BYTES:
                    if not content.write(file.read(2**16)):
                        return content.getvalue()
    except OSError as error:
        raise ValueError(
            f"cannot read the file ({error.strerror}). Pass the path of a CSV or .xlsx log."
        ) from None
    raise ValueError(
        f"the file is too large: the limit is {MOST_BYTES / 1e6:g} MB. Delete the columns that "
        "are not needed, or group equal rows with a count column."
    )


def _encoding(content: bytes) -> str:
    for marks, encoding in _MARKED_ENCODINGS.items():
        if content.startswith(marks):
            return encoding
    start = content[:1000]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4:
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        # Under another code page this garbles labels, but never digits or separators.
        return "cp1252"
    return "utf-8"


def _text_rows(content: bytes, encoding: str, separator: str) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace", newline="")
    cut: Iterator[str] = lines
    if separator == "  ":
        cut, separator = (re.sub(r"\s{2,}", "\t", line.strip()) for line in lines), "\t"
    elif separator == " ":
        cut = (line.strip().replace("\t", " ") for line in lines)
    done = 0
    try:
        for row in csv.reader(cut, delimiter=separator, skipinitialspace=True):
            yield row
            done += 1
    except csv.Error:
        raise ValueError(
            f"row {done + 1} has a cell of over {csv.field_size_limit():,} characters, as happens "
            'when a quote (") is never closed. Close the quote, or shorten the cell.'
        ) from None


def _worksheets(content: bytes) -> list[Sheet]:
    from openpyxl import load_workbook  # It takes longer to load than most logs do.

    with _damage_reported():
        archive = zipfile.ZipFile(io.BytesIO(content))
    unpacked = sum(part.file_size for part in archive.infolist())
    if unpacked > MOST_BYTES:
        raise ValueError(
            f"the workbook is too large: it unpacks to {unpacked / 1e6:,.0f} MB, and the limit is "
            f"{MOST_BYTES / 1e6:g} MB. Save the sheet with the log as CSV."
        )

    @cache
    def book(results: bool) -> Any:
        with _damage_reported():
            return load_workbook(io.BytesIO(content), read_only=True, data_only=results)

    names = [sheet.title for sheet in book(False).worksheets]
    # Programs that write formulas store 0 for each result, and ask for a calculation on loading.
    # openpyxl reports that request even where there is none.
    parts = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    stale = any(re.search(rb"fullCalcOnLoad=.(1|true)", part) for part in parts)
    unknown = (None, 0) if stale else (None,)
    return [Sheet(partial(_sheet_rows, book, name, unknown), name=name) for name in names]


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise ValueError(
            f"the file is not an .xlsx workbook, or is damaged ({type(error).__name__}). "
            "Save it again as .xlsx or CSV."
        ) from error


def _sheet_rows(book: Callable[[bool], Any], name: str, unknown: tuple[Any, ...]) -> Iterator[Row]:
    """A formula gives its saved result, or else its own text, so that it never passes for empty."""
    results = _cells(book, name, results=True)
    behind = 0
    for cells in _cells(book, name, results=False):
        row = [_text(cell.value) for cell in cells]
        if any(cell.data_type == "f" for cell in cells):
            for column, result in enumerate(next(islice(results, behind, None))):
                saved = result.value or "" if result.data_type == "str" else result.value
                if saved not in unknown:
                    row[column] = _text(saved)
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
    if isinstance(value, timedelta):
        return StoredHours(value / timedelta(hours=1))
    value = getattr(value, "text", value)  # That of an array formula.
    return StoredNumber(value) if type(value) in (int, float) else str(value)
