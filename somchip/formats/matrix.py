"""Connection matrices in ``.npy`` files or delimited text."""

import re
from pathlib import Path

import numpy as np

from somchip.formats.delimited import count_rows, read_number, read_rows
from somchip.formats.files import file_size
from somchip.formats.npy_file import map_npy
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.records import Floats
from somchip.mapping.connect import MAX_PAIRS

# A first row of numbers that are not finite is an error, and no heading to be passed over.
_ENTRY = re.compile(r"(?i)[-+\N{MINUS SIGN}]?([\d.,]+(e[-+]?\d+)?|nan|inf(inity)?)|#N/A|#\S+[!?]")


def read_matrix(path: Path) -> Floats:
    """Return the connection matrix in an ``.npy`` or text file, of the shape (sources, targets).

    A text file may have a heading above its numbers.
    """
    return _read_npy(path) if path.suffix.lower() == ".npy" else _read_text(path)


def _read_npy(path: Path) -> Floats:
    stored = map_npy(path)
    if stored.dtype.kind not in "biuf":
        raise SomchipError(f"'{path}' holds {stored.dtype}. Save an array of real numbers.")
    _check_size(path, stored.size)
    return np.array(stored, np.float64)


def _read_text(path: Path) -> Floats:
    rows: list[Floats] = []
    for line, cells, delimiter in read_rows(path, _starts_matrix):
        if not rows and file_size(path) > MAX_PAIRS:
            _check_size(path, len(cells) * count_rows(path, delimiter, len(cells)))
        try:
            if rows and len(cells) != len(rows[0]):
                raise SomchipError(
                    f"this row has {counted(len(cells), 'cell')}; the first {len(rows[0])}."
                )
            rows.append(np.array([read_number(cell, delimiter) for cell in cells]))
        except SomchipError as error:
            raise SomchipError(f"{path}, line {line}: {error}") from None
    if not rows:
        raise SomchipError(f"'{path}' has no rows of numbers.")
    return np.array(rows)


def _starts_matrix(cells: list[str]) -> bool:
    """Return whether a row is mostly numbers, and so is no heading or comment."""
    entries = [bool(_ENTRY.fullmatch(cell)) for cell in cells]
    remark = bool(cells) and cells[0].startswith("#") and not entries[0]
    return any(entries) and 2 * sum(entries) >= len(cells) and not remark


def _check_size(path: Path, entries: int) -> None:
    if entries > MAX_PAIRS:
        raise SomchipError(
            f"'{path}' has {entries:,} entries; the limit is {MAX_PAIRS:,}. Split the projection."
        )
