"""From a user's data and the options that choose its columns to a `Table`."""

from somchip.hwmodel.errors import SomchipError
from somchip.tables.files import TableLike, open_table
from somchip.tables.labels import check_classes, last_column
from somchip.tables.selection import select
from somchip.tables.sheet import Column, Columns, Sheet, column_list
from somchip.tables.table import Table


def load_table(
    data: TableLike, *, label: Column | None = None, ignore: Columns = (), keep: Columns = ()
) -> Table:
    """Read a table. Its features are the columns of numbers that vary and are not ids.

    Args:
        data: A file (delimited text, ``.xlsx``, ARFF or ``.npy``), a DataFrame, an array, or
            ``iris``, ``wine``, ``breast_cancer`` or ``digits``, which bring their labels.
        label: The column of classes, if any: its name, or its number from 1.
        ignore: Columns to leave out.
        keep: Columns to use although they look like ids, or are mostly empty.
    """
    return read_table(data, label, ignore, keep, labelled=False)


def read_table(
    data: TableLike, label: Column | None, ignore: Columns, keep: Columns, *, labelled: bool
) -> Table:
    """`load_table`. A table that must be `labelled` is so by its last column, unless told."""
    ignore, keep = column_list(ignore), column_list(keep)
    found = open_table(data)
    if isinstance(found, Sheet):
        ignored = {found.find(column, "--ignore") for column in ignore}
        if label is None and found.label is not None and found.label not in ignored:
            label = found.names[found.label]
        elif label is None and labelled:
            label = found.names[last_column(found, ignored)]
        table = select(found, label, ignore, keep)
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
