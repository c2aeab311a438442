"""Reading a table from an Excel workbook."""

import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl

from somchip.hwmodel.errors import SomchipError
from somchip.io.delimited import trimmed
from somchip.io.tables.cells import Decimals, as_text, quoted
from somchip.io.tables.delimiters import NumberedRow
from somchip.io.tables.layout import TableLayout
from somchip.io.tables.sheet import Expected, Sheet, TwoReadingsError

_MAX_UNPACKED_BYTES = 2 << 30
# SyntaxError is what both XML parsers raise.
_DAMAGE = (OSError, LookupError, TypeError, ValueError, SyntaxError, EOFError, RuntimeError)


def read_workbook(path: Path, expected: Expected) -> Sheet:
    """Return the first worksheet that holds a table of numbers, with its formulas' values."""
    try:
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it would not save
            unpacked = sum(member.file_size for member in zipfile.ZipFile(stream).infolist())
            if unpacked > _MAX_UNPACKED_BYTES:
                raise SomchipError(
                    f"'{path}' unpacks to {unpacked:,} bytes; the limit is "
                    f"{_MAX_UNPACKED_BYTES:,}. Save the table alone, as CSV."
                )
            return _first_table(
                path, openpyxl.load_workbook(stream, True, data_only=True), expected
            )
    except SomchipError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error):
        raise SomchipError(
            f"'{path}' is damaged, cut off, or not an .xlsx workbook. Save the table as CSV."
        ) from None


def _first_table(path: Path, workbook: openpyxl.Workbook, expected: Expected) -> Sheet:
    """Return the only visible worksheet, or else the first that has a column of numbers."""
    pages, problems = [p for p in workbook.worksheets if p.sheet_state == "visible"], []
    for page in pages:
        page.reset_dimensions()  # some programs store wrong ones
        rows = _rows(page.iter_rows(values_only=True))
        try:
            sheet = TableLayout(str(path), "row", rows, expected).read(rows)
        except SomchipError as error:
            if isinstance(error, TwoReadingsError):
                raise
            problems.append(error)
            continue
        sheet = replace(sheet, decimals=Decimals(shown="."))
        if len(pages) == 1:
            return sheet
        if any(np.isfinite(sheet.numbers(i)[0]).mean() > 0.5 for i in range(len(sheet.names))):
            note = f"Read worksheet {quoted(page.title)}, the first of {len(pages)} with numbers."
            return replace(sheet, notes=(note, *sheet.notes))
    raise problems[0] if problems else SomchipError(f"'{path}' has no worksheet with numbers.")


def _rows(values: Iterable[Iterable[object]]) -> Iterator[NumberedRow]:
    """Yield each worksheet row's number, from 1, and its cells as text.

    Empty rows are kept, except at the top and the bottom.
    """
    done = 0
    for number, row in enumerate(values, 1):
        if cells := trimmed(map(as_text, row)):
            yield from ((empty, ["", ""]) for empty in range(done + 1, number) if done)
            yield number, cells
            done = number
