"""Options that mean the same in every command."""

from collections.abc import Iterator
from contextlib import contextmanager

from somchip.formats.catalog import (
    BoardLike,
    Settings,
    SpecLike,
    smallest_board,
    spec_and_board,
)
from somchip.formats.document import Document
from somchip.hwmodel.board import Board
from somchip.mapping.refusals import TooFewChipsError, TooFewMeasuredError
from somchip.som.spec import Grid, Spec

ShapeLike = str | int | tuple[int, ...]


def resolve_spec(
    spec: SpecLike,
    board: BoardLike | None,
    settings: Settings | None,
    steps: int | None = None,
    shape: ShapeLike | None = None,
) -> tuple[Spec, Board]:
    """The spec and the board that the options describe. Settings have the last word."""
    if shape is not None:
        grid = Document({"shape": shape}, {(): f"--shape {shape}"}).validate(Grid)
        spec = spec_and_board(spec, board, settings)[0].resized(grid.shape)
    if steps is not None:
        settings = {"training.steps": steps, **(settings or {})}
    return spec_and_board(spec, board, settings)


@contextmanager
def naming_a_larger_board() -> Iterator[None]:
    """The compiler knows how many chips it needs, but not which boards there are."""
    try:
        yield
    except TooFewMeasuredError:
        raise
    except TooFewChipsError as error:
        name = smallest_board(error.chips)
        larger = name and f"--board {name}"
        raise TooFewChipsError(error.problem, error.chips, error.remedy, larger) from None
