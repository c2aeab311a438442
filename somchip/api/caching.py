"""Where things are kept that can be made again."""

import hashlib
from pathlib import Path

import numpy as np

import somchip
from somchip.hwmodel.cache import cache_folder
from somchip.hwmodel.records import Record


def cache_path(kind: str, *depends_on: object) -> Path:
    """A name in the cache that changes with the release, and with anything that it depends on."""
    digest = hashlib.sha256(somchip.__version__.encode())
    for part in depends_on:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.shape}".encode() + part.tobytes())
        else:
            digest.update(
                f"{part.model_dump_json() if isinstance(part, Record) else part}\0".encode()
            )
    return cache_folder() / kind / digest.hexdigest()[:32]
