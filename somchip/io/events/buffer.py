"""A sorted buffer on disk for input events that need not fit in memory, and their limits."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from somchip.hwmodel.deployment import MAX_INPUT_LINES
from somchip.hwmodel.errors import SomchipError, counted, explaining, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Ints
from somchip.hwmodel.units import TICK_MS, TICKS_PER_S
from somchip.io.files import file_size

#: The longest run, and so the latest event.
MAX_HOURS = 24
MAX_TICKS = MAX_HOURS * 3600 * TICKS_PER_S
#: The largest file of events: 536 million as AEDAT 2.0, and about half as many as CSV.
MAX_BYTES = 1 << 32
#: The most events in a file, which only a compressed one can pass.
MAX_EVENTS = MAX_BYTES // 6
#: How many events are handled at once.
PIECE = 1 << 16


@dataclass(frozen=True, eq=False)
class EventBuffer:
    """A file's events, checked and sorted, in a temporary file. Iterating yields them in pieces.

    Each event is stored as one number, ``tick * MAX_INPUT_LINES + line``, so that sorting the
    numbers sorts the events.

    Attributes:
        lines: The address of each input line. A stored ``line`` is an index into it.
        last_tick: The tick of the last event, or -1 if there is none.
    """

    file: IO[bytes]
    lines: Ints
    last_tick: int

    def __iter__(self) -> Iterator[Events]:
        self.file.seek(0)
        while block := self.file.read(8 * PIECE):
            ticks, line = np.divmod(np.frombuffer(block, np.int64), MAX_INPUT_LINES)
            yield Events(ticks, self.lines[line])


@contextmanager
def buffering_events(path: Path, packed: Iterable[Ints], lines: Ints) -> Iterator[EventBuffer]:
    """Store all of a file's packed events, which may come in any order, and give the
    sorted buffer.

    A packed event is one number, as `EventBuffer` describes.
    """
    with explaining("buffer the events of", path):
        file = tempfile.TemporaryFile()  # noqa: SIM115 - errors of the caller's block are not its
    with file:
        last, in_order = -1, True
        with explaining("buffer the events of", path):
            for piece in map(np.sort, packed):
                if piece.size:
                    in_order &= bool(piece[0] // MAX_INPUT_LINES >= last)
                    last = max(last, int(piece[-1]) // MAX_INPUT_LINES)
                    file.write(piece.tobytes())
            file.flush()
            if not in_order:
                np.memmap(file, np.int64, "r+").sort()
        yield EventBuffer(file, lines, last)


def check_file(path: Path) -> int:
    """Return the size in bytes of a file of events. One that is too large is refused unread."""
    if (size := file_size(path)) > MAX_BYTES:
        raise SomchipError(
            f"'{path}' has {size:,} bytes; the limit for events is {MAX_BYTES:,}. "
            "Split it, and run the parts one by one."
        )
    return size


def report_moved(path: Path, events: int) -> None:
    """Warn that so many events fell between two ticks and were moved to the nearer one."""
    if events:
        warn(f"'{path}': moved {counted(events, 'event')} to the nearest {TICK_MS} ms tick.")
