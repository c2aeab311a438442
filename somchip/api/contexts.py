"""The objects that a hierarchy learns."""

import os

from somchip.hierarchy.context import Context, binary_tree
from somchip.hierarchy.context_file import read_context
from somchip.hwmodel.errors import SomchipError
from somchip.tables.files import TableLike
from somchip.tables.sheet import Column, Columns, column_list


def choose_context(
    data: TableLike | None, label: Column | None, ignore: Columns, keep: Columns = ()
) -> Context:
    """The context in a file, or else the thesis's."""
    ignored = list(map(str, column_list(ignore)))
    if column_list(keep):
        raise SomchipError("a hierarchy uses every binary column. Leave out --keep.")
    if data is None:
        if label is not None or ignored:
            raise SomchipError("--label and --ignore name columns of --data. Give it too.")
        return binary_tree()
    if not isinstance(data, str | os.PathLike):
        raise SomchipError("a hierarchy reads its objects from a file. Save the table as CSV.")
    return read_context(data, None if label is None else str(label), ignored)
