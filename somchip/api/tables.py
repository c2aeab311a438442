"""Reading a table, and fitting a spec and a board to it."""

from somchip.api.options import Columns, ShapeLike, column_list, resolve_spec
from somchip.formats.catalog import DEFAULT_BOARD, BoardLike, Settings, SpecLike, smallest_board
from somchip.formats.table_file import TableLike, open_table
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, collecting_warnings
from somchip.mapping.refusals import TooFewChipsError
from somchip.som.network import compile_map
from somchip.som.spec import Spec
from somchip.som.training import check_data
from somchip.tables.cells import quoted
from somchip.tables.labels import check_classes, last_column
from somchip.tables.selection import select
from somchip.tables.sheet import Column, Sheet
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
    return read(data, label, ignore, keep, labelled=False)


def read(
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


def resolve_for(
    table: Table,
    spec: SpecLike,
    board: BoardLike | None,
    settings: Settings | None,
    steps: int | None,
    shape: ShapeLike | None,
) -> tuple[Spec, Board]:
    """The spec for a table's features, and unless one is named, the smallest board that fits."""
    features, settings = len(table.reading.features), settings or {}
    named = board is not None or "board" in settings
    resolved, target = resolve_spec(spec, board, settings, steps, shape)
    check_data(resolved, given=True)
    if str(settings.get("table.features", features)) != str(features):
        raise SomchipError(f"the table has {features} features. Leave out --set table.features.")
    settings = {**settings, "table.features": features}
    resolved, target = resolve_spec(spec, board, settings, steps, shape)

    layout, bank = target.layout, resolved.encoder.bank * resolved.plastic.synapses
    if features > (most := (layout.plastic << layout.max_multiplexer) // bank):
        raise SomchipError(
            f"{quoted(table.reading.source)} has {features:,} features. At {bank} synapses each, "
            f"a neuron holds at most {most}, with its rows merged as far as they go. Leave some "
            "out with --ignore, or reduce them first, for instance to principal components."
        )
    if named or resolved.board != DEFAULT_BOARD:
        return resolved, target
    try:
        with collecting_warnings():  # training repeats them
            compile_map(resolved, target, 0, None)
    except TooFewChipsError as error:
        if larger := smallest_board(error.chips):
            return resolve_spec(spec, larger, settings, steps, shape)
    return resolved, target
