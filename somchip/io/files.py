"""Opening users' files however they were saved, and writing ours whole or not at all.

`open_text` finds a text file's encoding. `replacing` writes under a hidden scratch name and then
renames, so that an interrupted command never leaves half a file. Lock files tell the scratch files
of a live process from those that a killed one left.
"""

import codecs
import errno
import os
import re
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, TextIO

from somchip.hwmodel.errors import SomchipError, explaining, warn
from somchip.io.foreign import refuse_foreign

#: A lock is ``unsupported`` on a file system without locks, as some clusters have.
LockState = Literal["held", "busy", "unsupported"]

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def trying_lock(path: Path) -> Iterator[LockState]:
    """Try to take a lock without waiting, and yield the outcome.

    That is "held" if we have it, "busy" if another process does, and "unsupported" if the file
    system has no locks. The system releases the lock if the process dies, and its holder removes
    the file. `OSError` is raised if the file cannot be opened.
    """
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
        state: LockState = "busy"
        try:
            state = _lock(descriptor)
            if state == "held" and not _is_at(path, descriptor):
                state = "busy"  # its last holder removed it meanwhile, so the name is not ours
                continue
            yield state
            return
        finally:
            _release(path, descriptor, remove=state != "busy")


def _lock(descriptor: int) -> LockState:
    """Try to lock an open file without waiting, and return the outcome, as in `trying_lock`."""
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
    """Return the path of a scratch file's lock file."""
    return scratch.with_name(f"{scratch.name}.lock")


def _remove(scratch: Path) -> None:
    if scratch.is_dir() and not scratch.is_symlink():
        shutil.rmtree(scratch, ignore_errors=True)
    else:
        scratch.unlink(missing_ok=True)


PathLike = str | os.PathLike[str]

MAX_LINE_CHARACTERS = 1 << 22

_BLOCK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def expanded(name: PathLike) -> Path:
    """Return the path with ``~`` expanded.

    A name such as Excel's ``~$book.xlsx`` stays as it is.
    """
    try:
        return Path(name).expanduser()
    except RuntimeError:
        return Path(name)


def file_size(path: Path) -> int:
    """Return the size in bytes of a file that is to be read. A folder or a pipe is refused."""
    if "\0" in str(path):
        raise SomchipError(f"{str(path)!r} cannot be a file's name. Write / between folders.")
    with explaining("read", path):
        status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise SomchipError(f"cannot read '{path}': it is not a regular file.")
    return status.st_size


def file_in(path: PathLike, name: str) -> Path:
    """Return ``path/name`` if `path` is a folder, and otherwise `path` itself."""
    with explaining("read", path):
        return Path(path, name) if Path(path).is_dir() else Path(path)


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open UTF-8, UTF-16, UTF-32 or Windows-1252 text, with any kind of line end."""
    file_size(path)
    refuse_foreign(path)
    with explaining("read", path):
        encoding = _encoding(path)
        stream = path.open(encoding=encoding)
    try:
        with stream:
            yield stream
    except UnicodeError:
        raise SomchipError(f"'{path}' is not valid {encoding} text. Save it as UTF-8.") from None


def report_guess(stream: TextIO, names: str) -> None:
    """Warn if the file was read as Windows-1252 and `names`, read from it, depend on that guess."""
    if stream.encoding == "cp1252" and not names.replace("\N{MICRO SIGN}", "").isascii():
        warn(
            f"'{stream.name}' is not UTF-8, so it was read as Windows-1252. Check the names in it."
        )


def lines_of(stream: TextIO) -> Iterator[str]:
    """Yield the lines of an open text file. A line too long to hold in memory is refused."""
    for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_CHARACTERS + 1), ""), 1):
        if len(line) > MAX_LINE_CHARACTERS:
            raise SomchipError(
                f"{stream.name}, line {number}: it has over {MAX_LINE_CHARACTERS:,} characters, "
                "the limit. Put each row on a line of its own."
            )
        yield line


def _encoding(path: Path) -> str:
    """Return the name of a text file's encoding, judged by its byte-order mark and its bytes."""
    with path.open("rb") as stream:
        block = stream.read(_BLOCK)
        for mark, encoding in _MARKS:
            if block.startswith(mark):
                return encoding
        if b"\0" in block:
            # Without a mark, UTF-16 shows by a zero in every other byte, and not in the rest.
            zeros = [half.count(0) / max(len(half), 1) for half in (block[::2], block[1::2])]
            if max(zeros) > 0.7 and min(zeros) < 0.1:
                return "utf-16-le" if zeros[1] > zeros[0] else "utf-16-be"
            raise SomchipError(f"'{path}' is not a text file.")
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = stream.read(_BLOCK)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return "cp1252"
    return "utf-8-sig"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch file to write, which replaces `path` only if the ``with`` block succeeds."""
    with explaining("write", path):
        if path.exists() and not path.is_file():
            raise SomchipError(f"cannot write '{path}': it is not a regular file. Name a file.")
        destination = path.resolve()
        destination.parent.mkdir(parents=True, exist_ok=True)
        with scratch_beside(destination) as scratch:
            scratch.touch(exist_ok=False)
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(destination)


def check_version(found: object, newest: int) -> None:
    """Refuse a format version that this release does not know."""
    if str(found) not in map(str, range(1, newest + 1)):
        raise SomchipError(
            f"this is format {found}, and this somchip reads up to format {newest}. "
            "If a newer somchip wrote it, upgrade."
        )


def check_distinct(out: PathLike | None, *sources: object) -> None:
    """Refuse an output path that is also one of the input files."""
    if out is None or not Path(out).is_file():
        return
    for source in sources:
        if isinstance(source, str | os.PathLike) and Path(source).resolve() == Path(out).resolve():
            raise SomchipError(f"'{out}' is an input of this command. Choose another --out.")


def figure_path(path: Path) -> Path:
    """Return the path of the picture that goes with an output file: its name plus ``.png``."""
    return path.with_name(f"{path.name}.png")
