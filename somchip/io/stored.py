"""The two containers of somchip's stored files, and safe access to NumPy files.

A record is a JSON file that names its kind and format version. An archive is a NumPy ``.npz`` of
plain arrays, one of which is such a record. Neither holds a pickle.
"""

import io
import json
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import Any, NoReturn, TypeVar
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, ValidationError

from somchip.hwmodel.errors import SomchipError, explaining
from somchip.io.files import check_version, file_size, open_text, replacing

#: What numpy raises for an array that it cannot read. Its header is parsed as Python.
NPY_DAMAGE = (ValueError, TypeError, ArithmeticError, EOFError, SyntaxError, TokenError, BadZipFile)


def map_npy(path: Path) -> NDArray[Any]:
    """Return an ``.npy`` file's array mapped from disk, so that its size can be checked first."""
    file_size(path)
    with explaining("read", path):
        try:
            stored = np.load(path, mmap_mode="r", allow_pickle=False)
        except NPY_DAMAGE:
            stored = None
    if not isinstance(stored, np.ndarray):
        raise SomchipError(
            f"'{path}' is cut off, is no .npy file, or holds Python objects. "
            "Save an array of numbers with numpy.save."
        )
    return stored


#: A study of a million trials takes about a third of this.
MAX_JSON_BYTES = 1 << 30

_DAMAGE = (*NPY_DAMAGE, LookupError, AttributeError, MemoryError, RuntimeError, zlib.error)


class Stored(BaseModel):
    """The base of a stored file's header.

    Keys that a subclass does not list are there for people.
    """

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


def write_record(path: Path, kind: str, version: int, record: Mapping[str, Any]) -> None:
    """Write a JSON file, whole or not at all."""
    text = json.dumps({"kind": kind, "format": version, **record}, indent=2) + "\n"
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def read_record(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """Return the keys of a file that `write_record` wrote. Call it inside `reporting_damage`."""
    if (size := file_size(path)) > MAX_JSON_BYTES:
        raise SomchipError(f"{path.name} has {size:,} bytes; the limit is {MAX_JSON_BYTES:,}.")
    with open_text(path) as stream:
        return parse_record(stream.read(), kind, newest)


def parse_record(text: str | bytes, kind: str, newest: int) -> dict[str, Any]:
    """Return the keys in JSON text. Another kind of file, or a newer format, is refused."""
    record: dict[str, Any] = json.loads(
        text, object_pairs_hook=_without_repeated_keys, parse_constant=_not_finite
    )
    if record["kind"] != kind:
        raise SomchipError(f"it is a {record['kind']} file.")
    check_version(record["format"], newest)
    return record


def _without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a JSON object's pairs as a dict, and refuse a key that is given twice."""
    if len(keyed := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise SomchipError(f"key '{key}' is given twice. Keep one.")
    return keyed


def _not_finite(constant: str) -> NoReturn:
    raise SomchipError(f"it has {constant} where a finite number is due.")


@contextmanager
def reporting_damage(path: Path, kind: str) -> Iterator[None]:
    """Turn any failure to understand a stored file into an error that names the file."""
    try:
        yield
    except SomchipError as error:
        reason = str(error)
    except ValidationError as error:
        first = error.errors()[0]
        reason = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except _DAMAGE:
        reason = "it is damaged, cut off, or not one of somchip's."
    else:
        return
    raise SomchipError(f"cannot open '{path}' as a {kind}: {reason}")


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
    # It is packed in memory, since a ZIP file that meets a full disk cannot be closed cleanly.
    (np.savez_compressed if compress else np.savez)(packed := io.BytesIO(), **members)
    with replacing(path) as scratch:
        scratch.write_bytes(packed.getbuffer())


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
        with reporting_damage(path, kind), np.load(stream, allow_pickle=False) as arrays:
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
