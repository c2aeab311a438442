"""Boards, specs and networks: found by name or path, extended, and changed by settings."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from operator import attrgetter
from pathlib import Path
from typing import Literal

from somchip.formats.document import Document, read_document
from somchip.formats.files import PathLike, expanded
from somchip.formats.matrix import read_matrix
from somchip.formats.settings import Settings, split_settings, with_settings
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, explaining, suggest
from somchip.hwmodel.records import Record
from somchip.mapping.network import Network
from somchip.mapping.refusals import TooFewChipsError, TooFewMeasuredError

DEFAULT_BOARD = "chip128"

Kind = Literal["board", "spec", "network"]
BoardLike = Board | PathLike

_PACKAGES = {"board": "somchip.boards", "spec": "somchip.specs"}
#: What tells the kinds of file apart. Each task has its own spec, so those are just the usual keys.
_KEYS: dict[Kind, set[str]] = {
    "board": set(Board.model_fields),
    "network": set(Network.model_fields),
    "spec": {
        "board",
        "map",
        "table",
        "encoder",
        "neuron",
        "plastic",
        "learning",
        "lateral",
        "training",
    },
}
#: What a spec can have a variant for, and whether a board is like that.
_TRAITS = {"binary": attrgetter("plasticity.binary")}


@cache
def bundled(kind: Kind) -> dict[str, Path]:
    """The files that come with somchip, by name."""
    if kind not in _PACKAGES:
        return {}
    paths = Path(str(files(_PACKAGES[kind]))).glob("*.yaml")
    return dict(sorted((path.stem, path) for path in paths))


def load_board(board: BoardLike = DEFAULT_BOARD, settings: Settings | None = None) -> Board:
    """A board by bundled name or path, with dotted keys such as ``mismatch.scale`` changed."""
    return with_settings(_document(board, "board"), settings or {}, Board).validate(Board)


def load_network(path: PathLike) -> Network:
    """A network file, with any matrix files that it names."""
    return _document(path, "network").validate(Network)


def read_spec(spec: Record | PathLike, board: Board | None = None) -> Document:
    """A spec's keys, with those of its variants that suit a board."""
    traits = [trait for trait, has in _TRAITS.items() if board and has(board)]
    return _document(spec, "spec", traits)


def board_of(spec: Document) -> str:
    """The board that a spec names, if there is such a one."""
    name = spec.data.get("board", DEFAULT_BOARD)
    if not isinstance(name, str):
        raise spec.error(
            ("board",),
            "expected the name of a board, or a file. Set a board's own keys without 'board.'.",
        )
    _locate(name, "board", spec, "board")
    return name


def network_and_board(
    network: Network | PathLike, board: BoardLike | None, settings: Settings | None
) -> tuple[Network, Board]:
    """A network, held to the ranges of the board it runs on. Settings may be keys of either."""
    own, for_board = split_settings(settings, named=False)
    document = with_settings(_document(network, "network"), own, Network, Board)
    loaded = load_board(board or DEFAULT_BOARD, for_board)
    return document.validate(Network, loaded), loaded


def is_network(source: Record | PathLike) -> bool:
    """Whether something to compile is a network rather than a spec."""
    if isinstance(source, Record):
        return isinstance(source, Network)
    return _kind_of(read_document(_locate(source, "spec"))) == "network"


def smallest_board(chips: int) -> str | None:
    """The name of the smallest bundled board with mismatch and at least so many chips."""
    boards = [load_board(name) for name in bundled("board")]
    enough = [board for board in boards if board.chips >= chips and board.mismatch.scale]
    return min(enough, key=lambda board: board.chips).name if enough else None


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


def _locate(name: PathLike, kind: Kind, within: Document | None = None, key: str = "") -> Path:
    if isinstance(name, str) and name in bundled(kind):
        return bundled(kind)[name]
    path = expanded(name)
    with explaining("read", path):
        if path.exists():
            return path
    problem = f"there is no file '{name}'."
    if bundled(kind) and not path.suffix:
        problem = f"there is no {kind} or file '{name}'. {suggest(path.name, bundled(kind))}"
    raise within.error((key,), problem) if within else SomchipError(problem)


def _beside(path: Path, name: str, kind: Kind) -> str:
    """Files name other files relative to themselves."""
    return name if name in bundled(kind) else str(path.absolute().parent / expanded(name))


def _document(
    source: Record | PathLike, kind: Kind, traits: Sequence[str] = (), seen: tuple[Path, ...] = ()
) -> Document:
    if isinstance(source, Record):
        return Document.of(source, f"the {kind}")
    path = _locate(source, kind)
    document = _read_bundled(path) if path in bundled(kind).values() else read_document(path)
    if (found := _kind_of(document)) not in (kind, None):
        raise SomchipError(f"'{path}' is a {found}, but a {kind} is needed here.")
    if kind == "network":
        return _with_matrices(document, path)

    filled = {"name": path.stem, **document.data}
    if kind == "spec" and isinstance(filled.get("board"), str):
        filled["board"] = _beside(path, filled["board"], "board")
    document = Document(filled, document.places)
    if kind == "spec":
        document = _with_variants(document, traits)
    if "extends" not in filled:
        return document
    base = _locate(_beside(path, str(filled["extends"]), kind), kind, document, "extends")
    seen = (*seen, path.resolve())
    if base.resolve() in seen:
        raise document.error(("extends",), f"'{base}' ends up extending itself.")
    return _document(base, kind, traits, seen).updated(document.without("extends"))


_read_bundled = cache(read_document)


def _with_variants(document: Document, traits: Sequence[str]) -> Document:
    for trait in document.inside("variants").data.keys() - _TRAITS.keys():
        raise document.error(("variants", trait), f"unknown key. {suggest(trait, _TRAITS)}")
    for trait in traits:
        document = document.updated(document.inside("variants", trait))
    return document.without("variants")


def _kind_of(document: Document) -> Kind | None:
    """The kind of file that has the most of this one's keys, if there is just one."""
    keys = set(document.data) - {"name"}
    shared = {kind: len(keys & known) for kind, known in _KEYS.items()}
    best = [kind for kind, count in shared.items() if count == max(shared.values())]
    return best[0] if len(best) == 1 else None


def _with_matrices(document: Document, path: Path) -> Document:
    projections = document.data.get("projections")
    for number, projection in enumerate(projections if isinstance(projections, list) else ()):
        name = projection.get("connect") if isinstance(projection, dict) else None
        if isinstance(name, str) and re.search(r"\.[A-Za-z]{2,}$", name):
            try:
                projection["connect"] = read_matrix(path.parent / name)
            except SomchipError as error:
                raise document.error(("projections", number, "connect"), str(error)) from None
    return document
