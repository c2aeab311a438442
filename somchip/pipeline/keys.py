"""Names under which work is kept, so that it need not be done again."""

import hashlib
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np

import somchip
from somchip.hwmodel.cache import cache_folder
from somchip.hwmodel.records import Record

#: The packages whose code decides what a trial gives.
_DECIDING = (
    "backends",
    "calibration",
    "graphs",
    "hierarchy",
    "hwmodel",
    "mapping",
    "networks",
    "pipeline",
    "som",
    "studies",
    "tables",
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
    """Return a path in the cache that changes with the release and with each of `depends_on`."""
    return cache_folder() / kind / fingerprint(somchip.__version__, *depends_on)


@cache
def build() -> str:
    """Return the version with a hash of the source, which tells apart commits of one version."""
    folders = (Path(str(files(f"somchip.{name}"))) for name in _DECIDING)
    sources = (
        path for folder in folders for path in sorted(folder.rglob("*.py"), key=Path.as_posix)
    )
    mark = fingerprint(*(path.read_text(encoding="utf-8") for path in sources))
    return f"{somchip.__version__} (source {mark[:8]})"
