"""Turn a user's options into a task and a board. `KINDS` lists the kinds of task.

A *spec* is the settings in a YAML file, such as a map's recipe or a network. A *task* is a spec
with its data, ready to be compiled, trained and scored.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from pkgutil import resolve_name
from typing import Any

from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.profile import Profile
from somchip.io import catalog
from somchip.io.catalog import DEFAULT_BOARD, BoardLike
from somchip.io.documents import (
    Document,
    OptionValue,
    Settings,
    option_value,
    refuse_both,
    split_settings,
    with_settings,
)
from somchip.mapping.compiler import count_chips
from somchip.mapping.refusals import TooFewChipsError
from somchip.pipeline.task import NO_DATA, Data, ShapeLike, Task

#: A spec is of the first kind whose key it has.
KINDS = {
    "populations": "somchip.tasks.network.task:NetworkTask",
    "graph": "somchip.tasks.network.graph_task:GraphTask",
    "interneurons": "somchip.tasks.hierarchy.task:HierarchyTask",
    "table": "somchip.tasks.map.task:TableTask",
    "map": "somchip.tasks.map.task:MapTask",
}


@dataclass(frozen=True, eq=False)
class Request:
    """The options that describe a task and its board.

    `board`, `settings`, `steps`, `shape` and `data` are the options ``--board``, ``--set``,
    ``--steps``, ``--shape`` and ``--data``.

    Attributes:
        spec: A spec, a network or a NIR graph, or the file of one. A Lava Process stands for the
            graph of its network.
        profile: The user's calibration, whose board is taken if no other is named.
    """

    spec: Any
    board: BoardLike | None = None
    settings: Settings | None = None
    steps: int | None = None
    shape: ShapeLike | None = None
    data: Data = NO_DATA
    profile: Profile | None = None

    def __post_init__(self) -> None:
        if catalog.is_lava_process(self.spec):
            from somchip.importers.lava import from_lava

            object.__setattr__(self, "spec", from_lava(self.spec))

    def resolve(self) -> tuple[Task[Any], Board]:
        """Return the task and its board, checked.

        A user's network gets a larger board if it needs one.
        """
        task, board = self.describe()
        task.check(board)
        for_board = self._settings[1]
        while task.picks_board and not (self._names_board(task.spec.board) or self.profile):
            try:
                count_chips(task.network(), board, 0, None)
                break
            except TooFewChipsError as error:
                name = catalog.smallest_board(error.chips)
            larger = catalog.load_board(name, for_board) if name else board
            if larger.chips <= board.chips:
                break  # compiling will say why
            task, board = task.make(task.spec, task.data, larger), larger
        return task, board

    def describe(self) -> tuple[Task[Any], Board]:
        """Return the task and its board without checking them, so that the data may be missing."""
        own, for_board = self._settings
        kind, named = self._kind()
        wanted = self.board or catalog.board_of(named)
        board = catalog.load_board(wanted, for_board)
        if self.profile and not (self._names_board(wanted) or self.profile.is_of(board)):
            board = catalog.load_board(self.profile.board, for_board)
        rows, implied = self._read(kind)
        if self.steps is not None and self.is_own:
            raise SomchipError("--steps is for specs. For a sample's length, use --set duration=.")
        if self.steps is not None:
            implied = {
                **implied,
                "training.steps": OptionValue(self.steps, f"--steps {self.steps}"),
            }

        def validated(document: Document) -> Any:
            """Return a document as a checked spec, with the data's and the user's settings."""
            changed = with_settings(document, {**implied, **own}, kind.spec_type, Board)
            return changed.validate(kind.spec_type, board)

        has_variants = not catalog.is_network(self._document)
        spec = validated(catalog.read_spec(self.spec, board) if has_variants else self._document)
        if (shape := self.shape) is not None:  # what the user set is not scaled, so is set again
            spec = validated(Document.of(spec.resized(shape), f"--shape {shape}"))
            if spec.resized(shape) != spec:
                refuse_both(f"--shape {shape}", "map.shape", own)
        for key, value in implied.items():
            if attrgetter(key)(spec) != option_value(key, value).value:
                refuse_both(option_value(key, value).place, key, own)
        if self.board is not None and named.data.get("board") != str(self.board):
            refuse_both("--board", "board", own)
        return kind.make(spec, rows, board), board

    def read(self) -> Any:
        """Return the data alone, in the form in which the task reads it."""
        return self._read(self._kind()[0])[0]

    def setting(self, changes: Settings) -> "Request":
        """Return a copy of this request with more keys set."""
        return replace(self, settings={**(self.settings or {}), **changes})

    @property
    def is_own(self) -> bool:
        """Whether the request is for a user's own network or graph, which comes trained."""
        return catalog.is_network(self._document) or "graph" in self._document.data

    def _kind(self) -> tuple[type[Task[Any]], Document]:
        """Return the class of the task, and the spec with the user's settings applied."""
        spec = with_settings(self._document, self._settings[0])
        key = next((key for key in KINDS if spec.data.get(key) is not None), "map")
        return resolve_name(KINDS["populations" if catalog.is_network(spec) else key]), spec

    @cached_property
    def _document(self) -> Document:
        """The spec as it was read, before any setting is applied."""
        return catalog.read_spec(self.spec)

    @property
    def _settings(self) -> tuple[Settings, Settings]:
        """The user's settings, split into those of the spec and those of the board."""
        return split_settings(self.settings, named=not self.is_own)

    def _names_board(self, of_spec: BoardLike) -> bool:
        """Return whether the user or the spec chose a board."""
        return self.board is not None or "board" in self._settings[0] or of_spec != DEFAULT_BOARD

    def _read(self, kind: type[Task[Any]]) -> tuple[Any, Settings]:
        """Return the task's data, and the keys of the spec that the data decides."""
        data = self.data
        for key in ("layout", "sensor", "input", "duration") * (not self.is_own):
            if getattr(data, key) is not None:
                raise SomchipError(
                    f"'{key}' is for a network or a graph, not a spec. Leave it out."
                )
        found = kind.read(data)
        if data.source is None and (data.label is not None or data.ignore or data.keep):
            raise SomchipError("--label, --ignore and --keep name columns of --data. Give it too.")
        if data.source is None and data.dialect != NO_DATA.dialect:
            raise SomchipError("--delimiter, --decimal and --header describe --data. Give it too.")
        return found
