"""What the rows of a table look like: the measure for its delimiter, its header and its notes."""

from collections import Counter
from collections.abc import Sequence
from itertools import dropwhile
from typing import NamedTuple

from somchip.tables.cells import is_missing, is_number

#: A line number and the cells on that line. A blank line has none.
Row = tuple[int, list[str]]

#: How many rows are looked at to find the layout. A title may take half of them.
SAMPLE_ROWS = 400

_JUDGED_ROWS = 24


class Body(NamedTuple):
    """A sample of a table's data rows, against which titles, headers and delimiters are judged.

    Attributes:
        rows: Some rows from well below any title.
        width: The number of cells that most of them have.
        numeric: The indices of the columns that hold mostly numbers.
        positional: Whether a short row shows which cells it lacks. With commas it does, and
            with runs of spaces it does not.
    """

    rows: list[list[str]]
    width: int
    numeric: list[int]
    positional: bool

    @classmethod
    def of(cls, sample: Sequence[Row], positional: bool) -> "Body":
        """Return the body that the lower half of a file's first rows shows."""
        rows = [cells for _, cells in sample if any(cells)]
        rows = list(dropwhile(is_hashed, rows)) or rows
        bare = [cells for cells in rows if not is_hashed(cells)]
        rows = (bare if 3 * len(bare) > len(rows) + 3 else rows)[1:] or rows
        lower = rows[(len(rows) - 1) // 2 :]
        lower = lower[:: max(len(lower) // _JUDGED_ROWS, 1)]
        counts = Counter(map(len, lower))
        width = max(counts, key=lambda width: (counts[width], width), default=0)

        def holds_numbers(index: int) -> bool:
            cells = column(lower, index) or column(rows, index)
            return 2 * sum(map(is_number, cells)) >= len(cells) > 0

        return cls(lower, width, list(filter(holds_numbers, range(width))), positional)

    def tally(self, cells: list[str]) -> tuple[int, int]:
        """Return how many numbers and how many words a row has in the numeric columns."""
        present = [cells[i] for i in self.numeric if i < len(cells) and not is_missing(cells[i])]
        numbers = sum(map(is_number, present))
        return numbers, len(present) - numbers

    def is_full(self, cells: list[str]) -> bool:
        """Return whether a row fills more cells than a title would."""
        return sum(map(bool, cells)) > self.width / 2 or (self.width == 2 and any(cells[1:]))

    def is_comment(self, cells: list[str]) -> bool:
        """Return whether a row starts with ``#`` and is not a full row of data that happens to."""
        if not is_hashed(cells):
            return False
        numbers, words = self.tally(cells)
        filled = numbers or (any(cells[1:]) if is_remark(cells) else self.width > 1)
        return len(cells) != self.width or bool(words) or not filled


def is_hashed(cells: list[str]) -> bool:
    """Return whether a row starts with ``#``.

    A spreadsheet's error such as ``#N/A`` does not count.
    """
    return bool(cells) and cells[0][:1] == "#" and not is_missing(cells[0])


def is_remark(cells: list[str]) -> bool:
    """Return whether a row starts with ``#`` and a space. Above the table, that is never data."""
    return bool(cells) and cells[0][:2] in ("#", "# ")


def column(rows: Sequence[list[str]], index: int) -> list[str]:
    """Return the cells that the rows have in one column, leaving out missing values."""
    return [cells[index] for cells in rows if index < len(cells) and not is_missing(cells[index])]
