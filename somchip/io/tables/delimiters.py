"""Finding the delimiter of a text table, and splitting its lines into cells.

Each candidate is tried on the first lines. The one that gives the most even rows of numbers, under
a header of the same width, wins.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, dropwhile, islice
from pathlib import Path
from typing import NamedTuple

from somchip.hwmodel.errors import SomchipError
from somchip.io.delimited import PADDING, trimmed
from somchip.io.files import lines_of, open_text
from somchip.io.tables.cells import is_missing, is_number, quoted
from somchip.io.tables.sheet import DELIMITERS, NO_DELIMITER, TwoReadingsError

#: A line number and the cells on that line. A blank line has none.
NumberedRow = tuple[int, list[str]]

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
    def of(cls, sample: Sequence[NumberedRow], positional: bool) -> "Body":
        """Return the body that the lower half of a file's first rows shows."""
        rows = [cells for _, cells in sample if any(cells)]
        rows = list(dropwhile(starts_with_hash, rows)) or rows
        bare = [cells for cells in rows if not starts_with_hash(cells)]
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
        """Return whether a row fills more than half of the table's columns, as a title would not.

        In a table of two columns, any cell after the first is enough.
        """
        return sum(map(bool, cells)) > self.width / 2 or (self.width == 2 and any(cells[1:]))

    def is_comment(self, cells: list[str]) -> bool:
        """Return whether a row starts with ``#`` and is not a full row of data that happens to."""
        if not starts_with_hash(cells):
            return False
        numbers, words = self.tally(cells)
        filled = numbers or (any(cells[1:]) if is_remark(cells) else self.width > 1)
        return len(cells) != self.width or bool(words) or not filled


def starts_with_hash(cells: list[str]) -> bool:
    """Return whether a row starts with ``#``.

    A spreadsheet's error such as ``#N/A`` does not count.
    """
    return bool(cells) and cells[0][:1] == "#" and not is_missing(cells[0])


def is_remark(cells: list[str]) -> bool:
    """Return whether a row's first cell is a lone ``#``, or starts with ``#`` and a space.

    Above the table, such a row is never data.
    """
    return bool(cells) and cells[0][:2] in ("#", "# ")


def column(rows: Sequence[list[str]], index: int) -> list[str]:
    """Return the cells that the rows have in one column, leaving out missing values."""
    return [cells[index] for cells in rows if index < len(cells) and not is_missing(cells[index])]


#: Cells may be divided by gaps of two spaces or more, which leave "petal width" whole; by any run
#: of spaces; or by one space each, so that a cell can be empty.
GAPS, RUNS, SPACE = "  ", r"\s+", " "

# In order of preference. A comma comes late because it may be a decimal mark.
_CANDIDATES = (";", "\t", "|", ",", GAPS, RUNS, SPACE, ":", "~", "^", NO_DELIMITER)
_JUDGED_COLUMNS = 200
_GAP = re.compile(r"\s{2,}|\t")
_TIME = re.compile(r"(?<![\d.])\d\d?:[0-5]\d(?!\d)")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,(\d+)([eE][-+]?\d+)?")


class Splitter(NamedTuple):
    """A delimiter, a quote and an escape character, with which lines are split into cells."""

    delimiter: str
    quote: str = '"'
    escape: str | None = None

    @classmethod
    def of(cls, delimiter: str, text: str) -> "Splitter":
        """Return the splitter for a delimiter, with the quotes and escapes that the text uses."""
        mark = re.escape(SPACE if delimiter in (GAPS, RUNS) else delimiter)
        quote, escape = '"', None
        if "'" in text:
            opening = rf"(?<![^{mark}\n].)"
            rest, cells = re.subn(rf"'{opening}(?:[^'\\]|''|\\.)*'(?![^{mark}\n])", "", text)
            quote = "'" if cells and not re.search(rf"['\"]{opening}", rest) else quote
        if "\\" in text:
            rest, escapes = re.subn(rf"\\[{mark}\"'\n]", "", text.replace("\\\\", ""))
            escape = "\\" if escapes and "\\" not in rest else None
        return cls(delimiter, quote, escape)

    @property
    def positional(self) -> bool:
        """Whether a short row shows which cells it lacks."""
        return self.delimiter not in (GAPS, RUNS, SPACE)

    def rows(self, source: str, lines: Iterable[str], first: int = 1) -> Iterator[NumberedRow]:
        """Yield the line number and the cells of each row.

        The first line has the number `first`.
        """
        delimiter, quote, escape = self
        if delimiter == GAPS:
            for number, line in enumerate(lines, first):
                cells = _GAP.split(line.strip(PADDING)) if line.strip(PADDING) else []
                yield number, [cell.strip(PADDING + quote) for cell in cells]
            return
        skip = delimiter != SPACE
        if delimiter == RUNS:
            delimiter, lines = (
                SPACE,
                (line.replace("\t", " ").strip(PADDING) + "\n" for line in lines),
            )
        reader = csv.reader(
            lines, delimiter=delimiter, quotechar=quote, escapechar=escape, skipinitialspace=skip
        )
        done, unclosed = 0, "a quote opens here and is not closed. Close it, or remove it."
        try:
            for cells in reader:
                # A cell may hold a few lines of prose, but not rows of the table.
                if reader.line_num > done + 1 and any(
                    cell.count(delimiter) >= max(len(cells) - 1, 1) * cell.rstrip().count("\n") > 0
                    and any(map(is_number, cell.partition("\n")[2].split(delimiter)))
                    for cell in cells
                ):
                    raise SomchipError(f"{source}, line {first + done}: {unclosed}")
                yield first + done, [cell.strip(PADDING) for cell in cells]
                done = reader.line_num
        except csv.Error as error:
            problem = unclosed if reader.line_num > done + 1 else f"{error}."
            raise SomchipError(f"{source}, line {first + done}: {problem}") from None


