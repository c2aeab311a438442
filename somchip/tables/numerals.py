"""Whether a first row of numbers is data, or names such as years and wavelengths."""

import math
from itertools import pairwise

from somchip.tables.body import Body, column
from somchip.tables.cells import is_missing, is_number, is_word, value_of

_MANY_ROWS, _COMPARED_ROWS = 10, 50
#: With more points than this a row is a header, and with fewer it is data.
_TIE = 3


def are_names(cells: list[str], below: list[list[str]], body: Body, *, far: bool) -> bool | None:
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
    order = _order(values) if whole or values[0] else 0
    points = order if order > max(map(_order, others), default=0) else int(_scale(values))
    points += whole and _round(values) and 3 * sum(map(_round, others)) <= len(others)
    if words:  # names, or a slip
        near = sum(distance <= 1 for distance in distances)
        return True if points >= _TIE or near <= len(body.numeric) / 2 else None

    if not far and order < _TIE:
        return False
    if whole and any(not any(cell.lstrip("-").isdecimal() for cell in own) for _, own in numeric):
        points += 1 + many
    texts = [(cell, own) for cell, own in pairs if not is_number(cell) or is_word(own[-1])]
    if any(_names_it(cell, own) for cell, own in texts):
        points += 1 + many
    if distances and min(distances) > 3:
        points += 2 + (len(values) > 1 and (whole or many or (_scale(values) and len(cells) > 2)))
    elif whole and len(values) > 1:
        points += max(distances, default=0) > 3
    return None if points == _TIE else points > _TIE


def _names_it(cell: str, own: list[str]) -> bool:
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
    return all(cell in ("0", "1") or not is_number(cell) for cells in rows for cell in cells)


def _values(cells: list[str]) -> list[float]:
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


def _round(values: list[float]) -> bool:
    """Return whether all the values are years or round numbers."""
    return bool(values) and all(_is_year(v) or (v >= 100 and v % 10 == 0) for v in values)


def _scale(values: list[float]) -> bool:
    """Return whether the values rise or fall in modest steps, as wavelengths do."""
    close = all(0 < low < high <= 2.5 * low < 1e5 for low, high in pairwise(sorted(values)))
    return len(values) > 1 and close and sorted(values) in (values, values[::-1])


def _order(values: list[float]) -> int:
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
