"""What every task is made from: a spec, and perhaps a user's data."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field

from somchip.formats.catalog import DEFAULT_BOARD
from somchip.formats.document import to_yaml
from somchip.formats.files import PathLike, replacing
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Record
from somchip.hwmodel.units import Time
from somchip.tables.dialect import UNSTATED, Dialect
from somchip.tables.sheet import Column, Columns

ShapeLike = str | int | tuple[int, ...]
S = TypeVar("S", bound="TaskSpec")


class TaskSpec(Record):
    """The keys of a spec file. `board` is the one to use unless told otherwise."""

    name: str = Field(min_length=1)
    board: str = DEFAULT_BOARD

    def resized(self: S, shape: ShapeLike) -> S:
        """Return this spec for a grid of another shape."""
        raise SomchipError(f"spec '{self.name}' has no grid. Leave out --shape.")

    def stated(self, *but: str) -> str:
        """Return, as JSON, the keys that differ from their defaults, except those in `but`."""
        return self.model_dump_json(exclude=set(but), exclude_defaults=True)

    def check_saving(self, path: Path) -> None:
        """Refuse, before any work, what `save` could not write."""

    def save(self, path: Path) -> None:
        """Write the spec as a YAML file. The spec takes the file's name."""
        with replacing(path) as scratch:
            scratch.write_text(to_yaml(self.replace(name=path.stem)), encoding="utf-8")


SpecLike = TaskSpec | PathLike


@dataclass(frozen=True, eq=False)
class Data:
    """``--data``, or what was read from it already, and the options that say how to read it.

    A user's own network may be sent an `input` for some `duration` instead.
    """

    source: Any = None
    label: Column | None = None
    ignore: Columns = ()
    keep: Columns = ()
    dialect: Dialect = UNSTATED
    layout: str | None = None
    sensor: Any = None
    input: Any = None
    duration: Time | str | None = None
    progress: Progress = quiet


NO_DATA = Data()
