"""From a user's data and the options that choose its columns to a `Table`."""

from somchip.hwmodel.errors import SomchipError
from somchip.tables.dialect import UNSTATED, Dialect, Expected, Header
from somchip.tables.files import TableLike, open_table
from somchip.tables.labels import check_classes, declared_label, last_column
from somchip.tables.selection import select
from somchip.tables.sheet import Column, Columns, Sheet, column_list
from somchip.tables.table import Table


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
        table = select(found, target, ignored, kept, constants=constants)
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