class _Fit(NamedTuple):
    """How well one splitter suits a table.

    Attributes:
        even: The share of the body's rows that have the usual width.
        share: `even` times the share of their cells that are numbers. The highest wins.
        headed: Whether a row of words above the body has the same width.
        titled: Whether a row above the body has another width.
    """

    splitter: Splitter
    body: Body
    even: float
    share: float
    headed: bool
    titled: bool

    @property
    def option(self) -> str:
        """The option that would choose this splitter, with a sample of the cells that it gives."""
        delimiter = SPACE if not self.splitter.positional else self.splitter.delimiter
        names = {mark: name for name, mark in DELIMITERS.items()} | {NO_DELIMITER: "none"}
        cells = ", ".join(map(quoted, self.body.rows[0][:4]))
        return f"--delimiter {names.get(delimiter, repr(delimiter))} for the cells {cells}"


def find_splitter(
    source: str, head: list[str], text: str, given: str | None, *, several: bool
) -> Splitter:
    """Return the splitter that best suits the first lines, `head`, of a text.

    A text that can be read in two ways is refused. `given` is the user's delimiter, and `several`
    says that the table is known to have more than one column.

    If no delimiter splits the lines, the result keeps each line as one cell.
    """
    if given not in (None, SPACE):
        return Splitter.of(str(given), text)
    sample = "".join(head if len(head) < SAMPLE_ROWS else head[-SAMPLE_ROWS // 2 :]).replace(
        "\t", "\t  "
    )
    candidates = [d for d in _CANDIDATES if (SPACE if d == RUNS else d) in sample]
    if given:
        candidates = [GAPS, RUNS, SPACE]
    elif ":" in candidates and all(_TIME.search(line) for line in head if ":" in line):
        candidates.remove(":")
    fits = [fit for d in candidates if (fit := _fit(head, Splitter.of(d, text)))]
    if not fits:
        return Splitter.of(NO_DELIMITER, text)
    wide = any(fit.headed and fit.body.width > 2 and fit.body.numeric for fit in fits)
    single = None if given or wide else _fit(head, Splitter.of(NO_DELIMITER, text))
    best = max([*fits, single or fits[0]], key=lambda fit: fit.share)
    agreed = [f for f in fits if f.headed and (f.body.numeric or not best.body.numeric)]
    if agreed:
        chosen = max(agreed, key=lambda fit: fit.share)
        rivals = [best] if best.even == 1 and best.share > max(chosen.share, 0.49) else []
    elif single and single.headed and best.titled and single.share == best.share > 0.5:
        return single.splitter
    else:
        chosen, rivals = best, [fit for fit in fits if _splits_decimals(best, fit)]
        if single and not several and _could_be_decimals(single.body):
            rivals.append(single)
    for rival in rivals:
        if _cells(rival) != _cells(chosen):
            raise TwoReadingsError(
                f"{quoted(source)} can be read in two ways. Add {chosen.option}, or {rival.option}."
            )
    return chosen.splitter


def _fit(head: list[str], splitter: Splitter) -> _Fit | None:
    """Return how well a splitter suits the first lines, or None if it is ruled out.

    It is ruled out if it does not split the lines, or gives only empty cells. Splitting at spaces
    is also ruled out if the first cells all end in a comma or a semicolon, and splitting at single
    spaces if the rows then differ in width.
    """
    sample: list[NumberedRow] = []
    with suppress(SomchipError):  # the rows so far will do, and the real reading reports it
        sample.extend(splitter.rows("", head))
    body, delimiter = Body.of(sample, splitter.positional), splitter.delimiter
    if body.width < 1 + (delimiter != NO_DELIMITER):
        return None
    rows = [cells for cells in body.rows if len(cells) == body.width]
    even = len(rows) / len(body.rows)
    judged = list(zip(*rows, strict=True))[:: -(-body.width // _JUDGED_COLUMNS)]
    worth = [_numeric_share(cells) for cells in judged if any(cells)]
    padding = not splitter.positional and all(cell.endswith((",", ";")) for cell in judged[0])
    if padding or not worth or (delimiter == SPACE and even < 1):
        return None
    headed = titled = False
    for cells in (cells for _, cells in sample if any(cells) and not is_remark(cells)):
        (numbers, words), wide = body.tally(cells), len(cells) == body.width
        if wide and numbers and not words:
            break
        # Spaces divide the words of any title, so a header must be plainer to count for them.
        names = splitter.positional or not any(map(is_number, cells))
        headed |= wide and names and (words > 0 or not body.numeric)
        titled |= not wide
    share = round(even * sum(worth) / len(worth), 6)
    return _Fit(splitter, body, even, share, headed and even > 0.5, titled)


def _numeric_share(cells: tuple[str, ...]) -> float:
    """Return the share of numbers among a column's cells that are not missing.

    It is at least 0.01, so that a column of text counts a little, and 0.5 if all cells are missing.
    """
    filled = [cell for cell in cells if not is_missing(cell)]
    # A comma at the end of a number is a delimiter before a gap.
    numbers = sum(is_number(cell) and not cell.endswith(",") for cell in filled)
    return max(numbers / len(filled), 0.01) if filled else 0.5


def _splits_decimals(best: _Fit, other: _Fit) -> bool:
    """Return whether the commas at which `best` splits could be decimal marks under `other`."""
    if best.splitter.delimiter != "," or other.even < best.even:
        return False
    plausible = other.splitter.delimiter in ";\t|" or other.share == best.share
    commas = any("," in cell and is_number(cell) for cells in other.body.rows for cell in cells)
    return commas and (plausible or best.body.width == 2)


def _cells(fit: _Fit) -> list[str]:
    """Return the non-empty cells of the last sampled row."""
    return [cell for cell in fit.body.rows[-1] if cell]


def _could_be_decimals(body: Body) -> bool:
    """Return whether lines such as ``3,25`` could each be one number with a decimal comma."""
    found = [_DECIMAL_COMMA.fullmatch(cells[0]) for cells in body.rows]
    digits = [match[1] for match in found if match]
    padded = any(len(fraction) > 1 and fraction.endswith("0") for fraction in digits)
    return all(found) and (len(set(map(len, digits))) == 1 or not padded)


#: A line number, the cells on that line, and the delimiter between them.
TextRow = tuple[int, list[str], str]

# What a spreadsheet shows for a failed formula, such as #N/A or #DIV/0!, is no comment.
_COMMENT = re.compile(r"#(?!(N/[AD]|NV|[A-Z/0]+[!?])$)")
_ANY_DELIMITER = re.compile(r"[;\t|,]")
_PREAMBLE_LINES = 100


def read_rows(path: Path, starts_table: Callable[[list[str]], bool]) -> Iterator[TextRow]:
    """Yield (line number, cells, delimiter) for each row of a file of events or of a matrix.

    Blank rows and comments are skipped. The table starts at the first line for which `starts_table`
    is true, and lines above it are taken for a title. Nothing is yielded if none of the first
    `_PREAMBLE_LINES` lines is such a line. The first row may be a header that starts with ``#``, as
    ``numpy.savetxt`` writes them, with another delimiter than the rows below it.
    """
    with open_text(path) as stream:
        lines = lines_of(stream)
        preamble = enumerate(islice(lines, _PREAMBLE_LINES), 1)
        found = ((n, line) for n, line in preamble if starts_table(_loose_cells(line)))
        if (start := next(found, None)) is None:
            return
        first, line = start
        head = [line, *islice(lines, SAMPLE_ROWS - 1)]
        is_comment = bool(_COMMENT.match(_loose_cells(line)[0]))
        judged = head[is_comment:]
        try:
            splitter = find_splitter(str(path), judged, "".join(judged), None, several=True)
        except TwoReadingsError:  # the first row is known to be right, so it breaks the tie
            splitter = Splitter(next((mark for mark in ";\t|," if mark in line.strip()), RUNS))
        if is_comment:
            yield first, _loose_cells(line.lstrip(PADDING + "#")), splitter.delimiter
        for number, row in splitter.rows(str(path), chain(judged, lines), first + is_comment):
            if (cells := trimmed(row)) and not _COMMENT.match(cells[0]):
                yield number, cells, splitter.delimiter


def _loose_cells(line: str) -> list[str]:
    """Return a line's cells, split at every usual delimiter, or at spaces if it has none."""
    line = line.strip(PADDING)
    cells = _ANY_DELIMITER.split(line) if _ANY_DELIMITER.search(line) else line.split()
    return trimmed(cell.strip(PADDING + '"') for cell in cells)
