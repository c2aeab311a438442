"""Options that mean the same in every command."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from somchip.formats.catalog import (
    BoardLike,
    Settings,
    SpecLike,
    record_and_board,
    smallest_board,
    spec_and_board,
)
from somchip.formats.document import Document
from somchip.formats.files import PathLike
from somchip.hierarchy.spec import EvenGrid, HierarchySpec
from somchip.hwmodel.board import Board
from somchip.mapping.refusals import TooFewChipsError, TooFewMeasuredError
from somchip.som.spec import Grid, Spec

ShapeLike = str | int | tuple[int, ...]

_S = TypeVar("_S", Spec, HierarchySpec)


def resolve_spec(
    spec: SpecLike,
    board: BoardLike | None,
    settings: Settings | None,
    steps: int | None = None,
    shape: ShapeLike | None = None,
) -> tuple[Spec, Board]:
    """The spec and the board that the options describe. Settings have the last word."""
    return _resolve(spec_and_board, spec, board, settings, steps, _sides(shape, Grid))


def resolve_hierarchy(
    spec: PathLike,
    board: BoardLike | None,
    settings: Settings | None,
    steps: int | None = None,
    shape: ShapeLike | None = None,
) -> tuple[HierarchySpec, Board]:
    """`resolve_spec` for a hierarchy's spec."""
    load = partial(record_and_board, HierarchySpec)
    return _resolve(load, spec, board, settings, steps, _sides(shape, EvenGrid))


def _resolve(
    load: Callable[[_S | PathLike, BoardLike | None, Settings | None], tuple[_S, Board]],
    spec: _S | PathLike,
    board: BoardLike | None,
    settings: Settings | None,
    steps: int | None,
    sides: tuple[int, ...] | None,
) -> tuple[_S, Board]:
    if sides is not None:
        spec = load(spec, board, settings)[0].resized(sides)
    if steps is not None:
        settings = {"training.steps": steps, **(settings or {})}
    return load(spec, board, settings)


def _sides(shape: ShapeLike | None, grid: type[Grid]) -> tuple[int, ...] | None:
    if shape is None:
        return None
    return Document({"shape": shape}, {(): f"--shape {shape}"}).validate(grid).shape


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
