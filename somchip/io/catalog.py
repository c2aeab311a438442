"""Finding and reading boards, specs and networks, by bundled name or by path.

This follows ``extends``, applies a spec's variants for the board, and reads the connection matrices
that a network file names.

A *board* file describes the hardware, and a *spec* holds the settings of a map. This module also
tells what kind of network an argument is, and finds a board that is large enough.
"""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from operator import attrgetter
from pathlib import Path
from typing import Any, Literal

import numpy as np

from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, a_type, counted, explaining, suggest
from somchip.hwmodel.records import Floats, Record
from somchip.io.delimited import count_rows, read_number
from somchip.io.documents import UNWRITTEN, Document, Settings, read_document, with_settings
from somchip.io.files import PathLike, expanded, file_size
from somchip.io.stored import map_npy
from somchip.io.tables.delimiters import read_rows
from somchip.mapping.connect import MAX_PAIRS
from somchip.mapping.network import Network
from somchip.mapping.refusals import TooFewChipsError, TooFewMeasuredError

# A first row of numbers that are not finite is an error, and no heading to be passed over.
_ENTRY = re.compile(r"(?i)[-+\N{MINUS SIGN}]?([\d.,]+(e[-+]?\d+)?|nan|inf(inity)?)|#N/A|#\S+[!?]")


def read_matrix(path: Path) -> Floats:
    """Return the connection matrix in an ``.npy`` or text file, of the shape (sources, targets).

    A text file may have a heading above its numbers.
    """
    return _read_npy(path) if path.suffix.lower() == ".npy" else _read_text(path)


def _read_npy(path: Path) -> Floats:
    """Return the array of real numbers in an ``.npy`` file, as floats."""
    stored = map_npy(path)
    if stored.dtype.kind not in "biuf":
        raise SomchipError(f"'{path}' holds {stored.dtype}. Save an array of real numbers.")
    _check_size(path, stored.size)
    return np.array(stored, np.float64)


def _read_text(path: Path) -> Floats:
    """Return the numbers in a delimited text file, shape (rows, columns)."""
    rows: list[Floats] = []
    for line, cells, delimiter in read_rows(path, _starts_matrix):
        if not rows and file_size(path) > MAX_PAIRS:
            _check_size(path, len(cells) * count_rows(path, delimiter, len(cells)))
        try:
            if rows and len(cells) != len(rows[0]):
                raise SomchipError(
                    f"this row has {counted(len(cells), 'cell')}; the first {len(rows[0])}."
                )
            rows.append(np.array([read_number(cell, delimiter) for cell in cells]))
        except SomchipError as error:
            raise SomchipError(f"{path}, line {line}: {error}") from None
    if not rows:
        raise SomchipError(f"'{path}' has no rows of numbers.")
    return np.array(rows)


def _starts_matrix(cells: list[str]) -> bool:
    """Return whether a row is mostly numbers, and so is no heading or comment."""
    entries = [bool(_ENTRY.fullmatch(cell)) for cell in cells]
    remark = bool(cells) and cells[0].startswith("#") and not entries[0]
    return any(entries) and 2 * sum(entries) >= len(cells) and not remark


def _check_size(path: Path, entries: int) -> None:
    if entries > MAX_PAIRS:
        raise SomchipError(
            f"'{path}' has {entries:,} entries; the limit is {MAX_PAIRS:,}. Split the projection."
        )


DEFAULT_BOARD = "chip128"

FileKind = Literal["board", "spec", "network"]
BoardLike = Board | PathLike

