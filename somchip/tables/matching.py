"""Finding, in a new sheet, the features that a map was trained on."""

from dataclasses import replace

import numpy as np

from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.records import Floats
from somchip.tables.categories import find_categories, indicators
from somchip.tables.cells import is_number, quoted
from somchip.tables.dialect import Dialect, Expected
from somchip.tables.files import TableLike, open_table
from somchip.tables.sheet import Sheet
from somchip.tables.table import Reading, Table, listed


def rows_for(trained: Reading, data: TableLike, dialect: Dialect) -> Floats:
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


def columns_for(sheet: Sheet, trained: Reading) -> list[int]:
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


def _by_position(sheet: Sheet, trained: Reading) -> list[int]:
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
