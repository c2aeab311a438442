"""Where, in rows of cells, the table is: below a title, under a header, among blanks and notes."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from somchip.hwmodel.errors import SomchipError, counted
from somchip.tables.cells import is_missing, is_number, quoted
from somchip.tables.header import (
    Row,
    column_names,
    first_data_row,
    header_row,
    is_full,
    is_remark,
    numeric_columns,
)
from somchip.tables.sheet import Sheet, check_size

#: How many rows are looked at to find the layout. A title may take half of them.
SAMPLE_ROWS = 400

_MOST_STRAY_ROWS = 3
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|mean|average", re.IGNORECASE)
_RULE = re.compile(r"[-=:+_]{3,}|")


def usual_width(rows: Sequence[list[str]]) -> int:
    """The commonest number of cells in a row; of several, the largest."""
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width))


def arrange(source: str, rows: Iterable[Row], unit: str, *, positional: bool = True) -> Sheet:
    """Find the header and the data.

    Unless cells are `positional`, a short row does not show which of them it lacks, and is refused.
    """
    blanks: list[int] = []
    filled = _without_blanks(rows, blanks)
    sample = list(islice(filled, SAMPLE_ROWS))
    if not sample:
        raise SomchipError(f"{quoted(source)} is empty.")
    body = [cells for _, cells in sample[len(sample) // 2 :]]
    width = usual_width([cells for cells in body if not is_remark(cells)] or body)
    check_size(source, len(sample), width)
    start = first_data_row(sample, width)
    heading = header_row(sample[:start], width, positional)
    header = heading and column_names(heading[1], body, width)
    width = len(header) if header else width

    hashed = sum(cells[0].startswith("#") for cells in body) > len(body) / 2
    numbered = numeric_columns([cells for _, cells in sample[start:]], 1) == [0]
    passed = [row for row in sample[:start] if row is not heading]
    data: list[Row] = []
    for row in chain(sample[start:], filled):
        line, cells = row
        repeated = heading is not None and cells == heading[1]
        if (
            repeated
            or (is_remark(cells) and not hashed)
            or _is_note(cells, width, positional, numbered)
        ):
            passed.append(row)
            continue
        if any(cells[width:]) or (len(cells) < width and not positional):
            raise SomchipError(
                f"{source}, {unit} {line}: this row has {counted(len(cells), 'cell')}, and the "
                f"table {counted(width, 'column')}. Put quotes around cells that hold the "
                "delimiter, and write ? for a missing one."
            )
        data.append(row)
        check_size(source, len(data), width)
    while data and _is_total(data):
        passed.append(data.pop())
    _check_whole(source, unit, passed, data, width)

    columns = [[c[i] if i < len(c) else "" for _, c in data] for i in range(width)]
    # A margin, or a delimiter at the end of each line, makes no column.
    used = [i for i in range(width) if any(columns[i]) or (header and header[i])] or [0]
    inside = slice(used[0], used[-1] + 1)
    lines = [line for line, _ in data]
    notes = _notes(passed, [n for n in blanks if lines and lines[0] < n < lines[-1]], unit)
    return Sheet(source, header and header[inside], columns[inside], lines, unit, notes)


def _without_blanks(rows: Iterable[Row], blanks: list[int]) -> Iterator[Row]:
    for line, cells in rows:
        if all(map(_RULE.fullmatch, cells)):
            blanks.append(line)
        else:
            yield line, cells


def _notes(passed: list[Row], blanks: list[int], unit: str) -> tuple[str, ...]:
    notes = []
    if passed:
        line, cells = min(passed)
        notes.append(
            f"Passed over {counted(len(passed), unit)} of titles, notes or totals, from "
            f"{quoted(' '.join(filter(None, cells)))} on {unit} {line}."
        )
    if blanks:
        count = counted(len(blanks), f"blank {unit}")
        notes.append(f"Passed over {count} among the data, from {unit} {blanks[0]}.")
    return tuple(notes)


def _is_note(cells: list[str], width: int, positional: bool, numbered: bool) -> bool:
    """Words on a line of their own. If rows are `numbered`, they start with a number."""
    if not positional:
        words = sum(not (is_number(cell) or is_missing(cell)) for cell in cells)
        return len(cells) != width and words > len(cells) / 2
    alone = len(cells) == 1 < width or (numbered and not is_full(cells, width))
    if not alone or is_number(cells[0]) or is_missing(cells[0]):
        return False
    return not _holds_data(cells, width)


def _holds_data(cells: list[str], width: int) -> bool:
    """Whether a line has about as many numbers as a row, however it divides them."""
    numbers = sum(map(is_number, re.split(r"[\s;,|]+", " ".join(cells))))
    return numbers >= max(width - 1, 2)


def _check_whole(source: str, unit: str, passed: list[Row], data: list[Row], width: int) -> None:
    """Refuse a table that changes its form on the way, or stops in the middle of a row."""
    lost = [line for line, cells in passed if not is_remark(cells) and _holds_data(cells, width)]
    if len(lost) > _MOST_STRAY_ROWS:
        raise SomchipError(
            f"{source}: {counted(len(lost), unit)} of numbers, from {unit} {lost[0]}, do not have "
            f"the {counted(width, 'column')} of the others. Keep one table, with one delimiter."
        )
    short = [line for line, cells in data if len(cells) < width]
    if unit == "line" and len(data) > 1 and short == [data[-1][0]]:
        raise SomchipError(
            f"{source}, line {short[0]}: the last row has {len(data[-1][1])} of {width} cells, so "
            "the file seems to be cut off. Complete that row, or remove it."
        )


def _is_total(data: list[Row]) -> bool:
    first = data[-1][1][0]
    return bool(_TOTAL.fullmatch(first)) and sum(cells[0] == first for _, cells in data) == 1
