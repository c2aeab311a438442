"""The folder for files that can be made again, such as machine code and calibration results."""

import os
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder() -> Path:
    """Return the cache folder: ``SOMCHIP_CACHE`` if it is set, or else one in the user's cache."""
    return Path(os.environ.get("SOMCHIP_CACHE") or user_cache_path("somchip"))
