"""Checkpoints of unfinished training. They are a cache: losing one only costs time."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from somchip.formats.archive import Arrays, read_archive, write_archive
from somchip.hwmodel.errors import SomchipError, warn

FORMAT = 1


@dataclass(frozen=True)
class Checkpoints:
    """The checkpoints of one training: a file for each range of steps, named after its first step.

    Runs repeat bit for bit, so two that share the folder can overwrite each other's files.
    """

    folder: Path

    def entries(self) -> Iterator[Arrays]:
        """Yield the checkpoints in order from step 0, until one is missing or damaged."""
        first = 0
        while os.path.isfile(path := self._path(first)):  # noqa: PTH113 - it never raises
            try:
                with read_archive(path, "checkpoint", FORMAT) as (_, arrays):
                    entry, following = dict(arrays), int(arrays["step"])
            except SomchipError:
                warn(
                    f"the checkpoint '{path}' is damaged, so training goes on from step {first:,}."
                )
                return
            if following <= first:
                return
            first = following
            yield entry

    def add(self, first: int, entry: Arrays) -> None:
        """Write the checkpoint of the steps from `first` on. A failure to write it is ignored."""
        with suppress(SomchipError):
            write_archive(self._path(first), "checkpoint", FORMAT, {}, entry, compress=False)

    def clear(self) -> None:
        """Remove all of these checkpoints."""
        shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, first: int) -> Path:
        return self.folder / f"{first}.npz"
