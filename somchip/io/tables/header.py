"""Finding a table's header and first row of data among titles, units and comments.

A header may consist of numbers, such as years, so a first row of numbers is judged too.
"""

import math
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from somchip.hwmodel.errors import SomchipError
from somchip.io.tables.cells import is_missing, is_number, is_word, quoted, value_of
from somchip.io.tables.delimiters import Body, NumberedRow, column, is_remark, starts_with_hash
from somchip.io.tables.sheet import TwoReadingsError, plain_name

_MANY_ROWS, _COMPARED_ROWS = 10, 50
#: With more points than this a row is a header, and with fewer it is data.
_TIE = 3


def numbers_are_header(
    cells: list[str], below: list[list[str]], body: Body, *, far: bool
) -> bool | None:
    """Return whether a first row of numbers is a header, such as years or wavelengths, or None on a
    tie.

    The row gets points for looking like a header and for differing from the rows below. Without
    `far`, lying far from the numbers below is not enough.
    """
    values, words = _values(cells), body.tally(cells)[1]
    if len(set(values)) < len(values) and not words:
        return False
    if set(values) <= {0, 1} and not words and (cells in below or _binary(below)):
        return False
    below = [row for row in below if row != cells][:_COMPARED_ROWS]
    pairs = [(cell, own) for i, cell in enumerate(cells) if (own := column(below, i))]
    numeric = [(cell, own) for cell, own in pairs if is_number(cell) and is_number(own[-1])]
    distances = [_distance(cell, own) for cell, own in numeric]
    whole = all(cell.isdecimal() for cell in cells if is_number(cell))
    many = len(below) >= _MANY_ROWS
    others = [_values(row) for row in below[:_MANY_ROWS]]
    order = _order_points(values) if whole or values[0] else 0
    points = (
        order
        if order > max(map(_order_points, others), default=0)
        else int(_is_graded_series(values))
    )
    points += whole and _all_round(values) and 3 * sum(map(_all_round, others)) <= len(others)
    if words:  # names, or a slip
        near = sum(distance <= 1 for distance in distances)
        return True if points >= _TIE or near <= len(body.numeric) / 2 else None

    if not far and order < _TIE:
        return False
    if whole and any(not any(cell.lstrip("-").isdecimal() for cell in own) for _, own in numeric):
        points += 1 + many
    texts = [(cell, own) for cell, own in pairs if not is_number(cell) or is_word(own[-1])]
    if any(_is_column_name(cell, own) for cell, own in texts):
        points += 1 + many
    if distances and min(distances) > 3:
        points += 2 + (
            len(values) > 1 and (whole or many or (_is_graded_series(values) and len(cells) > 2))
        )
    elif whole and len(values) > 1:
        points += max(distances, default=0) > 3
    return None if points == _TIE else points > _TIE


def _is_column_name(cell: str, own: list[str]) -> bool:
    """Return whether a cell looks like its column's name.

    It does if the column holds classes and the cell is none of them, or if it is the empty corner
    above an index.
    """
    if not cell:
        return own[:3] in (["0", "1", "2"], ["1", "2", "3"])
    return (
        is_word(own[-1])
        and not is_missing(cell)
        and cell not in own
        and 2 * len(set(own)) < len(own)
    )


def _binary(rows: list[list[str]]) -> bool:
    """Return whether every number in the rows is written as 0 or 1."""
    return all(cell in ("0", "1") or not is_number(cell) for cells in rows for cell in cells)


def _values(cells: list[str]) -> list[float]:
    """Return the numbers in the cells, leaving out cells that hold none."""
    return [value_of(cell) for cell in cells if is_number(cell)]


def _distance(cell: str, own: list[str]) -> float:
    """Return how far a number lies outside its column's range, in widths of that range."""
    values, value = _values(own), value_of(cell)
    low, high = min(values), max(values)
    # A few rows say little of a column's range.
    width = high - low if len(values) >= _MANY_ROWS and high > low else max(high, 0) - min(low, 0)
    return max(low - value, value - high, 0) / (width or 1)


def _is_year(value: float) -> bool:
    return value.is_integer() and 1800 <= value <= 2100


def _all_round(values: list[float]) -> bool:
    """Return whether all the values are years or round numbers."""
    return bool(values) and all(_is_year(v) or (v >= 100 and v % 10 == 0) for v in values)


def _is_graded_series(values: list[float]) -> bool:
    """Return whether the values rise or fall in modest steps, as wavelengths do."""
    close = all(0 < low < high <= 2.5 * low < 1e5 for low, high in pairwise(sorted(values)))
    return len(values) > 1 and close and sorted(values) in (values, values[::-1])


