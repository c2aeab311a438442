"""A table's columns as they were found, before any is given a part to play."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from unicodedata import normalize

import numpy as np

from somchip.formats.delimited import PADDING
from somchip.hwmodel.errors import SomchipError, counted, suggest
from somchip.hwmodel.records import Bools, Floats, Ints
from somchip.tables.cells import (
    Decimals,
    as_text,
    coded,
    is_text,
    printable,
    quoted,
    read_numbers,
    shown_mark,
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
        """Return the index of the column with this name, ignoring case and spacing if need be, or
        None.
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
