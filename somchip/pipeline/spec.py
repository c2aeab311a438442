"""What every task is made from: a spec, and perhaps a user's data."""

from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import Field

from somchip.formats.catalog import DEFAULT_BOARD
from somchip.formats.files import PathLike
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Record
from somchip.tables.dialect import UNSTATED, Dialect
from somchip.tables.sheet import Column, Columns

ShapeLike = str | int | tuple[int, ...]
S = TypeVar("S", bound="TaskSpec")


class TaskSpec(Record):
    """The keys of a spec file. `board` is the one to use unless told otherwise."""

    name: str = Field(min_length=1)
    board: str = DEFAULT_BOARD

    def resized(self: S, shape: ShapeLike) -> S:
        """This spec on another grid."""
        raise SomchipError(f"spec '{self.name}' has no grid. Leave out --shape.")


SpecLike = TaskSpec | PathLike


@dataclass(frozen=True, eq=False)
class Data:
    """``--data``, or what was read from it already, and the options that say how to read it."""

    source: Any = None
    label: Column | None = None
    ignore: Columns = ()
    keep: Columns = ()
    dialect: Dialect = UNSTATED


NO_DATA = Data()