def _order_points(values: list[float]) -> int:
    """Return 0 to 4 points for how unlikely it is that data would be in this order."""
    steps = [later - earlier for earlier, later in pairwise(values)]
    if not values or not (all(step > 0 for step in steps) or all(step < 0 for step in steps)):
        return 0
    if values == list(range(len(values))):  # as pandas writes above columns that have no names
        return {1: 2, 2: 3, 3: 3}.get(len(values), 4)
    if steps and all(map(_is_year, values)) and max(map(abs, steps)) <= 10:
        return 4
    even = len(steps) > 1 and all(math.isclose(step, steps[0]) for step in steps)
    if len(values) > 7 or (even and len(values) > 3):
        return 3
    return 2 if even and abs(steps[0]) > 1 else 0


_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%°‰$€£].{0,2}|\S{1,6}/\S{1,6}|"
    r"[pnuµμmcdhkMG]?(m|g|s|l|L|Hz|V|A|W|Wh|J|N|Pa|K|mol|bar|B|[Oo]hm|Ω)(\^?-?[123]|[²³])?|"
    r"(?i:deg ?[cf]?|rad|sec|min|h|hr|yr|ppm|ppb|psi|rpm|mph|mmhg|bpm|kcal|in|ft|lb|oz|usd|eur|"
    r"(second|minute|hour|day|week|month|year|degree|gram|count|unit)s|percent|a\.u\.)"
)
_DIGITS = re.compile(r"[-+]?\d[\d.,]*")


class Top(NamedTuple):
    """The header row, if there is one, and the index of the first row of data."""

    heading: NumberedRow | None
    start: int


def find_top(
    where: str,
    sample: list[NumberedRow],
    body: Body,
    given: bool | int | None,
    wanted: Sequence[str],
) -> Top:
    """Return the header and the start of the data, found among a table's first rows.

    Args:
        where: The table's name and the word for its lines, for messages.
        given: Whether there is a header, or its line, if the user said so.
        wanted: The names that a header would have, where they are known.
    """
    rows = [cells for _, cells in sample]
    full = (
        i for i, cells in enumerate(rows) if body.is_full(cells) and not _is_comment(cells, body)
    )
    at = None if given is False else _named(where, sample, given, wanted)
    if at is None and (given is False or not body.numeric):
        first = next(full, next(i for i, cells in enumerate(rows) if any(cells)))
        if given is False or (not given and _recurs(rows[first], rows[first + 1 :], _shape)):
            return Top(None, _with_gaps(rows, first, body))
        at = first
    elif at is None:
        at, first = _search(where, sample, body, bool(given), wanted)
        if at is None:
            return Top(None, _with_gaps(rows, first, body))
    start = at + 1
    for index, cells in enumerate(rows[start:], start):
        numbers, words = body.tally(cells)
        if words and (_are_units(cells) if numbers else _is_aside(cells, rows[index:], wanted)):
            start = index + 1
        elif any(cells) and not body.is_comment(cells):
            break
    return Top(sample[at], start)


def column_names(header: list[str], body: Body) -> list[str]:
    """Return a name, which may be empty, for each column.

    R writes no name above its column of row names, so a header one cell short is shifted.
    """
    names, firsts = _names(header, body.width), column(body.rows, 0)
    rownames = len(set(firsts)) == len(body.rows) and not any(
        is_number(cell) and not cell.isdecimal() for cell in firsts
    )
    if len(names) == body.width - 1 and rownames and any(any(c[len(names) :]) for c in body.rows):
        return ["", *names]
    return names + [""] * (body.width - len(names))


def _named(
    where: str, sample: list[NumberedRow], given: int | None, wanted: Sequence[str]
) -> int | None:
    """Return the index of the row that ``--header`` names or that has all the wanted names, or
    None.
    """
    if given is not None and given is not True:
        if sample[0][0] != given or not any(sample[0][1]):
            raise SomchipError(f"{where} {given}: --header names it, but it is empty.")
        return 0
    names = set(map(plain_name, wanted))
    for index, (_, cells) in enumerate(sample if names else ()):
        if names <= set(map(plain_name, cells)):
            return index
        if all(map(is_number, cells)) and len(cells) >= max(len(names), 2):
            break
    return None


