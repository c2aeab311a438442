"""Tables in text files: delimited in any of the usual ways, or ARFF."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from somchip.formats.delimited import PADDING, count_rows
from somchip.formats.files import file_size, lines_of, open_text
from somchip.hwmodel.errors import SomchipError
from somchip.tables.cells import is_missing, is_number
from somchip.tables.header import Row
from somchip.tables.layout import SAMPLE_ROWS, arrange, usual_width
from somchip.tables.sheet import MAX_CELLS, Sheet, check_size

_SPACES, _GAPS, _NONE = " ", "  ", "\n"
# In order of preference. Gaps of two spaces or more leave names such as "petal width" whole.
_DELIMITERS = (";", "\t", "|", ",", _GAPS, _SPACES, _NONE)
#: Of a very wide table, only so much is looked at to find the delimiter.
_HEAD_CHARACTERS, _JUDGED_COLUMNS = 1 << 22, 200
_GAP = re.compile(r"\s{2,}|\t")
_MARKUP = re.compile(r'(?i)<[!?]|<(html|table)\b|[\[{]\s*([\[{"]|$)')
_ATTRIBUTE = re.compile(r"""(?i)@attribute\s+(?:'(.*?)'|"(.*?)"|([^\s{]+))""")


class _Fit(NamedTuple):
    """How well a delimiter makes even rows of numbers, how many it makes even, and how wide."""

    share: float
    rows: int
    width: int


def read_text(path: Path) -> Sheet:
    """Read a table, finding its encoding, its delimiter and its header."""
    with open_text(path) as stream:
        head = _head(rest := lines_of(stream))
        lines = chain(head, rest)
        first = next((line.strip() for line in head if line.strip()[:1] not in ("", "%")), "")
        if _MARKUP.match(first):
            raise SomchipError(f"'{path}' looks like HTML, XML or JSON. Save the table as CSV.")
        if first.lower().startswith("@relation"):
            sheet = _read_arff(path, lines)
        else:
            fits = {delimiter: _fit(head, delimiter) for delimiter in _DELIMITERS}
            delimiter = max(fits, key=lambda delimiter: fits[delimiter][:2])
            _check_length(path, delimiter, fits[delimiter].width)
            rows = _rows(str(path), lines, delimiter)
            sheet = arrange(str(path), rows, "line", positional=delimiter not in (_SPACES, _GAPS))
            sheet = replace(sheet, mark="," if delimiter == ";" else None)
        if stream.encoding == "cp1252":
            guess = (
                "It is not UTF-8, and was read as Windows-1252. If names look wrong, convert it."
            )
            sheet = replace(sheet, notes=(*sheet.notes, guess))
    return sheet


def _head(lines: Iterator[str]) -> list[str]:
    head, characters = [], 0
    for line in islice(lines, 2 * SAMPLE_ROWS):
        head.append(line)
        if (characters := characters + len(line)) > _HEAD_CHARACTERS:
            break
    return head


def _check_length(path: Path, delimiter: str, width: int) -> None:
    """Refuse too many cells before they are read. Some of the rows may turn out to be titles."""
    if file_size(path) > MAX_CELLS:
        check_size(str(path), max(count_rows(path, delimiter, width) - SAMPLE_ROWS, 1), width)


def _fit(lines: list[str], delimiter: str) -> _Fit:
    rows: list[list[str]] = []
    with suppress(SomchipError):  # the rows so far will do, and the real reading reports it
        rows.extend(cells for _, cells in _rows("", lines, delimiter) if any(cells))
    body = rows[len(rows) // 2 :][:50]
    if not body or ((width := usual_width(body)) == 1 and delimiter != _NONE):
        return _Fit(0, 0, 0)
    judged = range(0, width, -(-width // _JUDGED_COLUMNS))
    even = [[cells[index] for index in judged] for cells in body if len(cells) == width]
    # A little for text too, for tables that hold nothing else.
    worth = sum(1 if is_number(c) else 0.5 if is_missing(c) else 0.01 for r in even for c in r)
    share = round(worth / (len(judged) * len(body)), 6)
    return _Fit(share, sum(len(cells) == width for cells in rows), width)


def _rows(source: str, lines: Iterable[str], delimiter: str, quote: str = '"') -> Iterator[Row]:
    if delimiter in (_GAPS, _NONE):
        for number, line in enumerate(lines, 1):
            cells = _GAP.split(line.strip(PADDING)) if delimiter == _GAPS else [line]
            yield number, [cell.strip(PADDING + quote) for cell in cells]
        return
    if delimiter == _SPACES:
        lines = (line.replace("\t", " ").strip(PADDING) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, quotechar=quote, skipinitialspace=True)
    number, unclosed = 1, "a quote opens here and is not closed. Close it, or remove it."
    try:
        for cells in reader:
            # A cell may hold a few lines of prose, but not rows of the table.
            if reader.line_num > number and any(
                cell.count(delimiter) >= max(len(cells) - 1, 1) * cell.rstrip().count("\n") > 0
                and any(map(is_number, cell.partition("\n")[2].split(delimiter)))
                for cell in cells
            ):
                raise SomchipError(f"{source}, line {number}: {unclosed}")
            yield number, [cell.strip(PADDING) for cell in cells]
            number = reader.line_num + 1
    except csv.Error as error:
        problem = unclosed if reader.line_num > number else f"{error}."
        raise SomchipError(f"{source}, line {number}: {problem}") from None


def _read_arff(path: Path, lines: Iterator[str]) -> Sheet:
    source, names, start = str(path), [], 0
    for line in lines:
        start += 1
        if found := _ATTRIBUTE.match(line.strip()):
            names.append("".join(filter(None, found.groups())))
        elif line.strip().lower().startswith("@data"):
            break
    _check_length(path, ",", len(names))
    numbers, rows = [], []
    # Blank lines stand in for the header and for comments, so that lines keep their numbers.
    data = chain(["\n"] * start, ("\n" if line.lstrip()[:1] == "%" else line for line in lines))
    for number, cells in _rows(source, (line.replace('"', "'") for line in data), ",", "'"):
        if not any(cells):
            continue
        if cells[0].startswith("{"):
            raise SomchipError(f"{source}, line {number}: this is sparse ARFF. Save it as dense.")
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise SomchipError(
                f"{source}, line {number}: this row has {len(cells)} values, but {len(names)} "
                "attributes are declared."
            )
        numbers.append(number)
        rows.append(cells[: len(names)])
        check_size(source, len(rows), len(names))
    return Sheet(source, names, list(zip(*rows, strict=True)), numbers, "line", mark=".")
