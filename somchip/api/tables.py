"""Reading a table, and fitting a spec and a board to it."""

from somchip.api.options import ShapeLike, resolve_spec
from somchip.formats.catalog import DEFAULT_BOARD, BoardLike, Settings, SpecLike, smallest_board
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, collecting_warnings
from somchip.mapping.refusals import TooFewChipsError
from somchip.som.network import compile_map
from somchip.som.spec import Spec
from somchip.som.training import check_data
from somchip.tables.cells import quoted
from somchip.tables.table import Table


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
