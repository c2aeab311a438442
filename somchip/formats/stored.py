"""What all our stored files share: JSON that names its kind and format, and blame for damage."""

import json
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from pydantic import BaseModel, ConfigDict, ValidationError

from somchip.formats.files import check_version, file_size, open_text, replacing
from somchip.formats.npy_file import NPY_DAMAGE
from somchip.hwmodel.errors import SomchipError

#: A study of a million trials takes about a third of this.
MAX_JSON_BYTES = 1 << 30

_DAMAGE = (*NPY_DAMAGE, LookupError, AttributeError, MemoryError, RuntimeError, zlib.error)


class Stored(BaseModel):
    """The base of a stored file's header. Keys that a subclass does not list are there for people."""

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
    record: dict[str, Any] = json.loads(text, object_pairs_hook=_once, parse_constant=_not_finite)
    if record["kind"] != kind:
        raise SomchipError(f"it is a {record['kind']} file.")
    check_version(record["format"], newest)
    return record


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a JSON object's pairs as a dict, and refuse a key that is given twice."""
    if len(keyed := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise SomchipError(f"key '{key}' is given twice. Keep one.")
    return keyed


def _not_finite(constant: str) -> NoReturn:
    raise SomchipError(f"it has {constant} where a finite number is due.")


@contextmanager
def blaming(path: Path, kind: str) -> Iterator[None]:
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
