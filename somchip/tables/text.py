"""Tables in text files: in a format that declares its columns, or delimited in any usual way."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from somchip.formats.delimited import PADDING, count_rows
from somchip.formats.files import file_size, lines_of, open_text
from somchip.hwmodel.errors import SomchipError
from somchip.tables.arff import is_arff, read_arff
from somchip.tables.body import SAMPLE_ROWS
from somchip.tables.bulk import read_bulk
from somchip.tables.cells import Decimals
from somchip.tables.dialect import Expected
from somchip.tables.layout import Layout, RaggedError
from somchip.tables.libsvm import is_libsvm, read_libsvm
from somchip.tables.sheet import MAX_CELLS, Sheet, check_size
from somchip.tables.som_files import is_lrn, is_som_pak, read_lrn, read_som_pak
from somchip.tables.splitting import RUNS, SPACE, Splitter, find_splitter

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
    layout = Layout(str(path), "line", rows, expected, splitter.positional)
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
    stream.seek(0)
    return lines_of(stream)


def _head(lines: Iterator[str], skipped: int) -> list[str]:
    """Return a file's first lines. Blank lines and comments at the top are not counted."""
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
        rows = count_rows(path, SPACE if delimiter == RUNS else delimiter, width)
        check_size(str(path), max(rows - SAMPLE_ROWS, 1), width)
