"""Separating a table's rows of data from the titles, notes, totals and blank lines around them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.records import Floats, Ints
from somchip.io.tables.cells import is_number, is_word, quoted
from somchip.io.tables.delimiters import SAMPLE_ROWS, Body, NumberedRow, starts_with_hash
from somchip.io.tables.header import column_names, find_top
from somchip.io.tables.sheet import Expected, Sheet, check_size

_MOST_STRAY_ROWS = 3
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|mean|average", re.IGNORECASE)
_RULE = re.compile(r"[-=:+_]{3,}|")


class RaggedError(SomchipError):
    """A row has more cells or fewer than its table can take."""


class TableLayout:
    """Finds a table's header and width from its first rows, and then sorts data from other lines.

    It remembers the titles, notes, totals and blank lines that it skips, to tell the user.

    Attributes:
        sample: Those of the first rows that stand below the header.
        repeated: The header as it would appear again where two files were joined.
        margin: The number of empty columns on the left that were left out.
    """

    def __init__(
        self,
        source: str,
        unit: str,
        rows: Iterator[NumberedRow],
        expected: Expected,
        positional: bool = True,
    ) -> None:
        self.source, self.unit, self._every_row = source, unit, bool(expected.features)
        self._passed: list[NumberedRow] = []
        self._blanks: list[int] = []
        self.margin = 0
        given = expected.dialect.header
        self._guessed = given is None and not expected.features
        sample = _sample(rows, 0 if given is None or given is True else given)
        if not any(any(cells) for _, cells in sample):
            past = f" from {unit} {given}, which --header names" * (
                not isinstance(given, bool | None)
            )
            raise SomchipError(f"{quoted(source)} is empty{past}.")
        check_size(source, 1, max(len(cells) for _, cells in sample))
        self.body = Body.of(sample, positional)
        heading, start = find_top(f"{source}, {unit}", sample, self.body, given, expected.features)
        self.header = heading and column_names(heading[1], self.body)
        self.width = len(self.header) if self.header else self.body.width
        self.sample, self._heading = sample[start:], heading
        self._passed += (row for row in sample[:start] if row is not heading and any(row[1]))
        # Names such as 0 and 1 may come again as data.
        repeatable = heading and any(is_word(name) or len(name) > 2 for name in heading[1])
        self.repeated = heading[1] if heading and repeatable else None

    def read(self, rest: Iterable[NumberedRow]) -> Sheet:
        """Return the table, made of the sample and the `rest` of its rows."""
        lines, rows, short = [], [], []
        for line, cells in self.sift(chain(self.sample, rest)):
            if len(cells) < self.width and any(cells):
                short.append((line, len(cells)))
            lines.append(line)
            rows.append(cells + [""] * (self.width - len(cells)))
            check_size(self.source, len(rows), self.width)
        columns = [[cells[index] for cells in rows] for index in range(self.width)]
        sheet = self.sheet(columns, np.array(lines, np.int64))
        if self.unit == "line" and len(lines) > 1 and short and short[0][0] == sheet.lines[-1]:
            raise RaggedError(
                f"{self.source}, line {short[0][0]}: the last row has {short[0][1]} of "
                f"{self.width} cells, so the file seems to be cut off. Complete that row, or "
                "remove it."
            )
        return sheet

    def sift(self, rows: Iterable[NumberedRow], *, followed: bool = False) -> Iterator[NumberedRow]:
        """Yield the rows that are data. `followed` says that more rows come after these."""
        held: list[
            NumberedRow
        ] = []  # these are rows that get an answer, unless nothing follows them
        for row in rows:
            line, cells = row
            if all(map(_RULE.fullmatch, cells)):
                if self._every_row and not any(cells) and len(cells) > (self.width > 1):
                    yield from self._released(held, row)
                elif self._every_row and not cells and self.width == 1:
                    held.append(row)
                else:
                    self._blanks.append(line)
            elif cells == self.repeated or self.body.is_comment(cells):
                self._passed.append(row)
            elif self._is_note(cells):
                (held if self._every_row and len(cells) == self.width else self._passed).append(row)
            elif any(cells[self.width :]) or (len(cells) < self.width and not self.body.positional):
                raise RaggedError(
                    f"{self.source}, {self.unit} {line}: this row has {counted(len(cells), 'cell')}"
                    f", and the table {counted(self.width, 'column')}. Put quotes around cells "
                    "that hold the delimiter, and write ? for a missing one. If it is the columns "
                    "that are wrong, add --delimiter or --header."
                )
            else:
                yield from self._released(held, row)
        if followed:
            yield from held
        else:
            self._passed += (row for row in held if row[1])

    def sheet(self, columns: Sequence[Sequence[str] | Floats], lines: Ints) -> Sheet:
        """Return the sifted columns as a sheet, without rows of totals and empty margins."""
        first = columns[0]
        while len(first) and isinstance(last := first[-1], str) and _TOTAL.fullmatch(last.strip()):
            if first.count(last) > 1:  # type: ignore[union-attr]
                break
            self._passed.append((int(lines[-1]), [last]))
            columns, lines = [column[:-1] for column in columns], lines[:-1]
            first = columns[0]
        lost = [
            n
            for n, cells in self._passed
            if not starts_with_hash(cells) and self._holds_data(cells)
        ]
        if len(lost) > _MOST_STRAY_ROWS:
            raise RaggedError(
                f"{self.source}: {counted(len(lost), self.unit)} of numbers, from {self.unit} "
                f"{lost[0]}, do not have the {counted(self.width, 'column')} of the others. Keep "
                "one table, with one delimiter, or name the line of its header with --header."
            )
        names = self.header or [""] * self.width
        used = [i for i, c in enumerate(columns) if names[i] or isinstance(c, np.ndarray) or any(c)]
        inside = slice(used[0], used[-1] + 1) if used else slice(0, None)
        self.margin, header = inside.start, self.header and self.header[inside]
        return Sheet(self.source, header, columns[inside], lines, self.unit, self._notes(lines))

    @staticmethod
    def _released(held: list[NumberedRow], row: NumberedRow) -> list[NumberedRow]:
        """Return the rows that were held back, followed by this one, and empty `held`."""
        rows = [*held, row]
        held.clear()
        return rows

    def _is_note(self, cells: list[str]) -> bool:
        """Return whether a row is a note: words alone on a line, or where a number
        should start it.
        """
        if not self.body.positional:
            return len(cells) != self.width and sum(map(is_word, cells)) > len(cells) / 2
        alone = len(cells) == 1 < self.width or self.body.numeric[:1] == [0]
        alone = alone and is_word(cells[0]) and not self.body.is_full(cells)
        return alone and not self._holds_data(cells)

    def _holds_data(self, cells: list[str]) -> bool:
        """Return whether a line has about as many numbers as a row, however they are separated."""
        numbers = sum(map(is_number, re.split(r"[\s;,|]+", " ".join(cells))))
        return cells != self.repeated and numbers >= max(self.width - 1, 2)

    def _notes(self, lines: Ints) -> tuple[str, ...]:
        """Return sentences that tell the user what was guessed and what was skipped."""
        notes, unit = [], self.unit
        numerals = self._heading and self.body.numeric and not self.body.tally(self._heading[1])[1]
        if self._heading and numerals and self._guessed:
            notes.append(
                f"Took the numbers on {unit} {self._heading[0]} for the header. If they are data, "
                "add --header no."
            )
        if self._passed:
            line, cells = min(self._passed)
            notes.append(
                f"Passed over {counted(len(self._passed), unit)} of titles, notes or totals, from "
                f"{quoted(' '.join(filter(None, cells)))} on {unit} {line}."
            )
        if blanks := [line for line in self._blanks if lines.size and lines[0] < line < lines[-1]]:
            count = counted(len(blanks), f"blank {unit}")
            notes.append(f"Passed over {count} among the data, from {unit} {blanks[0]}.")
        return tuple(notes)


def _sample(rows: Iterator[NumberedRow], first: int) -> list[NumberedRow]:
    """Return the numbered rows from line `first` on, until `SAMPLE_ROWS` have been counted.

    Blank rows and leading comments are included but not counted. A ruled line becomes a blank row.
    """
    sample, counted_rows = [], 0
    for line, cells in rows:
        if line >= first:
            rule = any(cells) and cells[-1][:1] in "-=:+_" and all(map(_RULE.fullmatch, cells))
            sample.append((line, [] if rule else cells))
            counted_rows += any(cells) and bool(counted_rows or not starts_with_hash(cells))
        if counted_rows == SAMPLE_ROWS:
            break
    return sample
