"""Reading a table from a text file. pandas reads the body whenever its rows are regular."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Bools
from somchip.io.delimited import PADDING, count_rows
from somchip.io.files import MAX_LINE_CHARACTERS, file_size, lines_of, open_text
from somchip.io.tables.cells import (
    NO_LABEL,
    Decimals,
    Mark,
    is_missing,
    is_number,
    is_plain,
    shown_mark,
)
from somchip.io.tables.declared_formats import (
    is_arff,
    is_libsvm,
    is_lrn,
    is_som_pak,
    read_arff,
    read_libsvm,
    read_lrn,
    read_som_pak,
)
from somchip.io.tables.delimiters import (
    GAPS,
    RUNS,
    SAMPLE_ROWS,
    SPACE,
    Splitter,
    column,
    find_splitter,
)
from somchip.io.tables.layout import RaggedError, TableLayout
from somchip.io.tables.sheet import MAX_CELLS, Column, Expected, Sheet, check_size


def read_bulk(
    text: str, layout: TableLayout, splitter: Splitter, decimals: Decimals, label: Column | None
) -> Sheet | None:
    """Return the table's rows as pandas reads them, or None if they need the slower row-by-row
    reader.

    `text` starts at the first row of data. pandas is used when every line is one row of the same
    width. `label` names the column whose spelling must be kept.
    """
    body, first = layout.body, layout.sample[0][0]
    seen = {index: column(body.rows, index) for index in body.numeric}
    decimals = decimals._replace(shown=shown_mark(seen.values()))
    mark: Mark = decimals.given or decimals.shown or decimals.likely
    plain = [i for i, cells in seen.items() if cells and all(is_plain(c, mark) for c in cells)]
    names = layout.header or [""] * layout.width
    plain = [i for i in plain if str(label) not in (names[i], str(i + 1), str(i + 1 - len(names)))]
    if not plain or splitter.delimiter in (GAPS, mark) or not _is_even(text, layout):
        return None
    gaps = {*NO_LABEL, *filter(is_missing, (cell for cells in body.rows for cell in cells))}
    encoded = text.encode()
    try:
        frame = _parse(
            encoded,
            splitter,
            dtype={i: np.float64 if i in plain else object for i in range(layout.width)},
            na_values=dict.fromkeys(plain, gaps),
            decimal=mark,
        )
    except ValueError:
        return None
    count = 1 + np.count_nonzero(np.frombuffer(encoded, np.uint8) == ord("\n"))
    if frame.shape != (count, layout.width):
        return None
    columns = [frame[i].to_numpy() if i in plain else frame[i].tolist() for i in frame.columns]

    # A row that has a number is data. The others are few, and the layout has a look at them.
    kept: Bools = ~np.isnan(columns[plain[0]])
    for index in plain[1:] if not kept.all() else ():
        kept |= ~np.isnan(columns[index])
    if not splitter.positional:  # and here a row is short if its last cell is empty
        last = columns[-1]
        kept &= ~np.isnan(last) if isinstance(last, np.ndarray) else np.array(last, object) != ""
    if not kept.all():
        lines, others = text.split("\n"), np.flatnonzero(~kept).tolist()
        rows = (row for i in others for row in splitter.rows(layout.source, [lines[i]], first + i))
        kept[[line - first for line, _ in layout.sift(rows, followed=True)]] = True
        flags = kept.tolist()
        columns = [
            c[kept] if isinstance(c, np.ndarray) else list(compress(c, flags)) for c in columns
        ]
    sheet = layout.sheet(columns, first + np.flatnonzero(kept))

    def spelling(index: int) -> Sequence[str]:
        index += layout.margin
        cells = _parse(encoded, splitter, usecols=[index], dtype=object, na_filter=False)[index]
        return list(cells.to_numpy()[np.asarray(sheet.lines) - first].tolist())

    return replace(sheet, decimals=decimals, spelling=spelling)


def _is_even(text: str, layout: TableLayout) -> bool:
    """Return whether the text has no comment, repeated header or other line that pandas
    misreads.
    """
    half = MAX_LINE_CHARACTERS // 2
    if any(text.find("\n", at, at + half) < 0 for at in range(0, len(text) - half, half)):
        return False
    if "\0" in text or ("#" in text and re.search(r'(?m)^[ "]*#', text)):
        return False
    names = layout.repeated or [""]
    joined = r"\W+".join(map(re.escape, filter(None, names[-20:])))
    return not (any(map(is_number, names)) and re.search(joined, text))


def _parse(encoded: bytes, splitter: Splitter, **options: Any) -> Any:
    """Return the text as a DataFrame, split as `splitter` says and with nothing guessed."""
    import pandas as pd

    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # later ones are always exact
        options["float_precision"] = "round_trip"
    return pd.read_csv(
        io.BytesIO(encoded),
        sep=splitter.delimiter,
        quotechar=splitter.quote,
        escapechar=splitter.escape,
        skipinitialspace=splitter.delimiter != SPACE,
        header=None,
        keep_default_na=False,
        skip_blank_lines=False,
        low_memory=False,  # read in pieces, a row that is too long may pass unseen
        **options,
    )


#: Of a very wide table, only so much is looked at to find the delimiter.
_HEAD_CHARACTERS = 1 << 22
_MARKUP = re.compile(r'(?i)<[!?]|<(html|table)\b|[\[{]\s*([\[{"]|$)')
_GUESS = "It is not UTF-8, and was read as Windows-1252. If names look wrong, convert it."


def read_text(path: Path, expected: Expected) -> Sheet:
    """Return the table in a text file, finding its encoding, format, delimiter and header."""
    with open_text(path) as stream:
        sheet = _read(path, stream, expected)
        return replace(sheet, notes=(*sheet.notes, *[_GUESS] * (stream.encoding == "cp1252")))


def _read(path: Path, stream: TextIO, expected: Expected) -> Sheet:
    """Return the table in an open text file, choosing the reader by its first lines."""
    source, dialect = str(path), expected.dialect
    skipped = 0 if isinstance(dialect.header, bool | None) else dialect.header - 1
    head = _head(lines_of(stream), skipped)
    filled = [line for line in (line.strip(PADDING) for line in head) if line]
    if is_arff(filled):
        dialect.refuse(source, "ARFF, which declares its columns", "delimiter", "header")
        return read_arff(source, _lines(stream), lambda width: _check_length(path, ",", width))
    if filled and _MARKUP.match(filled[0]):
        raise SomchipError(f"'{path}' looks like HTML, XML or JSON. Save the table as CSV.")
    if dialect.delimiter in (None, SPACE, "\t") and not dialect.header:
        if is_lrn(filled):
            return read_lrn(source, _lines(stream))
        if is_som_pak(filled):
            return read_som_pak(source, _lines(stream))
        if is_libsvm(filled):
            return read_libsvm(source, _lines(stream), expected.features)

    stream.seek(0)
    text = stream.read()
    found = find_splitter(source, head[skipped:], text, dialect.delimiter, several=expected.several)
    try:
        return _delimited(path, stream, head, text, found, expected)
    except RaggedError:
        if found.delimiter == RUNS:  # the first empty cell may come long after the sample
            with suppress(SomchipError):
                return _delimited(
                    path, stream, head, text, found._replace(delimiter=SPACE), expected
                )
        raise


def _delimited(
    path: Path, stream: TextIO, head: list[str], text: str, splitter: Splitter, expected: Expected
) -> Sheet:
    """Return a delimited table, read by pandas if its rows are regular and otherwise row by row."""
    rows = splitter.rows(str(path), _lines(stream))
    layout = TableLayout(str(path), "line", rows, expected, splitter.positional)
    if len(text) > MAX_CELLS and text.count("\n") * layout.width > MAX_CELLS:
        _check_length(path, splitter.delimiter, layout.width)
    decimals = Decimals(expected.dialect.decimal, likely="," if splitter.delimiter == ";" else ".")
    sheet = None
    if layout.sample and layout.sample[0][0] <= len(head):
        start, end = sum(map(len, head[: layout.sample[0][0] - 1])), len(text)
        while text[end - 1] == "\n":
            end -= 1
        _, last = next(splitter.rows(str(path), [text[text.rfind("\n", 0, end) + 1 : end]]))
        if len(last) == layout.width and any(last):
            sheet = read_bulk(text[start:end], layout, splitter, decimals, expected.label)
    return sheet or replace(layout.read(rows), decimals=decimals)


def _lines(stream: TextIO) -> Iterator[str]:
    """Return an iterator over the stream's lines, from the start of the file."""
    stream.seek(0)
    return lines_of(stream)


def _head(lines: Iterator[str], skipped: int) -> list[str]:
    """Return a file's first lines: `skipped` of them, and then up to `SAMPLE_ROWS` more.

    Blank lines and comments at the top are included but not counted. Very long lines end it sooner.
    """
    head: list[str] = []
    rows = characters = 0
    for line in lines:
        head.append(line)
        if len(head) > skipped and (rows or line.lstrip(PADDING)[:1] not in "#%"):
            rows, characters = rows + 1, characters + len(line)
        if rows == SAMPLE_ROWS or characters > _HEAD_CHARACTERS:
            break
    return head


def _check_length(path: Path, delimiter: str, width: int) -> None:
    """Refuse a file of too many cells before reading it, allowing for rows that may be titles."""
    if file_size(path) > MAX_CELLS:
        rows = count_rows(path, delimiter, width)
        check_size(str(path), max(rows - SAMPLE_ROWS, 1), width)
