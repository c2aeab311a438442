"""The `Sheet`, a table's raw columns, which the reader of every format returns.

The user's options for reading a table, and the conversion of DataFrames and arrays, are here too.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any
from unicodedata import normalize

import numpy as np

from somchip.hwmodel.errors import SomchipError, counted, suggest
from somchip.hwmodel.records import Bools, Floats, Ints
from somchip.io.delimited import PADDING
from somchip.io.tables.cells import (
    Decimals,
    Mark,
    as_text,
    coded,
    is_text,
    printable,
    quoted,
    read_numbers,
    shown_mark,
)

#: Whether a table has a header, as a bool or as ``yes`` or ``no``; or the number of its line.
Header = bool | int | str

#: A character that no table holds, so that it divides nothing.
NO_DELIMITER = "\x1f"
DELIMITERS = {"semicolon": ";", "tab": "\t", "bar": "|", "comma": ",", "space": " "}

_DELIMITERS = {**DELIMITERS, "none": NO_DELIMITER, "\\t": "\t", "pipe": "|", "colon": ":"}
_DELIMITERS |= dict.fromkeys(("whitespace", "\\s", "\\s+"), " ")
_MARKS: dict[str, Mark] = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_ANSWERS = {"yes": True, "true": True, "no": False, "none": False, "false": False, "auto": None}


class TwoReadingsError(SomchipError):
    """A table can be read in two ways, and only the user knows which is right."""


@dataclass(frozen=True)
class Dialect:
    """The user's ``--delimiter``, ``--decimal`` and ``--header``, which overrule what is detected.

    Each is None unless it was given. `header` says whether there is one, or gives its line.
    """

    delimiter: str | None = None
    decimal: Mark | None = None
    header: bool | int | None = None

    @classmethod
    def of(cls, delimiter: str | None, decimal: str | None, header: Header | None) -> "Dialect":
        """Return the dialect for the options as typed, which may be words such as ``tab``."""
        return cls(_delimiter(delimiter), _decimal(decimal), _header(header))

    def refuse(self, source: str, kind: str, *parts: str) -> None:
        """Refuse any of the named options that was given, because this `kind` of data has no use
        for it.
        """
        if given := [f"--{part}" for part in parts if getattr(self, part)]:
            raise SomchipError(f"{quoted(source)} is {kind}. Leave out {' and '.join(given)}.")


UNSTATED = Dialect()


@dataclass(frozen=True)
class Expected:
    """What the caller knows of a table before it is opened.

    Attributes:
        several: Whether it must have more than one column.
        features: The features of the trained map that its rows are for. Then every row is
            kept, even an empty one, since each gets an answer.
        label: The column whose spelling will be needed, where 0 is the last. Knowing it saves
            reading the file again.
    """

    dialect: Dialect = UNSTATED
    several: bool = False
    features: tuple[str, ...] = ()
    label: str | int | None = None


def _delimiter(given: str | None) -> str | None:
    """Return the character that ``--delimiter`` names, or None if it was not given."""
    if given is None:
        return None
    word = str(given).lower()
    found = _DELIMITERS.get(word) or _DELIMITERS.get(word.removesuffix("s"), str(given))
    if len(found) != 1 or found.isdigit() or found in '"\r\n\0':
        raise SomchipError(
            f"--delimiter {quoted(str(given))}: give one character that is no digit or quote, or "
            f"one of {', '.join(DELIMITERS)} and none."
        )
    return found


def _decimal(given: str | None) -> Mark | None:
    """Return the mark that ``--decimal`` names, or None if it was not given."""
    if given is not None and str(given).lower() not in _MARKS:
        raise SomchipError(f"--decimal {quoted(str(given))}: give point or comma.")
    return _MARKS.get(str(given).lower())


def _header(given: Header | None) -> bool | int | None:
    """Return ``--header`` as True, False or a line number from 1; None if it was not given."""
    if given is None:
        return None
    if (word := str(given).strip().lower()) in _ANSWERS:
        return _ANSWERS[word]
    # 0 is the first line to pandas, and no header to others.
    if isinstance(given, str | Integral) and word.isdecimal() and len(word) < 12 and int(word):
        return int(word)
    raise SomchipError(
        f"--header {quoted(str(given))}: give yes, no, or the number of its line, counted from 1."
    )


#: A column's name, or its number from 1.
Column = str | int
Columns = Column | Sequence[Column]

MAX_CELLS, MAX_COLUMNS = 30_000_000, 10_000
_SAMPLE_ROWS, _GLANCE = 1000, 50


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table's raw columns, before any is chosen as a feature or as the label.

    Attributes:
        source: What messages call the table.
        header: The columns' names, if it has any.
        columns: Each is a sequence of text or an array of floats. All have the same length.
        lines: Where each row stands in its file, counted from 1 in `unit`.
        notes: Sentences about what was skipped in reading.
        label: The column that the file itself declares to be its label.
        unused: Columns that the file declares not to be features, each with the reason.
        numbered: Whether it is a DataFrame whose columns have numbers for names.
        spelling: Returns the cells of a numeric column as they were written.
        decimals: What is known of its decimal mark.
    """

    source: str
    header: Sequence[str] | None
    columns: Sequence[Sequence[str] | Floats]
    lines: Sequence[int] | Ints
    unit: str = "row"
    notes: tuple[str, ...] = ()
    decimals: Decimals = field(default_factory=Decimals)
    label: int | None = None
    unused: Mapping[int, str] = field(default_factory=dict)
    numbered: bool = False
    spelling: Callable[[int], Sequence[str]] | None = None

    def __post_init__(self) -> None:
        if not (len(self.lines) and len(self.columns)):
            raise SomchipError(f"{quoted(self.source)} has no rows of data.")

    @cached_property
    def names(self) -> tuple[str, ...]:
        """A distinct name for each column. One without a name is called, say, ``column 3``."""
        names: dict[str, None] = {}
        for number, given in enumerate(self.header or [""] * len(self.columns), 1):
            name = given or f"column {number}"
            while name in names:
                name = f"{name} (column {number})"
            names[name] = None
        return tuple(names)

    def find(self, column: Column, option: str) -> int:
        """Return the index of the column that an option names, by name or by number from 1."""
        number = str(column).removeprefix("column ") if self.numbered else str(column)
        counts = number.isdecimal() and 1 <= int(number) <= len(self.names)
        index = self.named(str(column))
        if counts and (index is None or (self.numbered and not isinstance(column, str))):
            return int(number) - 1
        if index is not None:
            return index
        hint = f"It has no header, so give a number from 1 to {len(self.names)}."
        if self.header:
            hint = f"{self.suggest(str(column))} A number from 1 to {len(self.names)} works too."
        if len(self.names) == 1:
            hint += " If it should have more than one column, add --delimiter."
        raise SomchipError(f"{option} {column}: {quoted(self.source)} has no such column. {hint}")

    def named(self, name: str) -> int | None:
        """Return the index of the column with this name, or None if no single column has it.

        Case and spacing are ignored if there is no exact match.
        """
        if name in self.names:
            return self.names.index(name)
        alike = [
            index for index, own in enumerate(self.names) if plain_name(own) == plain_name(name)
        ]
        return alike[0] if len(alike) == 1 else None

    def suggest(self, name: str) -> str:
        """Return a sentence that offers the column name nearest to this one."""
        return suggest(name, [printable(own, 60) for own in self.names[:100]])

    def numbers(self, index: int) -> tuple[Floats, Bools]:
        """Return a column's values, with NaN where there is no number, and a mask of its text
        cells.
        """
        column = self.columns[index]
        if isinstance(column, np.ndarray):
            return column, np.zeros(column.size, bool)
        try:
            return read_numbers(column, self._decimals)
        except SomchipError as error:
            where = f"{self.source}, column {quoted(self.names[index])}"
            raise SomchipError(f"{where}: {error}") from None

    def coded(self, index: int) -> tuple[list[str], Ints]:
        """Return a column's distinct cells, and each row's index into them."""
        column = self.columns[index]
        if not isinstance(column, np.ndarray):
            return coded(column)
        if self.spelling:
            return coded(self.spelling(index))
        values, rows = np.unique(column, return_inverse=True)
        return list(map(as_text, values.tolist())), rows

    def texts(self, index: int) -> list[str]:
        """Return a column's cells as text."""
        distinct, rows = self.coded(index)
        return [distinct[row] for row in rows.tolist()]

    def text_in(self, index: int) -> str | None:
        """Return a column's first word if a sample of its cells shows that it is text, or else
        None.
        """
        column = self.columns[index]
        if isinstance(column, np.ndarray) or len(column) < 4 * _GLANCE:
            return None
        seen = [cell.strip(PADDING) for cell in column[:: len(column) // _GLANCE]]
        if sum(map(is_text, seen)) < 0.8 * len(seen):
            return None
        return next(filter(is_text, (cell.strip(PADDING) for cell in column)))

    def where(self, rows: Bools) -> str:
        """Return a phrase for the masked rows, such as ``lines 7, 9, 12 and 5 more``."""
        found = np.flatnonzero(rows)
        more = f" and {found.size - 3:,} more" if found.size > 3 else ""
        listed = ", ".join(str(self.lines[row]) for row in found[:3])
        return f"{self.unit}{'s' * (found.size > 1)} {listed}{more}"

    def refuse(self, index: int, rows: Bools, advice: str) -> SomchipError:
        """Return the error for the masked cells of a column, which are not finite numbers."""
        cell = self.texts(index)[int(rows.argmax())]
        return SomchipError(
            f"{self.source}, {self.where(rows)}: column {quoted(self.names[index])} has "
            f"{quoted(cell)} where a finite number is due. {advice}"
        )

    @cached_property
    def _decimals(self) -> Decimals:
        """`decimals`, with any mark that the first rows of the text columns show."""
        written = (c[:_SAMPLE_ROWS] for c in self.columns if not isinstance(c, np.ndarray))
        return self.decimals._replace(shown=shown_mark(written) or self.decimals.shown)


def check_size(source: str, rows: int, columns: int) -> None:
    """Refuse a table that would not fit in a laptop's memory."""
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise SomchipError(
            f"{quoted(source)} has at least {counted(rows, 'row')} of {counted(columns, 'column')}"
            f"; the limits are {MAX_CELLS:,} cells and {MAX_COLUMNS:,} columns. Use a part of it."
        )


def plain_name(name: str) -> str:
    """Return a column's name without case and spacing, for comparing names loosely."""
    return "".join(normalize("NFKC", name).casefold().replace("_", " ").lstrip("'").split())


def column_list(columns: Columns) -> list[Column]:
    """Return one column or several as a list."""
    return [columns] if isinstance(columns, str | int) else list(columns)


_MASKED: Any = np.ma  # it has no type hints


def is_frame(data: Any) -> bool:
    """Return whether the data is a DataFrame, without importing pandas to ask."""
    return hasattr(data, "iloc") and hasattr(data, "columns")


def sheet_of(data: Any, source: str) -> Sheet:
    """Return a DataFrame or an array of rows as a sheet. Masked values count as missing."""
    if is_frame(data):
        return _frame(data, source)
    try:
        array = _MASKED.asarray(data)
    except (ValueError, np.ma.MaskError):
        raise SomchipError(f"the rows of {quoted(source)} differ in length.") from None
    if array.ndim not in ((1,) if array.dtype.names else (1, 2)):
        raise SomchipError(
            f"{quoted(source)} has shape {array.shape}, but a table has rows and columns."
        )
    check_size(source, len(array), array.size // max(len(array), 1))
    header = list(array.dtype.names or ()) or None
    array = _MASKED.array(np.asarray(array), mask=_MASKED.getmask(array))  # a matrix has no columns
    columns = [array[name] for name in header] if header else list(_MASKED.atleast_2d(array.T))
    return Sheet(source, header, list(map(_column, columns)), range(1, len(array) + 1))


def _frame(frame: Any, source: str) -> Sheet:
    """Return a DataFrame as a sheet. Columns that are only numbered from 0 count as unnamed."""
    check_size(source, *frame.shape)
    parts = (frame.iloc[:, index] for index in range(frame.shape[1]))
    columns = [
        part.to_numpy(np.float64, na_value=np.nan)
        if part.dtype.kind in "iuf"
        else _MASKED.array(part.to_numpy(object), mask=part.isna().to_numpy())
        for part in parts
    ]
    names = list(map(as_text, frame.columns))
    numbered = not any(isinstance(name, str) for name in frame.columns)
    unnamed = numbered and names == list(map(str, range(len(names))))
    header, lines = None if unnamed else names, range(1, len(frame) + 1)
    return Sheet(source, header, list(map(_column, columns)), lines, numbered=numbered)


def _column(array: Any) -> Sequence[str] | Floats:
    """Return a masked array as floats with NaN for gaps or, if it is not numeric, as text."""
    values, masked = np.asarray(array), _MASKED.getmaskarray(array)
    if array.dtype.kind in "iuf" and array.ndim == 1:
        return np.where(masked, np.nan, values.astype(np.float64))
    gaps = masked.tolist()
    return ["" if gap is True else as_text(value) for value, gap in zip(values, gaps, strict=True)]
