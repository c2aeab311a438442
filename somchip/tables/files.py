"""Tables from wherever users have them, and the exact copy that a run folder keeps."""

import os
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from somchip.formats.archive import read_archive, typed, write_archive
from somchip.formats.files import expanded, file_size
from somchip.formats.npy_file import map_npy
from somchip.hwmodel.errors import SomchipError, explaining, suggest
from somchip.tables.arrays import sheet_of
from somchip.tables.dialect import Expected
from somchip.tables.sheet import Sheet
from somchip.tables.table import Reading, Table
from somchip.tables.text import read_text

#: A file, the name of a bundled table, a DataFrame, an array of rows, or a `Table`.
TableLike = Any

FORMAT = 1
MAX_BYTES = 1 << 29
#: The tables that come with scikit-learn, and what their labels are called here.
BUNDLED = {"iris": "species", "wine": "cultivar", "breast_cancer": "diagnosis", "digits": "digit"}

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
}


def open_table(data: TableLike, expected: Expected | None = None) -> Sheet | Table:
    """Return the data as a sheet of raw columns, or as a `Table` if its features are already
    chosen.
    """
    expected = expected or Expected()
    found = _open(data, expected)
    if isinstance(found, Table):
        expected.dialect.refuse(
            found.reading.source, "read already", "delimiter", "decimal", "header"
        )
        return found
    return replace(found, decimals=found.decimals._replace(given=expected.dialect.decimal))


def save_table(table: Table, path: Path) -> None:
    """Write an exact copy of a table, as a run folder keeps it."""
    arrays = {"values": table.values, "lines": table.lines}
    labels = {} if table.labels is None else {"labels": table.labels}
    write_archive(path, "table", FORMAT, {"reading": table.reading.model_dump()}, arrays | labels)


def read_saved_table(path: Path) -> Table:
    """Return the table that `save_table` wrote."""
    with read_archive(path, "table", FORMAT) as (header, arrays):
        reading = Reading.model_validate(header["reading"])
        labels = None if reading.label is None else typed(arrays, "labels", np.int64)
        values = typed(arrays, "values", np.float64)
        return Table(reading, values, labels, typed(arrays, "lines", np.int64))


def _open(data: TableLike, expected: Expected) -> Sheet | Table:
    """Return the table in memory, under a bundled name or in a file."""
    if isinstance(data, Table):
        return data
    if not isinstance(data, str | os.PathLike):
        return _array(data, "the data", expected)
    path = expanded(data)
    with explaining("read", path):
        if isinstance(data, str) and data in BUNDLED and not path.is_file():
            return _bundled(data, expected)
        if not path.exists() and not path.suffix:
            raise SomchipError(f"there is no file or table '{data}'. {suggest(path.name, BUNDLED)}")
        if (size := file_size(path)) > MAX_BYTES:
            raise SomchipError(
                f"'{path}' has {size:,} bytes; the limit is {MAX_BYTES:,}. Use a part of it."
            )
        with path.open("rb") as stream:
            start = stream.read(8)
        try:
            return _read(path, start, expected)
        except MemoryError:
            pass  # what was read so far must go first, or there may be no room for a message
    raise SomchipError(f"'{path}' does not fit in the memory that is free. Use a part of it.")


def _read(path: Path, start: bytes, expected: Expected) -> Sheet | Table:
    """Return the table in a file, choosing the reader by the file's first bytes, `start`."""
    for signature, kind in _UNREAD.items():
        if start.startswith(signature):
            raise SomchipError(f"'{path}' is {kind}. Save the table as plain CSV or as .xlsx.")
    if start.startswith(b"\x93NUMPY"):
        return _array(map_npy(path), str(path), expected)
    if not start.startswith(b"PK\x03\x04"):
        return read_text(path, expected)
    if path.suffix.lower() == ".npz" and zipfile.is_zipfile(path):
        return read_saved_table(path)
    from somchip.tables.workbook import read_workbook

    expected.dialect.refuse(str(path), "a workbook", "delimiter")
    return read_workbook(path, expected)


def _array(data: Any, source: str, expected: Expected) -> Sheet:
    expected.dialect.refuse(source, "no text file", "delimiter", "header")
    return sheet_of(data, source)


def _bundled(name: str, expected: Expected) -> Sheet:
    """Return one of scikit-learn's tables, with its labels as the last column."""
    from sklearn import datasets

    bunch = getattr(datasets, f"load_{name}")()
    sheet = _array(bunch.data, name, expected)
    return replace(
        sheet,
        header=[*map(str, bunch.feature_names), BUNDLED[name]],
        columns=[*sheet.columns, [str(bunch.target_names[code]) for code in bunch.target]],
        label=len(sheet.columns),
    )