def _search(
    where: str, sample: list[NumberedRow], body: Body, headed: bool, wanted: Sequence[str]
) -> tuple[int | None, int]:
    """Return the index of the header or None, and the index of the first full row of numbers."""
    rows = [cells for _, cells in sample]
    for first, cells in enumerate(rows):
        numbers, words = body.tally(cells)
        fits = body.is_full(cells) and (body.positional or len(cells) == body.width)
        if not (numbers and fits) or _is_comment(cells, body) or (words and _are_units(cells)):
            continue
        at, below = _heading(rows[:first], rows[first:], body), rows[first + 1 :]
        if at is not None and _distinct(rows[at][1:]) and any(rows[at + 1]):
            return at, first
        below = list(filter(body.is_full, below))
        # New rows for a trained map may well lie far from each other.
        far = not wanted or any(map(is_number, wanted))
        named = not _recurs(cells, below) and numbers_are_header(cells, below, body, far=far)
        if named is None and at is None and not headed:
            raise TwoReadingsError(
                f"{where} {sample[first][0]}: {quoted(' '.join(cells))} could be the header or a "
                "row of data. Add --header yes or --header no."
            )
        if not (named or (headed and at is None)):
            return at, first
        if not words:
            return first, first
    return _heading(rows, [], body), len(rows)


def _heading(above: list[list[str]], data: list[list[str]], body: Body) -> int | None:
    """Return the index of the header among the rows `above` the data, or None.

    Of the last block of rows of words, the header is the one with the most distinct names. A row of
    group titles repeats its names, and a row of units has gaps.
    """
    could = [
        index
        for index, cells in enumerate(above)
        if body.is_full(cells)
        and body.tally(cells)[1]
        and len(_names(cells, body.width)) >= body.width - (not starts_with_hash(cells))
        and (body.positional or len(_names(cells, body.width)) <= body.width)
    ]
    could = [i for i in could if len(_names(above[i], body.width)) == body.width] or could
    could = [i for i in could if not starts_with_hash(above[i])] or could
    # A first row of data may have a slip where its only number is due, but its labels come again.
    fresh = [i for i in could if not _recurs(above[i], data)]
    could = could if all(_are_units(above[i]) for i in fresh) else fresh
    block = [index for below, index in enumerate(reversed(could)) if index + below == could[-1]]

    def named(index: int) -> float:
        """Return a row's score as a header: its distinct names, less a half if they are units."""
        corner = 0 in body.numeric and not above[index][0]  # an index needs no name
        return len(set(above[index]) - {"", "-"}) + corner - 0.5 * _are_units(above[index])

    return max(block, key=named, default=None)


def _with_gaps(rows: list[list[str]], first: int, body: Body) -> int:
    """Return the index of the row at which a table without a header starts.

    Rows with gaps may precede the `first` full one.
    """
    start = first
    for index in reversed(range(first)):
        cells, (numbers, words) = rows[index], body.tally(rows[index])
        if not any(cells) or _is_comment(cells, body):
            continue
        title = is_word(cells[0]) and not any(cells[1:]) and not _recurs(cells, rows[first:])
        if (
            words
            or title
            or len(cells) <= body.width / 2
            or (len(cells) < body.width > numbers + 1)
        ):
            return start
        start = index
    return max((i + 1 for i in range(start) if _is_comment(rows[i], body)), default=0)


def _is_comment(cells: list[str], body: Body) -> bool:
    """Return whether a row is a comment by `Body.is_comment`, or a ``# `` remark.

    Where cells have fixed places, a lone ``#`` as the first cell may be a column's name.
    """
    return body.is_comment(cells) or (is_remark(cells) and (cells[0] != "#" or not body.positional))


def _is_aside(cells: list[str], rows: list[list[str]], wanted: Sequence[str]) -> bool:
    """Return whether a row of words under the header describes the columns, as units do."""
    return _are_units(cells) or not (wanted or _recurs(cells, rows[1:]))


def _are_units(cells: list[str]) -> bool:
    """Return whether at least half of a row's cells are units, such as ``mm`` or ``[kg]``."""
    filled = [cell for cell in cells if not is_missing(cell) and cell != "1"]
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in filled)
    return 2 * units >= len(filled) > 0 and not any(map(is_number, filled))


def _distinct(names: list[str]) -> bool:
    """Return whether the names all differ, and none is empty or a dash."""
    return len(set(names) - {"", "-"}) == len(names)


def _shape(cell: str) -> str:
    """Return a cell with each number in it replaced by 0, so that ``A12`` matches ``A7``."""
    return _DIGITS.sub("0", cell)


def _recurs(cells: list[str], later: list[list[str]], key: Callable[[str], str] = str) -> bool:
    """Return whether a word of this row comes again lower in its column.

    A class label does, and a column's name does not.
    """
    words = {(i, key(cell)) for i, cell in enumerate(cells) if is_word(cell)}
    others = (row for row in later if row != cells or key is _shape)
    return any(i < len(row) and key(row[i]) == word for row in others for i, word in words)


def _names(cells: list[str], width: int) -> list[str]:
    """Return a header's cells with their spacing tidied, and without a leading ``#``."""
    first, *others = (" ".join(cell.split()) for cell in cells)
    return others if first == "#" and len(cells) > width else [first.removeprefix("# "), *others]
