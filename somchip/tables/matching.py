"""Finding, in a new sheet, the features that a map was trained on."""

import numpy as np

from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.records import Floats
from somchip.tables.cells import quoted
from somchip.tables.sheet import Sheet
from somchip.tables.table import Reading, listed


def match(sheet: Sheet, trained: Reading) -> Floats:
    """The trained features of every row, shape (rows, features), with NaN where one is missing."""
    columns = []
    for index in _by_name(sheet, trained) if sheet.header else _by_position(sheet, trained):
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


def _by_name(sheet: Sheet, trained: Reading) -> list[int]:
    found = [sheet.named(name) for name in trained.features]
    absent = [name for name, index in zip(trained.features, found, strict=True) if index is None]
    if absent and not trained.headed:
        return _by_position(sheet, trained)
    if absent:
        raise SomchipError(
            f"{quoted(sheet.source)} lacks {counted(len(absent), 'column')} that the map was "
            f"trained on: {listed(absent)}. {sheet.suggest(absent[0])} Rename its columns, or "
            "remove its header to match them by position."
        )
    return [index for index in found if index is not None]


def _by_position(sheet: Sheet, trained: Reading) -> list[int]:
    unlabelled = tuple(name for name in trained.columns if name != trained.label)
    labelled = tuple(name for name in trained.columns if name not in trained.skipped)
    fitting = {
        tuple(map(layout.index, trained.features))
        for layout in (trained.columns, unlabelled, labelled, trained.features)
        if len(layout) == len(sheet.names)
    }
    if len(fitting) == 1:
        return list(fitting.pop())
    problem = "which could be laid out in two ways" if fitting else "which fit no layout"
    raise SomchipError(
        f"columns are matched by position where a table has no header, and {quoted(sheet.source)} "
        f"has {counted(len(sheet.names), 'column')}, {problem}. Give all {len(trained.columns)} "
        f"columns of the training table, or just its {counted(len(trained.features), 'feature')}, "
        f"or a header with the names {listed(trained.features)}."
    )
