"""Loading a user's table from a file, a bundled name or memory, and saving a run's copy of it.

`load_table` reads a table to train on. `rows_for` reads new rows for a trained map, and finds in
them the columns that it was trained on.
"""

import os
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from somchip.hwmodel.errors import SomchipError, counted, explaining, suggest, warn
from somchip.hwmodel.records import Floats
from somchip.io.files import expanded, file_size
from somchip.io.foreign import refuse_foreign
from somchip.io.stored import map_npy, read_archive, typed, write_archive
from somchip.io.tables.cells import is_number, quoted
from somchip.io.tables.columns import check_classes, declared_label, last_column, select_columns
from somchip.io.tables.sheet import (
    UNSTATED,
    Column,
    Columns,
    Dialect,
    Expected,
    Header,
    Sheet,
    column_list,
    sheet_of,
)
from somchip.io.tables.table import Table, TableReading, find_categories, indicators, listed
from somchip.io.tables.text import read_text

#: A file, the name of a bundled table, a DataFrame, an array of rows, or a `Table`.
TableLike = Any

FORMAT = 1
MAX_BYTES = 1 << 29
#: The tables that come with scikit-learn, and what their labels are called here.
BUNDLED = {"iris": "species", "wine": "cultivar", "breast_cancer": "diagnosis", "digits": "digit"}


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
        reading = TableReading.model_validate(header["reading"])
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
    if start.startswith(b"\x93NUMPY"):
        return _array(map_npy(path), str(path), expected)
    refuse_foreign(path)
    if not start.startswith(b"PK\x03\x04"):
        return read_text(path, expected)
    if path.suffix.lower() == ".npz" and zipfile.is_zipfile(path):
        return read_saved_table(path)
    from somchip.io.tables.workbook import read_workbook

    expected.dialect.refuse(str(path), "a workbook", "delimiter")
    return read_workbook(path, expected)


def _array(data: Any, source: str, expected: Expected) -> Sheet:
    """Return an array or a DataFrame as a sheet. Options for text files are refused."""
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


def load_table(
    data: TableLike,
    *,
    label: Column | None = None,
    ignore: Columns = (),
    keep: Columns = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    header: Header | None = None,
) -> Table:
    """Read a table. Its features are the columns of numbers that vary and are not ids.

    Args:
        data: A file (delimited text, ``.xlsx``, ``.npy``, ARFF, LIBSVM, SOM_PAK or ``.lrn``), a
            DataFrame, an array, or ``iris``, ``wine``, ``breast_cancer`` or ``digits``, which
            bring their labels.
        label: The column of classes, if any: its name, or its number from 1.
        ignore: Columns to leave out.
        keep: Columns to use although they look like ids, are mostly empty, or hold text. Each of
            a text column's categories becomes a feature of 0 and 1.
        delimiter: What divides cells: a character, ``tab``, ``space``, or ``none`` for one column.
            This and the next two are found from the file unless they are given.
        decimal: The decimal mark: ``.`` or ``,``.
        header: True or ``yes``, False or ``no``, or the number of its line, counted from 1.
    """
    return read_table(
        data, label, ignore, keep, labelled=False, dialect=Dialect.of(delimiter, decimal, header)
    )


def read_table(
    data: TableLike,
    label: Column | None,
    ignore: Columns,
    keep: Columns,
    *,
    labelled: bool,
    dialect: Dialect = UNSTATED,
    constants: bool = False,
) -> Table:
    """Return a table as `load_table` does, with two more choices for somchip's own use.

    If it must be `labelled` and no label is named, the last column is the label. With `constants`,
    a column that never varies is kept as a feature, as a trained network expects.
    """
    ignore, keep = column_list(ignore), column_list(keep)
    several = labelled or label is not None or bool(ignore)
    found = open_table(
        data, Expected(dialect, several, label=0 if label is None and labelled else label)
    )
    if isinstance(found, Sheet):
        ignored = {found.find(column, "--ignore") for column in ignore}
        kept = {found.find(column, "--keep") for column in keep}
        if label is not None:
            target: int | None = found.find(label, "--label")
        else:
            target = declared_label(found, ignored | kept, labelled=labelled)
            target = last_column(found, ignored) if target is None and labelled else target
        table = select_columns(found, target, ignored, kept, constants=constants)
    elif ignore or keep or label not in (None, found.reading.label):
        raise SomchipError(
            "this table's columns are chosen already. Leave out --label, --ignore and --keep, "
            "or give the file that it was read from."
        )
    else:
        table = found
    reading = table.reading
    if reading.label is not None:
        check_classes(reading.source, reading.label, len(reading.classes), 1 + labelled)
    return table


