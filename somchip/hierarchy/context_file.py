"""Formal contexts from users' files: Burmeister's format, or any table of ones and zeros."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from unicodedata import normalize

import numpy as np

from somchip.formats.files import PathLike, expanded
from somchip.hierarchy.context import Context, check_size
from somchip.hierarchy.cxt import read_cxt
from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.records import Bools
from somchip.tables.cells import is_missing, is_number, quoted
from somchip.tables.dialect import UNSTATED, Dialect, Expected
from somchip.tables.files import open_table
from somchip.tables.sheet import Sheet
from somchip.tables.table import listed

_PRESENT = ("1", "x", "\N{MULTIPLICATION SIGN}", "\N{CHECK MARK}", "true", "yes", "y")
_ABSENT = ("0", ".", "-", "false", "no", "n")
_MARKS = frozenset((*_PRESENT, *_ABSENT, ""))
#: One and zero as spreadsheets and numpy write them.
_NUMERAL = re.compile(r"^([01])([.,]0*)?(e[-+]?0+)?$")


def read_context(
    path: PathLike, label: str | None, ignore: Sequence[str], dialect: Dialect = UNSTATED
) -> Context:
    """Return the context in a ``.cxt`` file, or in any table of ones and zeros.

    In a table, `label` is the column of the objects' names. By default it is the first column of
    text.
    """
    if Path(path).suffix.lower() == ".cxt":
        if label is not None or ignore:
            raise SomchipError(f"'{path}' has no columns for --label or --ignore. Leave them out.")
        dialect.refuse(str(path), "in Burmeister's format", "delimiter", "decimal", "header")
        return read_cxt(expanded(path))
    sheet = open_table(path, Expected(dialect, several=True))
    if not isinstance(sheet, Sheet):
        raise SomchipError(f"'{path}' is a run's copy of a table. Give the file it was read from.")
    sheet = _under_numerals(sheet) if dialect.header is None else sheet

    named = None if label is None else sheet.find(label, "--label")
    left_out = {named, *(sheet.find(column, "--ignore") for column in ignore)}
    columns = [index for index in range(len(sheet.names)) if index not in left_out]
    texts = [index for index in columns if _holds_names(sheet, index)]
    features = [index for index in columns if index not in texts]
    if named is None and texts:
        named = texts.pop(0)
    if not features:
        raise SomchipError(
            f"{quoted(sheet.source)} has no column of 1 and 0, or of X and blanks. If it is in "
            "Burmeister's format, give it a name that ends in .cxt."
        )
    for note in sheet.notes:
        warn(f"{sheet.source}: {note}")
    if texts:
        warn(f"left out {listed([sheet.names[i] for i in texts])} of {sheet.source}: it is text.")
    check_size(len(sheet.lines), len(features))
    numbers = (str(row + 1) for row in range(len(sheet.lines)))
    # macOS stores accents apart from their letters.
    names = numbers if named is None else sheet.texts(named)
    objects = np.array([normalize("NFC", name) for name in names], object)
    incidence = _incidence(sheet, features)
    if (bare := (objects == "") & ~incidence.any(axis=1)).any():
        warn(f"left out {sheet.where(bare)} of {sheet.source}: no name, and no feature.")
    return Context(tuple(objects[~bare]), tuple(sheet.names[i] for i in features), incidence[~bare])


def _cells(sheet: Sheet, index: int) -> list[str]:
    return [_NUMERAL.sub(r"\1", cell.lower()) for cell in sheet.texts(index)]


def _under_numerals(sheet: Sheet) -> Sheet:
    """Return the sheet with its first row as the header, if that row names features 1, 2, 3 ..."""
    first = [sheet.texts(index)[0] for index in range(len(sheet.names))]
    if sheet.header or len(sheet.lines) < 2 or len(set(first)) < len(first):
        return sheet
    if sum(cell.lower() not in _MARKS for cell in first) <= max(2, len(first) / 2):
        return sheet
    rest = [column[1:] for column in sheet.columns]
    return replace(sheet, header=first, columns=rest, lines=sheet.lines[1:])


def _holds_names(sheet: Sheet, index: int) -> bool:
    """Return whether a column is mostly words, or is the first column and numbers the rows."""
    cells = _cells(sheet, index)
    words = sum(not (cell in _MARKS or is_number(cell) or is_missing(cell)) for cell in cells)
    counts = index == 0 and len(set(cells)) == len(cells) and not _MARKS.issuperset(cells)
    return counts or words > len(cells) / 2


def _incidence(sheet: Sheet, features: list[int]) -> Bools:
    """Return which object has which feature, of the shape (objects, features)."""
    cells = np.array([_cells(sheet, index) for index in features], object).T
    present, absent, blank = (np.isin(cells, marks) for marks in (_PRESENT, _ABSENT, [""]))
    # Where absence is written out, a blank is a value that is not known.
    strange = ~(present | (absent if absent.any() else blank))
    if strange.any():
        bad = np.flatnonzero(strange.any(axis=0))
        rows, index = strange[:, bad[0]], features[bad[0]]
        ignoring = " ".join(f"--ignore {features[column] + 1}" for column in bad[:12])
        raise SomchipError(
            f"{sheet.source}, {sheet.where(rows)}: column {quoted(sheet.names[index])} has "
            f"{quoted(sheet.texts(index)[int(rows.argmax())])}, but a feature is either there "
            f"(1, X, yes) or not (0, no). Correct it, or add {ignoring}."
        )
    return present
