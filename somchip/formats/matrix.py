"""Connection matrices in ``.npy`` files or delimited text."""

import re
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from somchip.formats.delimited import read_number, read_rows
from somchip.hwmodel.errors import SomchipError, explaining
from somchip.hwmodel.records import Floats


def read_matrix(path: Path) -> Floats:
    """A row for each source and a column for each target. Text may have a heading above it."""
    return _read_npy(path) if path.suffix.lower() == ".npy" else _read_text(path)


def _read_npy(path: Path) -> Floats:
    with explaining("read", path):
        try:
            stored = np.load(path, mmap_mode="r", allow_pickle=False)
        except (ValueError, EOFError, BadZipFile):
            stored = None
    if not isinstance(stored, np.ndarray) or stored.dtype.kind not in "biuf":
        raise SomchipError(f"'{path}' is not a whole .npy file of real numbers.")
    return np.array(stored, np.float64)


def _read_text(path: Path) -> Floats:
    rows: list[list[float]] = []
    for line, cells, delimiter in read_rows(path, _has_number):
        try:
            if rows and len(cells) != len(rows[0]):
                raise SomchipError(f"this row has {len(cells)} entries, the first {len(rows[0])}.")
            rows.append([read_number(cell, delimiter) for cell in cells])
        except SomchipError as error:
            raise SomchipError(f"{path}, line {line}: {error}") from None
    if not rows:
        raise SomchipError(f"'{path}' has no rows of numbers.")
    return np.array(rows)


def _has_number(cells: list[str]) -> bool:
    numbers = sum(bool(re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", cell)) for cell in cells)
    return numbers > 0 and 2 * numbers >= len(cells)
