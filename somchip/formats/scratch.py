"""Hidden names for unfinished output, and the clearing of those that a killed process left.

Each has a lock file, taken before it exists and given up after it is gone. So one whose lock is
free has no live owner.
"""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from somchip.formats.locks import trying_lock

_OURS = re.compile(r"(\..+\.[0-9a-f]{8}\.partial)(\.lock)?")
#: So many characters of any script, with what we add, fit the usual 255 bytes of a name.
_NAME_CHARACTERS = 56


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """Give an unused hidden name in the same folder, from which a rename to `path` is atomic.

    Whatever still has that name at the end is removed. The name has a lock file for as long as it
    is in use, so a scratch file whose lock is free was left by a process that died.
    """
    clear_abandoned(path.parent)
    while True:
        scratch = path.with_name(f".{path.name[:_NAME_CHARACTERS]}.{secrets.token_hex(4)}.partial")
        with trying_lock(_lock_of(scratch)) as state:
            if state != "busy":
                try:
                    yield scratch
                finally:
                    _remove(scratch)
                return


def clear_abandoned(folder: Path) -> None:
    """Remove the unfinished files and folders in a folder that no live process is writing."""
    try:
        names = os.listdir(folder)  # noqa: PTH208 - a cache has thousands, and few need a Path
    except OSError:
        return
    for name in {found[1] for found in map(_OURS.fullmatch, names) if found}:
        with suppress(OSError), trying_lock(_lock_of(folder / name)) as state:
            if state == "held":
                _remove(folder / name)


def _lock_of(scratch: Path) -> Path:
    return scratch.with_name(f"{scratch.name}.lock")


def _remove(scratch: Path) -> None:
    if scratch.is_dir() and not scratch.is_symlink():
        shutil.rmtree(scratch, ignore_errors=True)
    else:
        scratch.unlink(missing_ok=True)
