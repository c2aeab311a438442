"""The errors and warnings of somchip, and helpers for wording their messages."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

KeyPath = tuple[str | int, ...]


class SomchipError(ValueError):
    """Bad input. The message names the thing, the amount, the limit and a way out."""


class BadKeyError(SomchipError):
    """A fault at one key of a record, so that a file reader can add the line."""

    def __init__(self, message: str, path: KeyPath = ()) -> None:
        super().__init__(message)
        self.path = path


class SomchipWarning(UserWarning):
    """Something was clipped, rounded away or ignored, and the work went on."""


_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


def warn(message: str) -> None:
    """Issue a `SomchipWarning`, or add the message to the list of `collecting_warnings`."""
    if (collected := _collector.get()) is None:
        warnings.warn(message, SomchipWarning, stacklevel=2)
    else:
        collected.append(message)


@contextmanager
def collecting_warnings(into: list[str] | None = None) -> Iterator[list[str]]:
    """Yield a list that collects this thread's warnings, which are then not issued.

    `warnings.catch_warnings` would take those of all threads.
    """
    collected = [] if into is None else into
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice nearest to `word`, or all if none is near."""
    known = list(choices)
    nearest = difflib.get_close_matches(word, known, n=1) or difflib.get_close_matches(
        word.lower(), known, n=1
    )
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(known)}." if known else "There are none."


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, such as ``1 chip`` or ``2,048 rows``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def a_type(value: object) -> str:
    """Return the name of a value's type with its article, such as ``an int`` or ``a nir.LIF``."""
    name, package = type(value).__name__, type(value).__module__.partition(".")[0]
    if package not in ("builtins", "numpy", "somchip", "__main__"):  # others have a Network too
        name = f"{package}.{name}"
    return f"{'an' if name[0] in 'aeiouAEIOU' or name == 'ndarray' else 'a'} {name}"


def aligned(rows: Iterable[Iterable[object]]) -> str:
    """Return a table as lines of plain text with aligned columns."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


@contextmanager
def explaining(action: str, path: object) -> Iterator[None]:
    """Turn an `OSError` into a `SomchipError` that says "cannot ACTION 'PATH'" and why."""
    try:
        yield
    except OSError as error:
        raise SomchipError(f"cannot {action} '{path}': {error.strerror or error}.") from None


#: Smaller amounts of memory are not worth the time that asking the system takes.
_SMALL_BYTES = 1 << 26


def check_memory(what: str, needed_bytes: float, remedy: str) -> None:
    """Refuse work that needs more memory than this process can get, before it allocates any."""
    if needed_bytes < _SMALL_BYTES:
        return
    import psutil

    free, process = psutil.virtual_memory().available, psutil.Process()
    if hasattr(process, "rlimit"):  # a cap such as `ulimit -v` sets
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        free = free if cap < 0 else min(free, cap - process.memory_info().vms)
    if needed_bytes > free:
        raise SomchipError(
            f"{what} would take about {needed_bytes / 1e9:,.1f} GB of memory, and "
            f"{max(free, 0) / 1e9:,.1f} GB is free. {remedy}"
        )
