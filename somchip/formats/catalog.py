"""Boards, specs and networks: found by name or path, extended, and changed by settings."""

import re
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Literal

from somchip.formats.document import Document, read_document
from somchip.formats.files import PathLike, expanded
from somchip.formats.matrix import read_matrix
from somchip.formats.settings import check_setting, with_settings
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, explaining, suggest
from somchip.hwmodel.records import R, Record
from somchip.mapping.network import Network
from somchip.som.spec import Spec

DEFAULT_BOARD = "chip128"

Kind = Literal["board", "spec", "network"]
BoardLike = Board | PathLike
SpecLike = Spec | PathLike
Settings = Mapping[str, object]

_PACKAGES = {"board": "somchip.boards", "spec": "somchip.som.specs"}
_RECORDS: dict[Kind, type[Record]] = {"board": Board, "spec": Spec, "network": Network}


@cache
def bundled(kind: Kind) -> dict[str, Path]:
    """The files that come with somchip, by name."""
    if kind not in _PACKAGES:
        return {}
    paths = Path(str(files(_PACKAGES[kind]))).glob("*.yaml")
    return dict(sorted((path.stem, path) for path in paths))


def load_board(board: BoardLike = DEFAULT_BOARD, settings: Settings | None = None) -> Board:
    """A board by bundled name or path, with dotted keys such as ``mismatch.scale`` changed."""
    document = _document(board, "board")
    for key, value in (settings or {}).items():
        check_setting(key, value, Board)
        document = document.with_setting(key, value)
    return document.validate(Board)


def load_spec(spec: SpecLike, settings: Settings | None = None) -> Spec:
    """A spec by bundled name or path, with dotted keys such as ``learning.a`` changed."""
    for key, value in (settings or {}).items():
        check_setting(key, value, Spec)
    return spec_and_board(spec, None, settings)[0]


def load_network(path: PathLike) -> Network:
    """A network file, with any matrix files that it names."""
    return _document(path, "network").validate(Network)


def spec_and_board(
    spec: SpecLike, board: BoardLike | None, settings: Settings | None
) -> tuple[Spec, Board]:
    """A spec, held to the ranges of the board it runs on. Settings may be keys of either."""
    if is_hierarchy(spec):
        raise SomchipError(
            "a hierarchy's spec is for 'somchip train' and 'somchip compile'. For many chips, use "
            "'somchip reproduce hierarchy'."
        )
    return record_and_board(Spec, spec, board, settings)


def is_hierarchy(spec: Record | PathLike) -> bool:
    """Whether a spec is that of a concept hierarchy."""
    return "interneurons" in _document(spec, "spec").data


def record_and_board(
    record: type[R], spec: R | PathLike, board: BoardLike | None, settings: Settings | None
) -> tuple[R, Board]:
    """`spec_and_board` for any kind of spec."""
    document, for_board = with_settings(_document(spec, "spec"), record, settings)
    if board is None:
        board = document.data.get("board", DEFAULT_BOARD)
        if not isinstance(board, str):
            raise document.error(("board",), "expected the name of a board, or a file.")
        _locate(board, "board", document, "board")
    loaded = load_board(board, for_board)
    return document.validate(record, loaded), loaded


def network_and_board(
    network: Network | PathLike, board: BoardLike | None, settings: Settings | None
) -> tuple[Network, Board]:
    """A network, held to the ranges of the board it runs on. Settings may be keys of either."""
    document, for_board = with_settings(_document(network, "network"), Network, settings)
    loaded = load_board(board or DEFAULT_BOARD, for_board)
    return document.validate(Network, loaded), loaded


def is_network(source: Spec | Network | PathLike) -> bool:
    """Whether something to compile is a network rather than a spec."""
    if isinstance(source, Record):
        return isinstance(source, Network)
    return _kind_of(read_document(_locate(source, "spec"))) == "network"


def smallest_board(chips: int) -> str | None:
    """The name of the smallest bundled board with mismatch and at least so many chips."""
    boards = [load_board(name) for name in bundled("board")]
    enough = [board for board in boards if board.chips >= chips and board.mismatch.scale]
    return min(enough, key=lambda board: board.chips).name if enough else None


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


def _document(source: Record | PathLike, kind: Kind, seen: tuple[Path, ...] = ()) -> Document:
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
    if "extends" not in filled:
        return document
    base = _locate(_beside(path, str(filled["extends"]), kind), kind, document, "extends")
    seen = (*seen, path.resolve())
    if base.resolve() in seen:
        raise document.error(("extends",), f"'{base}' ends up extending itself.")
    return _document(base, kind, seen).updated(document.without("extends"))


_read_bundled = cache(read_document)


def _kind_of(document: Document) -> Kind | None:
    """The kind of file that has the most of this one's keys, if there is just one."""
    keys = set(document.data) - {"name"}
    shared = {kind: len(keys & set(record.model_fields)) for kind, record in _RECORDS.items()}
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
