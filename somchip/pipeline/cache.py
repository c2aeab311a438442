"""Keys for the user's cache, and the checkpoints of unfinished training that are kept there.

Losing anything in the cache only costs time.
"""

import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np

import somchip
from somchip.hwmodel.cache import cache_folder
from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.records import Record
from somchip.io.stored import Arrays, read_archive, write_archive

#: The packages whose code decides what a trial gives.
_DECIDING = (
    "backends",
    "calibration",
    "hwmodel",
    "importers",
    "io",
    "mapping",
    "pipeline",
    "studies",
    "tasks",
)


def fingerprint(*parts: object) -> str:
    """Return a hash, in 32 hexadecimal digits, of some records, arrays and plain values."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.shape}".encode() + part.tobytes())
        else:
            text = part.model_dump_json() if isinstance(part, Record) else part
            digest.update(f"{text}\0".encode())
    return digest.hexdigest()[:32]


def cache_path(kind: str, *depends_on: object) -> Path:
    """Return a path in the cache that changes with our source and with each of `depends_on`."""
    return cache_folder() / kind / fingerprint(build(), *depends_on)


@cache
def build() -> str:
    """Return the version with a hash of the source, which tells apart commits of one version."""
    folders = (Path(str(files(f"somchip.{name}"))) for name in _DECIDING)
    sources = (
        path for folder in folders for path in sorted(folder.rglob("*.py"), key=Path.as_posix)
    )
    mark = fingerprint(*(path.read_text(encoding="utf-8") for path in sources))
    return f"{somchip.__version__} (source {mark[:8]})"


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
        """Return the file of the checkpoint whose steps begin at `first`."""
        return self.folder / f"{first}.npz"