def rows_for(trained: TableReading, data: TableLike, dialect: Dialect) -> Floats:
    """Return the trained map's features for every new row, of the shape (rows, features).

    A missing value is NaN.
    """
    sheet = open_table(data, Expected(dialect, len(trained.used) > 1, trained.used))
    if isinstance(sheet, Table):
        sheet = sheet.sheet()
    for note in sheet.notes:
        warn(f"{quoted(sheet.source)}: {note}")
    columns = []
    for name, index in zip(trained.used, columns_for(sheet, trained), strict=True):
        if categories := trained.categories.get(name):
            columns += indicators(find_categories(sheet, index, categories), len(categories))
            continue
        values, text = sheet.numbers(index)
        if (bad := text | np.isinf(values)).any():
            raise sheet.refuse(index, bad, "Correct it, or write ? if it is unknown.")
        columns.append(values)
    values = np.column_stack(columns)
    if (holed := np.asarray(np.isnan(values).any(axis=1))).any():
        warn(
            f"no answer for {counted(int(holed.sum()), 'row')} with a missing value "
            f"({sheet.where(holed)})."
        )
    return values


def columns_for(sheet: Sheet, trained: TableReading) -> list[int]:
    """Return the index in the sheet of each column that the map was trained on.

    Columns are matched by name if both tables have names, and otherwise by position.
    """
    # Where pandas has no names, it counts from 0, and those numbers follow the columns about.
    counts = [str(index) for index in range(max(len(sheet.names), len(trained.columns)))]
    named, names = sheet, trained.used
    if sheet.numbered and not sheet.header:
        named = replace(sheet, header=counts[: len(sheet.names)])
    elif (
        sheet.header and not trained.headed and {*sheet.header} <= {*counts[: len(trained.columns)]}
    ):
        names = tuple(counts[trained.columns.index(name)] for name in names)
    found = [named.named(name) if named.header else None for name in names]
    absent = [name for name, index in zip(trained.used, found, strict=True) if index is None]
    nameless = not sheet.header or (sheet.numbered and not any(map(is_number, trained.used)))
    if absent and (nameless or not trained.headed):
        return _by_position(sheet, trained)
    if absent:
        raise SomchipError(
            f"{quoted(sheet.source)} lacks {counted(len(absent), 'column')} that the map was "
            f"trained on: {listed(absent)}. {sheet.suggest(absent[0])} Rename its columns, or "
            "remove its header to match them by position."
        )
    return [index for index in found if index is not None]


def _by_position(sheet: Sheet, trained: TableReading) -> list[int]:
    """Return the trained columns' indices in a sheet without names, if only one layout fits its
    width.
    """
    unlabelled = tuple(name for name in trained.columns if name != trained.label)
    labelled = tuple(name for name in trained.columns if name not in trained.skipped)
    fitting = {
        tuple(map(layout.index, trained.used))
        for layout in (trained.columns, unlabelled, labelled, trained.used)
        if len(layout) == len(sheet.names)
    }
    if len(fitting) == 1:
        return list(fitting.pop())
    problem = "which could be laid out in two ways" if fitting else "which fit no layout"
    raise SomchipError(
        f"columns are matched by position where a table has no header, and {quoted(sheet.source)} "
        f"has {counted(len(sheet.names), 'column')}, {problem}. Give all {len(trained.columns)} "
        f"columns of the training table, or just its {counted(len(trained.used), 'feature')}, "
        f"or a header with the names {listed(trained.used)}."
    )
