"""Telling a table's header, and its first row of data, from the titles above them."""

import math
import re

from somchip.tables.cells import is_missing, is_number, read_numbers

#: A line number and the cells on that line.
Row = tuple[int, list[str]]

_UNIT = re.compile(r"[(\[].*[)\]]|")


def is_remark(cells: list[str]) -> bool:
    """Whether a row is a ``#`` comment."""
    return cells[0].startswith("#") and not is_missing(cells[0])


def numeric_columns(body: list[list[str]], width: int) -> list[int]:
    """The columns that are mostly numbers."""

    def mostly_numbers(index: int) -> bool:
        cells = [c[index] for c in body if index < len(c) and not is_missing(c[index])]
        return sum(map(is_number, cells)) > len(cells) / 2

    return list(filter(mostly_numbers, range(width)))


def first_data_row(sample: list[Row], width: int) -> int:
    """The index at which the data start, or the length of the sample if there are none."""
    rows = [cells for _, cells in sample]
    numeric = numeric_columns(rows[len(rows) // 2 :], width) or numeric_columns(rows[1:], width)
    if not numeric:  # among words such as yes and no, a header is the row that none repeats
        first = next((i for i, cells in enumerate(rows) if is_full(cells, width)), 0)
        return first + (not _recurs(rows[first], rows[first + 1 :]))
    headed, start = False, None
    for index, cells in enumerate(rows):
        if is_remark(cells) and 0 in numeric:
            continue
        present = [cells[i] for i in numeric if i < len(cells)]
        numbers, full = sum(map(is_number, present)), is_full(cells, width)
        words = len(present) - numbers - sum(map(is_missing, present))
        if words:  # a row with a slip is still a row
            data = bool(numbers) if headed else _in_range(cells, rows[index + 1 :], numeric)
        else:
            data = headed or not _counts_up(present, rows) or _recurs(cells, rows[index + 1 :])
        if not data:
            headed, start = headed or full, None if full else start
        elif full and any(present):
            return index if start is None else start
        elif start is None and len(cells) > width / 2 and (headed or any(present)):
            start = index  # a row with many gaps, unless a header follows
    return len(sample) if start is None else start


def _in_range(cells: list[str], later: list[list[str]], numeric: list[int]) -> bool:
    """Whether a row's numbers are like those below it, and so not years or wavelengths."""
    alike = 0
    for index in (i for i in numeric if i < len(cells) and is_number(cells[i])):
        own, *others = read_numbers([c[index] for c in (cells, *later) if index < len(c)], ".")[0]
        known = [value for value in others if math.isfinite(value)] or [own]
        alike += 2 * min(known) - max(known) <= own <= 2 * max(known) - min(known)
    return alike > len(numeric) / 2


def _recurs(cells: list[str], later: list[list[str]]) -> bool:
    """Whether a row has a word that its column has again, as a label does and a name does not."""
    words = {(i, cell) for i, cell in enumerate(cells) if cell and not is_number(cell)}
    return any(not words.isdisjoint(enumerate(row)) for row in later)


def _counts_up(cells: list[str], rows: list[list[str]]) -> bool:
    """Whether these are 0, 1, 2, ... as pandas writes above columns that have no names."""
    names = list(filter(None, cells))
    if names != [str(number) for number in range(len(names))] or len(names) < 2:
        return False
    return len(names) > 3 or any("." in cell for row in rows for cell in row)


def is_full(cells: list[str], width: int) -> bool:
    """Whether a row has more in it than a title would."""
    filled = sum(map(bool, cells))
    return filled > width / 2 or (width == 2 and len(cells) == 2 and bool(cells[1]))


def header_row(above: list[Row], width: int, positional: bool) -> Row | None:
    """The lowest row that could name the columns, unless it looks like their units."""
    if not positional:  # where spaces divide cells, they divide a title's words too
        above = [row for row in above if len(_names(row[1], width)) in (width - 1, width)]
    full = [
        row
        for row in above
        if is_full(row[1], width) and len(row[1]) >= width - (not is_remark(row[1]))
    ]
    exact = [row for row in full if len(row[1]) == width] or full
    for row in reversed(exact):
        names = list(filter(None, row[1]))
        if len(set(names)) == len(names) and not all(map(_UNIT.fullmatch, names)):
            return row
    return exact[0] if exact else None


def _names(cells: list[str], width: int) -> list[str]:
    first, *others = (" ".join(cell.split()) for cell in cells)
    return others if first == "#" and len(cells) > width else [first.removeprefix("# "), *others]


def column_names(header: list[str], body: list[list[str]], width: int) -> list[str]:
    """A name for each column. R leaves out the first, above the names of the rows."""
    names = _names(header, width)
    distinct = len({cells[0] for cells in body}) == len(body)
    if len(names) == width - 1 and distinct and any(any(cells[width - 1 :]) for cells in body):
        return ["", *names]
    return names + [""] * (width - len(names))
