"""Output folders, which appear whole and never overwrite files that somchip did not write."""

import json
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count, takewhile
from pathlib import Path

from somchip.hwmodel.errors import SomchipError, explaining
from somchip.io.files import PathLike, clear_abandoned, scratch_beside, trying_lock

#: The page that every run and study writes.
REPORT = "report.html"

_LOCK = ".somchip.lock"


def plain_name(name: str) -> str:
    """Return a user's name for something as at most 60 characters that are safe in a file name.

    The result is ``map`` if nothing is left.
    """
    return re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "map"


@contextmanager
def numbered_folder(parent: Path, name: str) -> Iterator[Path]:
    """Create and give the first free folder of ``name-1``, ``name-2`` and so on.

    The folder is removed again if it stays empty.
    """
    with explaining("write", parent):
        parent.mkdir(parents=True, exist_ok=True)
        for number in count(1):
            folder = parent / f"{plain_name(name)}-{number}"
            try:
                folder.mkdir()
            except FileExistsError:
                continue
            break
    try:
        yield folder
    finally:
        if not any(folder.iterdir()):
            folder.rmdir()


@contextmanager
def reserving_folder(folder: PathLike | None, names: Sequence[str]) -> Iterator[None]:
    """Reserve an output folder for the ``with`` block, so that a second command is refused.

    It first checks that the files `names` can be written there. With no folder, it does nothing.
    """
    if folder is None:
        yield
        return
    with _holding_lock(folder, Path(folder, _LOCK)):
        check_folder(Path(folder), names)
        yield


@contextmanager
def reserving_file(path: Path) -> Iterator[None]:
    """Reserve an output file for the ``with`` block, so that a second command is refused."""
    with explaining("write", path):
        real = path.resolve()
        if real.exists() and not real.is_file():
            raise SomchipError(f"cannot write '{path}': it is not a regular file. Name a file.")
    with _holding_lock(path, real.with_name(f".{zlib.crc32(os.fsencode(real.name)):08x}{_LOCK}")):
        yield


@contextmanager
def _holding_lock(out: PathLike, lock: Path) -> Iterator[None]:
    """Hold the lock file for an output. Folders made for it are removed if they stay empty."""
    with ExitStack() as stack:
        with explaining("write", out):
            missing = list(takewhile(lambda path: not path.exists(), lock.absolute().parents))
            check_folder(lock.parent, ())
            for folder in reversed(missing):
                folder.mkdir(exist_ok=True)
                stack.callback(_remove_if_empty, folder)
            if stack.enter_context(trying_lock(lock)) == "busy":
                raise SomchipError(
                    f"another somchip command is writing '{out}'. Wait for it to end, or choose "
                    "another --out."
                )
        yield


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def check_folder(folder: Path, names: Sequence[str]) -> None:
    """Refuse a folder in which writing the files `names` would fail or replace a user's own files.

    The last name is the JSON file that shows that somchip wrote the folder.
    """
    with explaining("write", folder):
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise SomchipError(f"cannot write into '{folder}': '{existing}' is a file.")
        with scratch_beside(existing / "probe") as probe:
            probe.touch()
    for name in names:
        check_no_link(folder / name)
        if (folder / name).is_dir():
            raise SomchipError(f"'{folder / name}' is a folder. Move it, or choose another --out.")
    taken = [name for name in names if (folder / name).exists()]
    if taken and not _is_ours(mark := folder / names[-1]):
        if mark.exists():
            raise SomchipError(
                f"'{mark}' is cut off, damaged or not somchip's, and it would be overwritten with "
                "the files beside it. Remove them, or choose another --out."
            )
        raise SomchipError(
            f"'{folder}' has a {taken[0]} that would be overwritten, and no {names[-1]} to show "
            "that somchip wrote it. Choose another --out."
        )


def check_no_link(path: Path) -> None:
    """Refuse to write through a symbolic link, under a name that somchip chose.

    The folder may be someone else's, and a link in it would let them choose what is overwritten.
    """
    if path.is_symlink():
        raise SomchipError(
            f"'{path}' is a link, so writing it could change a file outside '{path.parent}'. "
            "Remove it, or choose another --out."
        )


def _is_ours(mark: Path) -> bool:
    """Return whether a JSON file is one that somchip wrote to mark its folder."""
    try:
        record = json.loads(mark.read_bytes())
    except (OSError, ValueError, RecursionError):
        return False
    return isinstance(record, dict) and record.get("kind") == mark.stem and "format" in record


@contextmanager
def writing_folder(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Give a scratch folder whose files move into `folder` once all of them are written."""
    check_folder(folder, names)
    with explaining("write", folder):
        folder.parent.mkdir(parents=True, exist_ok=True)
        clear_abandoned(folder.parent)  # where the scratch was, if the folder did not exist then
        with scratch_beside(folder / "files" if folder.exists() else folder) as scratch:
            scratch.mkdir()
            yield scratch
            if not folder.exists():
                scratch.rename(folder)
                return
            new = [name for name in names if (scratch / name).exists()]
            try:
                _move_in(scratch, folder, names, new)
            except (KeyboardInterrupt, SystemExit):
                _move_in(scratch, folder, names, new)  # the old files are going, so finish
                raise


def _move_in(scratch: Path, folder: Path, names: Sequence[str], new: list[str]) -> None:
    """Replace the folder's old files with the `new` ones. Calling it again finishes a cut move."""
    # Without its mark the folder does not open, so old and new are never read together.
    if (scratch / names[-1]).exists():
        (folder / names[-1]).unlink(missing_ok=True)
    for name in names:
        if name not in new:
            (folder / name).unlink(missing_ok=True)
        elif (scratch / name).exists():
            (scratch / name).replace(folder / name)
