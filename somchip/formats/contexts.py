"""Formal contexts from users' files."""

from collections.abc import Sequence
from pathlib import Path

from somchip.formats.cxt import read_cxt
from somchip.formats.files import PathLike
from somchip.hierarchy.context import Context


def read_context(path: PathLike, label: str | None, ignore: Sequence[str]) -> Context:
    return read_cxt(Path(path))
