"""A table's columns as they were found, before any is given a part to play."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any
from unicodedata import normalize

import numpy as np

from somchip.hwmodel.errors import SomchipError, counted, suggest
from somchip.hwmodel.records import Bools, Floats
from somchip.tables.cells import Mark, as_text, decimal_mark, printable, quoted, read_numbers

#: A column's name, or its number from 1.
Column = str | int
Columns = Column | Sequence[Column]

MAX_CELLS, MAX_COLUMNS = 30_000_000, 10_000
_SAMPLE_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Sheet:
    """Columns of one length, each of text or of numbers.

    Attributes:
        source: What messages call the table.
        header: The columns' names, if it has any.
        lines: Where each row stands in its file, counted from 1 in `unit`.
        notes: What was passed over in reading.
        mark: The decimal mark to assume if no cell shows one.
        label: The column that a bundled table has for its label.
    """

    source: str
    header: Sequence[str] | None
    columns: Sequence[Sequence[str] | Floats]
    lines: Sequence[int]
    unit: str = "row"
    notes: tuple[str, ...] = ()
    mark: Mark | None = None
    label: int | None = None

    def __post_init__(self) -> None:
        if not (len(self.lines) and len(self.columns)):
            raise SomchipError(f"{quoted(self.source)} has no rows of data.")

    @cached_property
    def names(self) -> tuple[str, ...]:
        """A different name for each column. One that has none is called ``column 3``."""
        names: dict[str, None] = {}
        for number, given in enumerate(self.header or [""] * len(self.columns), 1):
            name = given or f"column {number}"
            while name in names:
                name = f"{name} (column {number})"
            names[name] = None
        return tuple(names)

    def find(self, column: Column, option: str) -> int:
        """The index of the column that an option names."""
        if (index := self.named(str(column))) is not None:
            return index
        if str(column).isdecimal() and 1 <= int(column) <= len(self.names):
            return int(column) - 1
        hint = f"It has no header, so give a number from 1 to {len(self.names)}."
        if self.header:
            hint = f"{self.suggest(str(column))} A number from 1 to {len(self.names)} works too."
        raise SomchipError(f"{option} {column}: {quoted(self.source)} has no such column. {hint}")

    def named(self, name: str) -> int | None:
        """The column with this name, or the only one that has it but for case and spacing."""
        if name in self.names:
            return self.names.index(name)
        alike = [index for index, own in enumerate(self.names) if _plain(own) == _plain(name)]
        return alike[0] if len(alike) == 1 else None

    def suggest(self, name: str) -> str:
        """A sentence that offers the nearest name."""
        return suggest(name, [printable(own, 60) for own in self.names[:100]])

    def numbers(self, index: int) -> tuple[Floats, Bools]:
        """A column's values, with NaN for all that is no number, and which cells are text."""
        column = self.columns[index]
        if isinstance(column, np.ndarray):
            return column, np.zeros(column.size, bool)
        try:
            return read_numbers(column, self._usual_mark)
        except SomchipError as error:
            where = f"{self.source}, column {quoted(self.names[index])}"
            raise SomchipError(f"{where}: {error}") from None

    def texts(self, index: int) -> Sequence[str]:
        """A column's cells."""
        column = self.columns[index]
        return list(map(as_text, column.tolist())) if isinstance(column, np.ndarray) else column

    def where(self, rows: Bools) -> str:
        """``line 7``, or ``lines 7, 9, 12 and 5 more``."""
        found = np.flatnonzero(rows)
        more = f" and {found.size - 3:,} more" if found.size > 3 else ""
        listed = ", ".join(str(self.lines[row]) for row in found[:3])
        return f"{self.unit}{'s' * (found.size > 1)} {listed}{more}"

    def refuse(self, index: int, rows: Bools, advice: str) -> SomchipError:
        """The error for cells of a column that are not finite numbers."""
        cell = self.texts(index)[int(rows.argmax())]
        return SomchipError(
            f"{self.source}, {self.where(rows)}: column {quoted(self.names[index])} has "
            f"{quoted(cell)} where a finite number is due. {advice}"
        )

    @cached_property
    def _usual_mark(self) -> Mark | None:
        written = (c[:_SAMPLE_ROWS] for c in self.columns if not isinstance(c, np.ndarray))
        return decimal_mark(chain.from_iterable(written)) or self.mark


def check_size(source: str, rows: int, columns: int) -> None:
    """Refuse a table that would not fit in a laptop's memory."""
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise SomchipError(
            f"{quoted(source)} has at least {counted(rows, 'row')} of {counted(columns, 'column')}"
            f"; the limits are {MAX_CELLS:,} cells and {MAX_COLUMNS:,} columns. Use a part of it."
        )


def sheet_of(data: Any, source: str) -> Sheet:
    """A DataFrame, a structured array, or anything that makes an array of rows."""
    header = None
    if hasattr(data, "iloc") and hasattr(data, "columns"):
        if any(isinstance(name, str) for name in data.columns):
            header = [as_text(name) for name in data.columns]
        parts = [data.iloc[:, index] for index in range(data.shape[1])]
        columns = [
            part.to_numpy(np.float64, na_value=np.nan)
            if part.dtype.kind in "iuf"
            else part.to_numpy(object, na_value=None)
            for part in parts
        ]
    else:
        try:
            array = np.asarray(data)
        except ValueError:
            raise SomchipError(f"the rows of {quoted(source)} differ in length.") from None
        if array.ndim not in ((1,) if array.dtype.names else (1, 2)):
            raise SomchipError(
                f"{quoted(source)} has shape {array.shape}, but a table has rows and columns."
            )
        check_size(source, len(array), array.size // max(len(array), 1))
        header = list(array.dtype.names or ()) or None
        columns = [array[name] for name in header] if header else list(np.atleast_2d(array.T))
    return Sheet(source, header, list(map(_column, columns)), range(1, len(data) + 1))


def _column(array: Any) -> Sequence[str] | Floats:
    if array.dtype.kind in "iuf" and array.ndim == 1:
        return np.array(array, np.float64)
    return [as_text(value) for value in array]


def _plain(name: str) -> str:
    return "".join(normalize("NFKC", name).casefold().replace("_", " ").lstrip("'").split())


def column_list(columns: Columns) -> list[Column]:
    """One column or several, as a list."""
    return [columns] if isinstance(columns, str | int) else list(columns)
