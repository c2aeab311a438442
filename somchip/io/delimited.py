"""Reading and writing the rows and numbers of CSV files, as spreadsheets and people save them."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from somchip.hwmodel.errors import SomchipError
from somchip.io.files import lines_of, open_text, replacing

PADDING = " \t\r\n\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\ufeff\x1a"

# A comma comes late because it may be a decimal mark, and a space last because it may be padding.
_DELIMITERS = (";", "\t", "|", ",", " ")
_SIGNED = re.compile(r"[-+]((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)?")
# What a spreadsheet shows for a failed formula, such as #N/A or #DIV/0!, is no comment.
_COMMENT = re.compile(r"#(?!(N/[AD]|NV|[A-Z/0]+[!?])$)")
_PREAMBLE_LINES = 100

#: A line number, the cells on that line, and the delimiter between them.
TextRow = tuple[int, list[str], str]


def trimmed(cells: Iterable[str]) -> list[str]:
    """Return a row's cells without padding, and without the empty cells at its end."""
    row = [cell.strip(PADDING) for cell in cells]
    while row and not row[-1]:
        row.pop()
    return row


def read_rows(path: Path, starts_table: Callable[[list[str]], bool]) -> Iterator[TextRow]:
    """Yield the rows of a delimited text file, skipping blank rows and comments.

    The table begins at the first row for which `starts_table` is true. That row decides the
    delimiter, and the lines above it are taken for a title.
    """
    with open_text(path) as stream:
        lines = lines_of(stream)
        for skipped, line in enumerate(islice(lines, _PREAMBLE_LINES)):
            delimiter = next((mark for mark in _DELIMITERS if mark in line.strip()), ",")
            reader = csv.reader(chain([line], lines), delimiter=delimiter, skipinitialspace=True)
            try:
                (first,) = csv.reader([line], reader.dialect)
                if not starts_table(trimmed(first)):
                    continue
                for cells in map(trimmed, reader):
                    if cells and not _COMMENT.match(cells[0]):
                        yield skipped + reader.line_num, cells, delimiter
            except csv.Error as error:
                raise SomchipError(f"{path}, line {skipped + reader.line_num}: {error}.") from None
            return


def count_rows(path: Path, delimiter: str, width: int) -> int:
    """Return how many lines have at least `width` cells. This is far quicker than reading them."""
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
