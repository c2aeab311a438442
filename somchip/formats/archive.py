"""Our binary files: a NumPy ``.npz`` of plain arrays, one of which is a JSON header."""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from somchip.formats.files import file_size, replacing
from somchip.formats.stored import blaming, parse_record
from somchip.hwmodel.errors import SomchipError, explaining

Arrays = Mapping[str, NDArray[Any]]
T = TypeVar("T", bound=np.generic)

MAX_BYTES, MAX_HEADER_BYTES = 1 << 31, 1 << 26


def write_archive(
    path: Path,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Arrays,
    *,
    compress: bool = True,
) -> None:
    """Write an ``.npz`` file of plain arrays with a JSON header, whole or not at all."""
    text = json.dumps({"kind": kind, "format": version, **header})
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    with replacing(path) as scratch, scratch.open("wb") as stream:
        (np.savez_compressed if compress else np.savez)(stream, **members)


@contextmanager
def read_archive(path: Path, kind: str, newest: int) -> Iterator[tuple[dict[str, Any], Arrays]]:
    """Open a file that `write_archive` wrote, and give its header and its arrays.

    An error inside the ``with`` block is reported as damage to the file.
    """
    file_size(path)
    with explaining("read", path), path.open("rb") as stream:
        if stream.read(2) != b"PK":
            raise SomchipError(f"'{path}' is not a somchip {kind} file.")
        stream.seek(0)
        with blaming(path, kind), np.load(stream, allow_pickle=False) as arrays:
            _check_sizes(arrays.zip)
            yield parse_record(arrays["header"].tobytes(), kind, newest), arrays


def typed(arrays: Arrays, name: str, dtype: type[T]) -> NDArray[T]:
    """Return the named array as `dtype`. An array that cannot be converted safely is an error."""
    return arrays[name].astype(dtype, casting="safe")


def _check_sizes(archive: zipfile.ZipFile) -> None:
    """Refuse an archive that would unpack to more than the limit, before unpacking any of it."""
    for size, limit in (
        (sum(member.file_size for member in archive.infolist()), MAX_BYTES),
        (archive.getinfo("header.npy").file_size, MAX_HEADER_BYTES),
    ):
        if size > limit:
            raise SomchipError(f"it would unpack to {size:,} bytes; the limit is {limit:,}.")
