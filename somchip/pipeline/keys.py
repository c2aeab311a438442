"""Names under which work is kept, so that it need not be done again."""

import hashlib
from pathlib import Path

import numpy as np

import somchip
from somchip.hwmodel.cache import cache_folder
from somchip.hwmodel.records import Record


def fingerprint(*parts: object) -> str:
    """A name that changes with any of some records, arrays and plain values."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.shape}".encode() + part.tobytes())
        else:
            text = part.model_dump_json() if isinstance(part, Record) else part
            digest.update(f"{text}\0".encode())
    return digest.hexdigest()[:32]


def cache_path(kind: str, *depends_on: object) -> Path:
    """A place in the cache that changes with the release, and with all that it depends on."""
    return cache_folder() / kind / fingerprint(somchip.__version__, *depends_on)
