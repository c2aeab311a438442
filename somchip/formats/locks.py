"""Lock files that the system releases when their process dies, and that their holder removes."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

#: A lock is ``unsupported`` on a file system without locks, as some clusters have.
State = Literal["held", "busy", "unsupported"]

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def trying_lock(path: Path) -> Iterator[State]:
    """Try to take a lock without waiting, and give whether it is now held.

    The system releases the lock if the process dies, and its holder removes the file. `OSError` is
    raised if the file cannot be opened.
    """
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
        state: State = "busy"
        try:
            state = _lock(descriptor)
            if state == "held" and not _is_at(path, descriptor):
                state = "busy"  # its last holder removed it meanwhile, so the name is not ours
                continue
            yield state
            return
        finally:
            _release(path, descriptor, remove=state != "busy")


def _lock(descriptor: int) -> State:
    # filelock.FileLock would leave its file behind, in the user's folder.
    from filelock import lock_descriptor

    try:
        return "held" if lock_descriptor(descriptor, blocking=False) else "busy"
    except OSError as error:
        if error.errno in _NO_LOCKS:
            return "unsupported"
        raise


def _is_at(path: Path, descriptor: int) -> bool:
    """Return whether the open file is still the one that the path names."""
    try:
        return os.path.samestat(path.lstat(), os.fstat(descriptor))
    except FileNotFoundError:
        return False


def _release(path: Path, descriptor: int, remove: bool) -> None:
    # The name must go while it is still locked. Windows removes no file that anyone has open,
    # which is as safe.
    if os.name == "nt":
        os.close(descriptor)
    if remove:
        with suppress(OSError):
            path.unlink()
    if os.name != "nt":
        os.close(descriptor)
