"""Our binary files: a NumPy ``.npz`` of plain arrays, one of which is a JSON header."""

import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from somchip.formats.files import check_version, replacing
from somchip.hwmodel.errors import SomchipError, explaining

Arrays = Mapping[str, NDArray[Any]]

MAX_BYTES, MAX_HEADER_BYTES = 1 << 31, 1 << 26

_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, EOFError, MemoryError, RuntimeError)


def write_archive(
    path: Path,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Arrays,
    *,
    compress: bool = True,
) -> None:
    """Write a file, whole or not at all."""
    text = json.dumps({"kind": kind, "format": version, **header})
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    with replacing(path) as scratch, scratch.open("wb") as stream:
        (np.savez_compressed if compress else np.savez)(stream, **members)


@contextmanager
def read_archive(path: Path, kind: str, newest: int) -> Iterator[tuple[dict[str, Any], Arrays]]:
    """The header and the arrays. Whatever goes wrong in the block is blamed on the file."""
    with explaining("read", path), path.open("rb") as stream:
        if stream.read(2) != b"PK":
            raise SomchipError(f"'{path}' is not a somchip {kind} file.")
        stream.seek(0)
        with blaming(path, kind), np.load(stream, allow_pickle=False) as arrays:
            _check_sizes(arrays.zip)
            header = json.loads(arrays["header"].tobytes())
            check_header(header, kind, newest)
            yield header, arrays


def _check_sizes(archive: zipfile.ZipFile) -> None:
    """A small file can unpack to far more, and says beforehand to how much."""
    for size, limit in (
        (sum(member.file_size for member in archive.infolist()), MAX_BYTES),
        (archive.getinfo("header.npy").file_size, MAX_HEADER_BYTES),
    ):
        if size > limit:
            raise SomchipError(f"it would unpack to {size:,} bytes; the limit is {limit:,}.")


def check_header(header: Mapping[str, Any], kind: str, newest: int) -> None:
    """Refuse another kind of file, or a newer format."""
    if header["kind"] != kind:
        raise SomchipError(f"it is a {header['kind']} file.")
    check_version(header["format"], newest)


@contextmanager
def blaming(path: Path, kind: str) -> Iterator[None]:
    """Report a failure to make sense of a stored file as what it is."""
    try:
        yield
    except SomchipError as error:
        reason = str(error)
    except ValidationError as error:
        first = error.errors()[0]
        reason = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error):
        reason = "it is damaged, cut off, or not one of somchip's."
    else:
        return
    raise SomchipError(f"cannot open '{path}' as a {kind}: {reason}")
