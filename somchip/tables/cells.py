"""What a cell holds: a number as people write them, nothing, or text."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Literal
from unicodedata import normalize

import numpy as np

from somchip.formats.delimited import PADDING
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Bools, Floats

Mark = Literal[".", ","]

#: Few words mean that a label is missing, since "None", "Na" and "-" may name classes.
NO_LABEL = frozenset(("", "?", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"))

_NO_NUMBER = frozenset(
    (
        *map(str.lower, NO_LABEL),
        *("none", "missing", "n.a.", ".", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "\\n"),
        *("#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"),
    )
)
_WORDS = {
    **dict.fromkeys(("true", "yes", "y"), 1.0),
    **dict.fromkeys(("false", "no", "n"), 0.0),
    **dict.fromkeys(("inf", "+inf", "-inf", "infinity", "-infinity"), math.inf),
}
_ORNAMENT = re.compile(r"^'|[$€£¥%]|(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_ACCOUNTANTS = re.compile(r"\(([\d.,]+)\)|([\d.,]*\d)-")
_GROUPED: dict[Mark, re.Pattern[str]] = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_UNIT = re.compile(r"[-+]?[\d.,]+( ?(?:[^\W\d]|[°/]){1,8})")
_LONGEST_NUMBER = 100


def is_missing(cell: str) -> bool:
    """Whether a cell stands for a number that is not known."""
    return cell.lower() in _NO_NUMBER


def is_number(cell: str) -> bool:
    """Whether a cell is written in digits, with either decimal mark."""
    return _value(_bare(cell), ".") is not None


def decimal_mark(cells: Iterable[str]) -> Mark | None:
    """The mark of the first cell that shows which one it uses. ``1,234`` and ``1.234`` do not."""
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        bare = _bare(cell)
        if not _EITHER.fullmatch(bare) and _value(bare, ".") is not None:
            last: Mark = "." if bare.rfind(".") > bare.rfind(",") else ","
            return last if bare.count(last) == 1 else ("," if last == "." else ".")
    return None


def read_numbers(cells: Sequence[str], usual: Mark | None) -> tuple[Floats, Bools]:
    """A column's values, with NaN for all that is no number, and which of its cells are text.

    `usual` is the decimal mark to assume when the column itself does not show one.
    """
    distinct = dict.fromkeys(cells)
    mark = decimal_mark(distinct) or usual
    if mark != "," and "_" not in "".join(distinct):
        try:
            return np.array(cells, np.float64), np.zeros(len(cells), bool)
        except ValueError:
            pass
    unit = _common_unit(distinct)
    mark = decimal_mark(cell.removesuffix(unit) for cell in distinct) or mark if unit else mark
    known = {c: math.nan if is_missing(c) else _read(c.removesuffix(unit), mark) for c in distinct}
    values = [known[cell] for cell in cells]
    return np.array(values, np.float64), np.array([value is None for value in values], bool)


def as_text(value: object) -> str:
    """A value from a workbook or an array as a cell. Whole numbers lose their ``.0``."""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "" if value is None else str(value).strip(PADDING)


def quoted(text: str) -> str:
    """A user's text for a message: in quotes, on one line, and not too long."""
    short = text if len(text) <= 100 else f"{text[:40]}...{text[-57:]}"  # a path ends in its name
    return f"'{printable(short, 400)}'"


def printable(text: str, longest: int) -> str:
    """Text cut to a length, with control characters spelled out."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[: longest + 1])
    return shown if len(shown) <= longest else shown[: longest - 3] + "..."


def _common_unit(cells: Iterable[str]) -> str:
    """The word, such as ``mm``, that follows the number in every cell, if there is one."""
    units = set()
    for cell in cells:
        if not is_missing(cell):
            found = _WITH_UNIT.fullmatch(cell)
            units.add(found[1] if found else "")
            if not found or len(units) > 1:
                return ""
    return "".join(units)


def _read(cell: str, mark: Mark | None) -> float | None:
    bare = _bare(cell)
    if mark is None and "," in bare and _EITHER.fullmatch(bare):
        raise SomchipError(
            f"{quoted(cell)} could have a decimal comma or a thousands separator, and no other "
            "number shows which. Write it with a decimal point, or with no separator."
        )
    return _WORDS.get(cell.lower(), _value(bare, mark or "."))


def _bare(cell: str) -> str:
    """A cell less its currency, per cent sign and spaces between thousands."""
    if len(cell) > _LONGEST_NUMBER:
        return ""
    bare = _ORNAMENT.sub("", normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")).strip()
    negative = _ACCOUNTANTS.fullmatch(bare)
    return f"-{negative[1] or negative[2]}" if negative else bare


def _value(bare: str, mark: Mark) -> float | None:
    other: Mark = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(bare):
        bare = bare.replace(other, "")
    elif not _EITHER.fullmatch(bare) and _GROUPED[other].fullmatch(bare):
        bare = bare.replace(mark, "")
    bare = bare.replace(",", ".")
    return float(bare) if _NUMBER.fullmatch(bare) else None