_NIR_SUFFIXES = (".nir", ".h5", ".hdf5")
_PACKAGES = {"board": "somchip.boards", "spec": "somchip.specs"}
#: What tells the kinds of file apart. Each task has its own spec, so those are just the usual keys.
_KEYS: dict[FileKind, set[str]] = {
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
def bundled(kind: FileKind) -> dict[str, Path]:
    """Return the paths of the bundled boards or specs by name. There are none for ``network``."""
    if kind not in _PACKAGES:
        return {}
    paths = Path(str(files(_PACKAGES[kind]))).glob("*.yaml")
    return dict(sorted((path.stem, path) for path in paths))


def load_board(board: BoardLike = DEFAULT_BOARD, settings: Settings | None = None) -> Board:
    """Return a board, given its bundled name or its path.

    `settings` changes dotted keys such as ``mismatch.scale``.
    """
    return with_settings(_document(board, "board"), settings or {}, Board).validate(Board)


def read_network(path: PathLike) -> Document:
    """Return a network file as a document, with the matrix files that it names read in."""
    return _document(path, "network")


def read_spec(spec: Any, board: Board | None = None) -> Document:
    """Return a spec, a network or a NIR graph as a document, from a name, a path or an object.

    A spec can have variants for kinds of board. Those that suit `board` are applied.
    """
    path = Path(spec) if isinstance(spec, str | os.PathLike) else None
    if (path.suffix.lower() in _NIR_SUFFIXES) if path else _is_graph(spec):
        keys = {"name": path.stem if path else "graph", "graph": spec}
        return Document(keys, {(): "the graph", ("graph",): UNWRITTEN})
    if not (path or isinstance(spec, Record)):
        raise SomchipError(
            f"expected a spec, a network, a NIR graph or the file of one, but got {a_type(spec)}."
        )
    if path and path.suffix.lower() == ".npz":
        raise SomchipError(
            f"'{path}' is no spec, network or graph. Give the .yaml or .nir file itself, and not "
            "what was compiled from it."
        )
    if isinstance(spec, Network):
        return _with_name("network", Document.of(spec, "the network"))
    if path and is_network(document := _read(file := _locate(spec, "spec"))):
        return _with_name(path.stem, _with_matrices(document, file))
    traits = [trait for trait, has in _TRAITS.items() if board and has(board)]
    return _document(spec, "spec", traits)


def board_of(spec: Document) -> str:
    """Return the name or path of the spec's board, after checking that the board exists."""
    name = spec.data.get("board", DEFAULT_BOARD)
    if not isinstance(name, str):
        raise spec.error(
            ("board",),
            "expected the name of a board, or a file. Set a board's own keys without 'board.'.",
        )
    _locate(name, "board", spec, "board")
    return name


def needs_compiling(given: object) -> bool:
    """Return whether the argument is a network or a graph, which must be compiled
    before it runs.
    """
    if isinstance(given, str | os.PathLike):
        return Path(given).suffix.lower() in (".yaml", ".yml", *_NIR_SUFFIXES)
    return isinstance(given, Network) or _is_graph(given) or is_lava_process(given)


def is_lava_process(given: object) -> bool:
    """Return whether an object is a Lava Process, without importing Lava."""
    return any(base.__module__ == "lava.magma.core.process.process" for base in type(given).__mro__)


def _with_name(name: str, network: Document) -> Document:
    """Return the network's document with a name, which a task needs. Its own name is kept."""
    return Document({"name": name, **network.data}, network.places)


def _is_graph(given: object) -> bool:
    """Return whether an object looks like a ``nir.NIRGraph``, without importing ``nir``."""
    return all(hasattr(given, key) for key in ("nodes", "edges", "to_dict"))


def is_network(document: Document) -> bool:
    """Return whether a document describes a network, and not a spec or a board."""
    return _kind_of(document) == "network"


def smallest_board(chips: int) -> str | None:
    """Return the name of the smallest bundled board that has at least so many chips, or None.

    Only boards with mismatch and without a queue are considered.
    """
    boards = [board for board in map(load_board, bundled("board")) if not board.mapper.queue]
    enough = [board for board in boards if board.chips >= chips and board.mismatch.scale]
    return min(enough, key=lambda board: board.chips).name if enough else None


@contextmanager
def naming_a_larger_board() -> Iterator[None]:
    """Add the name of a large enough board to the compiler's error about too few chips.

    The compiler knows how many chips it needs, but not which boards exist.
    """
    try:
        yield
    except TooFewMeasuredError:
        raise
    except TooFewChipsError as error:
        name = smallest_board(error.chips)
        larger = name and f"--board {name}"
        raise TooFewChipsError(error.problem, error.chips, error.remedy, larger) from None


def _locate(name: PathLike, kind: FileKind, within: Document | None = None, key: str = "") -> Path:
    """Return the path of a bundled or user's file. `within` and `key` say where it was named."""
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


def _relative_to_file(path: Path, name: str, kind: FileKind) -> str:
    """Return a name that stands in the file `path`, resolved against that file's folder."""
    return name if name in bundled(kind) else str(path.absolute().parent / expanded(name))


def _document(
    source: Record | PathLike,
    kind: FileKind,
    traits: Sequence[str] = (),
    seen: tuple[Path, ...] = (),
) -> Document:
    """Return a record or a file as a document, merged with every file that it ``extends``.

    `traits` selects a spec's variants. `seen` holds the files that led here, to detect a circle.
    """
    if isinstance(source, Record):
        return Document.of(source, f"the {kind}")
    path = _locate(source, kind)
    document = _read(path)
    if (found := _kind_of(document)) not in (kind, None):
        raise SomchipError(f"'{path}' is a {found}, but a {kind} is needed here.")
    if kind == "network":
        return _with_matrices(document, path)

    filled = {"name": path.stem, **document.data}
    if kind == "spec" and isinstance(filled.get("board"), str):
        filled["board"] = _relative_to_file(path, filled["board"], "board")
    if kind == "spec" and isinstance(filled.get("graph"), str):
        filled["graph"] = _relative_to_file(path, filled["graph"], "network")
    document = Document(filled, document.places)
    if kind == "spec":
        document = _with_variants(document, traits)
    if "extends" not in filled:
        return document
    base = _locate(_relative_to_file(path, str(filled["extends"]), kind), kind, document, "extends")
    seen = (*seen, path.resolve())
    if base.resolve() in seen:
        raise document.error(("extends",), f"'{base}' ends up extending itself.")
    return _document(base, kind, traits, seen).updated(document.without("extends"))


def _read(path: Path) -> Document:
    """Return a YAML file as a document. Bundled files are parsed only once."""
    ours = any(path in bundled(kind).values() for kind in _KEYS)
    return _read_bundled(path) if ours else read_document(path)


_read_bundled = cache(read_document)


def _with_variants(document: Document, traits: Sequence[str]) -> Document:
    """Return a spec with the variants for the given traits applied, and the others removed."""
    for trait in document.inside("variants").data.keys() - _TRAITS.keys():
        raise document.error(("variants", trait), f"unknown key. {suggest(trait, _TRAITS)}")
    for trait in traits:
        document = document.updated(document.inside("variants", trait))
    return document.without("variants")


def _kind_of(document: Document) -> FileKind | None:
    """Return the kind of file that shares the most keys with the document, or None on a tie."""
    if "graph" in (keys := set(document.data) - {"name"}):
        return "spec"
    shared = {kind: len(keys & known) for kind, known in _KEYS.items()}
    best = [kind for kind, count in shared.items() if count == max(shared.values())]
    return best[0] if len(best) == 1 else None


def _with_matrices(document: Document, path: Path) -> Document:
    """Return a network's document with each file in ``connect`` or ``state`` read as a matrix."""
    projections = document.data.get("projections")
    for number, projection in enumerate(projections if isinstance(projections, list) else ()):
        for key in ("connect", "state") if isinstance(projection, dict) else ():
            name = projection.get(key)
            if isinstance(name, str) and re.search(r"\.[A-Za-z]{2,}$", name):
                try:
                    projection[key] = read_matrix(path.parent / name)
                except SomchipError as error:
                    raise document.error(("projections", number, key), str(error)) from None
    return document
