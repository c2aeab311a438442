"""Where, in rows of cells, the table is: below a title, under a header, among blanks and notes."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from somchip.hwmodel.errors import SomchipError, counted
from somchip.tables.cells import is_missing, is_number, quoted, read_numbers
from somchip.tables.sheet import Sheet, check_size

#: A line number and the cells on that line.
Row = tuple[int, list[str]]

#: How many rows are looked at to find the layout. A title may take half of them.
SAMPLE_ROWS = 400

_MOST_STRAY_ROWS = 3
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|mean|average", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|")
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
    width = usual_width([cells for cells in body if not _is_remark(cells)] or body)
    check_size(source, len(sample), width)
    start = _first_data_row(sample, width)
    above = sample[:start]
    if not positional:  # where spaces divide cells, they divide a title's words too
        above = [row for row in above if len(_names(row[1], width)) in (width - 1, width)]
    heading = _header(above, width)
    header = heading and _aligned(_names(heading[1], width), body, width)
    width = len(header) if header else width

    hashed = sum(cells[0].startswith("#") for cells in body) > len(body) / 2
    numbered = _numeric_columns([cells for _, cells in sample[start:]], 1) == [0]
    passed = [row for row in sample[:start] if row is not heading]
    data: list[Row] = []
    for row in chain(sample[start:], filled):
        line, cells = row
        repeated = heading is not None and cells == heading[1]
        if (
            repeated
            or (_is_remark(cells) and not hashed)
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


def _is_remark(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not is_missing(cells[0])


def _is_note(cells: list[str], width: int, positional: bool, numbered: bool) -> bool:
    """Words on a line of their own. If rows are `numbered`, they start with a number."""
    if not positional:
        words = sum(not (is_number(cell) or is_missing(cell)) for cell in cells)
        return len(cells) != width and words > len(cells) / 2
    alone = len(cells) == 1 < width or (numbered and not _is_full(cells, width))
    if not alone or is_number(cells[0]) or is_missing(cells[0]):
        return False
    return not _holds_data(cells, width)


def _holds_data(cells: list[str], width: int) -> bool:
    """Whether a line has about as many numbers as a row, however it divides them."""
    numbers = sum(map(is_number, re.split(r"[\s;,|]+", " ".join(cells))))
    return numbers >= max(width - 1, 2)


def _check_whole(source: str, unit: str, passed: list[Row], data: list[Row], width: int) -> None:
    """Refuse a table that changes its form on the way, or stops in the middle of a row."""
    lost = [line for line, cells in passed if not _is_remark(cells) and _holds_data(cells, width)]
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


def _numeric_columns(body: list[list[str]], width: int) -> list[int]:
    def mostly_numbers(index: int) -> bool:
        cells = [c[index] for c in body if index < len(c) and not is_missing(c[index])]
        return sum(map(is_number, cells)) > len(cells) / 2

    return list(filter(mostly_numbers, range(width)))


def _first_data_row(sample: list[Row], width: int) -> int:
    rows = [cells for _, cells in sample]
    numeric = _numeric_columns(rows[len(rows) // 2 :], width) or _numeric_columns(rows[1:], width)
    if not numeric:  # among words such as yes and no, a header is the row that none repeats
        first = next((i for i, cells in enumerate(rows) if _is_full(cells, width)), 0)
        return first + (not _recurs(rows[first], rows[first + 1 :]))
    headed, start = False, None
    for index, cells in enumerate(rows):
        if _is_remark(cells) and 0 in numeric:
            continue
        present = [cells[i] for i in numeric if i < len(cells)]
        numbers, full = sum(map(is_number, present)), _is_full(cells, width)
        words = len(present) - numbers - sum(map(is_missing, present))
        if words:  # a row with a slip is still a row
            data = bool(numbers) if headed else _in_range(cells, rows[index + 1 :], numeric)
        else:
            data = headed or not _counts(present, rows) or _recurs(cells, rows[index + 1 :])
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


def _counts(cells: list[str], rows: list[list[str]]) -> bool:
    """Whether these are 0, 1, 2, ... as pandas writes above columns that have no names."""
    names = list(filter(None, cells))
    if names != [str(number) for number in range(len(names))] or len(names) < 2:
        return False
    return len(names) > 3 or any("." in cell for row in rows for cell in row)


def _is_full(cells: list[str], width: int) -> bool:
    filled = sum(map(bool, cells))
    return filled > width / 2 or (width == 2 and len(cells) == 2 and bool(cells[1]))


def _header(above: list[Row], width: int) -> Row | None:
    """The lowest row that could name the columns, unless it looks like their units."""
    full = [
        row
        for row in above
        if _is_full(row[1], width) and len(row[1]) >= width - (not _is_remark(row[1]))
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


def _aligned(names: list[str], body: list[list[str]], width: int) -> list[str]:
    """A name for each column. R leaves out the first, above the names of the rows."""
    distinct = len({cells[0] for cells in body}) == len(body)
    if len(names) == width - 1 and distinct and any(any(cells[width - 1 :]) for cells in body):
        return ["", *names]
    return names + [""] * (width - len(names))
