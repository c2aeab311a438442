"""Reading one cell of a table: a number as people write it, a missing value, or text."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple
from unicodedata import normalize

import numpy as np

from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Bools, Floats, Ints
from somchip.io.delimited import PADDING

Mark = Literal[".", ","]

#: Few words mean that a label is missing, since "None", "Na" and "-" may name classes.
NO_LABEL = frozenset(("", "?", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"))

_NO_NUMBER = frozenset(
    (
        *map(str.lower, NO_LABEL),
        *("none", "missing", "n.a.", "nat", ".", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "\\n"),
        *("#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"),
    )
)
_WORDS = {
    **dict.fromkeys(("true", "yes", "y"), 1.0),
    **dict.fromkeys(("false", "no", "n"), 0.0),
    **dict.fromkeys(("inf", "+inf", "-inf", "infinity", "-infinity"), math.inf),
}
_ORNAMENT = re.compile(r"^'|[$€£¥%]|(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_ACCOUNTANTS = re.compile(r"\(([\d.,]+)\)|([\d.,]*\d)-")
_GROUPED: dict[Mark, re.Pattern[str]] = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_UNIT = re.compile(r"[-+]?[\d.,]+( ?(?:[^\W\d]|[°/]){1,8})")
_LONGEST_NUMBER = 100


class Decimals(NamedTuple):
    """What is known of a table's decimal mark. It matters only for numbers like ``1,234``.

    Attributes:
        given: The mark that the user named.
        shown: The mark that the table's other numbers use.
        likely: If neither is known, this mark is read as decimal, and the other is refused.
    """

    given: Mark | None = None
    shown: Mark | None = None
    likely: Mark = "."


def is_missing(cell: str) -> bool:
    """Return whether a cell stands for a missing number, as a blank, ``?`` or ``NA`` does."""
    return cell.lower() in _NO_NUMBER


def is_number(cell: str) -> bool:
    """Return whether a cell is a number in digits, with either decimal mark."""
    return len(cell) <= _LONGEST_NUMBER and _is_number(cell)


def value_of(cell: str) -> float:
    """Return the number in a cell, read without regard to its column, or 0 if it has none."""
    return _value(_bare(cell), ".") or 0.0


def is_word(cell: str) -> bool:
    """Return whether a cell holds something that is neither a number nor a missing value."""
    return not (is_number(cell) or is_missing(cell))


def is_plain(cell: str, mark: Mark) -> bool:
    """Return whether a cell is a number as programs write them, with this decimal mark."""
    other = "," if mark == "." else "."
    return other not in cell and bool(_NUMBER.fullmatch(cell.replace(mark, ".")))


def is_text(cell: str) -> bool:
    """Return whether a cell is a word that has no value. ``yes`` and ``5 mm`` have one."""
    return is_word(cell) and cell.lower() not in _WORDS and not _WITH_UNIT.fullmatch(cell)


def coded(cells: Sequence[str]) -> tuple[list[str], Ints]:
    """Return a column's distinct cells, and each row's index into them."""
    codes = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    rows = np.fromiter(map(codes.__getitem__, cells), np.int64, len(cells))
    return [cell.strip(PADDING) for cell in codes], rows


def decimal_mark(cells: Iterable[str]) -> Mark | None:
    """Return the decimal mark of the first cell that shows one, or None.

    ``1,234`` and ``1.234`` show none, since their mark may separate thousands.
    """
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        bare = _bare(cell)
        if not _EITHER.fullmatch(bare) and _value(bare, ".") is not None:
            last: Mark = "." if bare.rfind(".") > bare.rfind(",") else ","
            return last if bare.count(last) == 1 else ("," if last == "." else ".")
    return None


def shown_mark(columns: Iterable[Iterable[str]]) -> Mark | None:
    """Return the decimal mark that the columns show, or None if they show none or disagree."""
    marks = set(map(decimal_mark, columns)) - {None}
    return marks.pop() if len(marks) == 1 else None


def read_numbers(cells: Sequence[str], decimals: Decimals) -> tuple[Floats, Bools]:
    """Return a column's values, with NaN where there is no number, and a mask of its text cells."""
    distinct, rows = coded(cells)
    if unit := _common_unit(distinct):
        distinct = [cell if is_missing(cell) else cell.removesuffix(unit) for cell in distinct]
    mark = decimals.given or decimal_mark(distinct) or decimals.shown
    mark = mark or _assumed_mark(distinct, decimals.likely)
    if mark == "." and "_" not in "".join(distinct):
        try:
            return np.array(distinct, np.float64)[rows], np.zeros(rows.size, bool)
        except ValueError:
            pass
    values = [
        math.nan if is_missing(cell) else _WORDS.get(cell.lower(), _value(_bare(cell), mark))
        for cell in distinct
    ]
    return np.array(values, np.float64)[rows], np.array([v is None for v in values], bool)[rows]


