"""Reading and writing the rows and numbers of CSV files, as spreadsheets and people save them."""

import csv
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from somchip.hwmodel.errors import SomchipError
from somchip.io.files import lines_of, open_text, replacing

PADDING = " \t\r\n\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\ufeff\x1a"

_SIGNED = re.compile(r"[-+]((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)?")


def trimmed(cells: Iterable[str]) -> list[str]:
    """Return a row's cells without padding, and without the empty cells at its end."""
    row = [cell.strip(PADDING) for cell in cells]
    while row and not row[-1]:
        row.pop()
    return row


def count_rows(path: Path, delimiter: str, width: int) -> int:
    """Return about how many non-blank lines have at least `width` cells.

    It only counts delimiters, even those inside quotes, which is far quicker than reading the rows.
    """
    delimiter = delimiter if len(delimiter) == 1 else " "  # runs of spaces
    with open_text(path) as stream:
        wide = (line for line in lines_of(stream) if line.count(delimiter) >= width - 1)
        return sum(bool(line.strip(f'{PADDING}"{delimiter}')) for line in wide)


def write_rows(stream: TextIO, rows: Iterable[Iterable[object]]) -> None:
    """Write CSV in which text stays text when a spreadsheet opens it."""
    csv.writer(stream, lineterminator="\n").writerows(map(_escape_formula, row) for row in rows)


def save_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """Write rows to a CSV file as `write_rows` does, whole or not at all."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        write_rows(stream, rows)


def _escape_formula(cell: object) -> object:
    """Return the cell, with an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return cell
    formula = cell.startswith(("=", "+", "-", "@", "\t", "\r")) and not _SIGNED.fullmatch(cell)
    return f"'{cell}" if formula else cell


def read_number(cell: str, delimiter: str) -> float:
    """Return the finite number in a cell, which may have a decimal point or a decimal comma."""
    if "," in cell and delimiter != ";" and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell):
        raise SomchipError(
            f"'{cell}' could have a decimal comma or a thousands separator. "
            "Write it with a decimal point, or with no separator."
        )
    try:
        number = float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise SomchipError(f"expected a number such as 1234.5, but found '{cell}'.")
    return number