def as_text(value: object) -> str:
    """Return a value from a workbook or an array as a cell's text. Whole numbers lose ``.0``."""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "" if value is None or value is np.ma.masked else str(value).strip(PADDING)


def quoted(text: str) -> str:
    """Return a user's text for a message: in quotes, on one line, and shortened if it is long."""
    short = text if len(text) <= 100 else f"{text[:40]}...{text[-57:]}"  # a path ends in its name
    return f"'{printable(short, 400)}'"


def printable(text: str, longest: int) -> str:
    """Return text cut to `longest` characters, with control characters spelled out."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[: longest + 1])
    return shown if len(shown) <= longest else shown[: longest - 3] + "..."


def _common_unit(cells: Iterable[str]) -> str:
    """Return the unit, such as ``mm``, that follows the number in every cell, or an
    empty string.
    """
    units = set()
    for cell in cells:
        if not is_missing(cell):
            found = _WITH_UNIT.fullmatch(cell)
            units.add(found[1] if found else "")
            if not found or len(units) > 1:
                return ""
    return "".join(units)


def _assumed_mark(cells: list[str], likely: Mark) -> Mark:
    """Return `likely` as a column's decimal mark, when no cell of the table shows one.

    A column whose other mark could be either a decimal mark or a thousands separator is refused.
    """
    other: Mark = "," if likely == "." else "."
    doubtful = [cell for cell in cells if other in cell and _EITHER.fullmatch(_bare(cell))]
    # What writes 980 for 980.000 does not write 1.200 for 1.2, so that mark divides thousands.
    grouped = any(cell.endswith("0") for cell in doubtful) and any(map(str.isdecimal, cells))
    if doubtful and not grouped:
        name = {".": "point", ",": "comma"}
        raise SomchipError(
            f"{quoted(doubtful[0])} could have a decimal {name[other]} or a thousands separator, "
            f"and no other number shows which. Add --decimal {name[other]} for the first, or "
            f"--decimal {name[likely]} for the second."
        )
    return likely


@lru_cache(maxsize=4096)
def _is_number(cell: str) -> bool:
    """Return what `is_number` does, for a cell that is not too long. Results are cached."""
    return bool(_NUMBER.fullmatch(cell)) or _value(_bare(cell), ".") is not None


def _bare(cell: str) -> str:
    """Return a cell without its currency sign, per cent sign and spaces between thousands.

    An accountant's ``(5)`` or ``5-`` becomes ``-5``. A cell too long for a number becomes empty.
    """
    if len(cell) > _LONGEST_NUMBER:
        return ""
    bare = _ORNAMENT.sub("", normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")).strip()
    negative = _ACCOUNTANTS.fullmatch(bare)
    return f"-{negative[1] or negative[2]}" if negative else bare


def _value(bare: str, mark: Mark) -> float | None:
    """Return the number in a bare cell with this decimal mark, or None if it is no number."""
    other: Mark = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(bare):
        bare = bare.replace(other, "")
    elif not _EITHER.fullmatch(bare) and _GROUPED[other].fullmatch(bare):
        bare = bare.replace(mark, "")
    bare = bare.replace(",", ".")
    return float(bare) if _NUMBER.fullmatch(bare) else None
