"""The ``.bin`` recordings of N-MNIST and N-Caltech101, which have five bytes for each event.

The bytes are x, y, and then one bit of polarity and 23 bits of microseconds, most significant
first. The file has no header.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from somchip.hwmodel.errors import SomchipError, counted, explaining
from somchip.hwmodel.records import Ints
from somchip.io.events.aedat_records import EventSource
from somchip.io.events.buffer import PIECE, check_file
from somchip.io.events.sensors import AddressFields, BitField

_RECORD_BYTES = 5
#: The side of an N-MNIST picture in pixels. Those of N-Caltech101 differ from file to file.
_SIDE = 34
#: A record with this y is no event. It says that the clock has overflowed, by so many microseconds.
_OVERFLOW_Y, _OVERFLOW_US = 240, 1 << 13


def is_nmnist(path: Path) -> bool:
    """Return whether a file is a binary ``.bin`` whose first records have their times in order."""
    if path.suffix.lower() != ".bin":
        return False
    check_file(path)
    records = next(_blocks(path), np.empty((0, _RECORD_BYTES), np.int64))
    if not (records[:, 2] & 127 <= 8).any():  # text has no such byte, and an early time does
        return False
    times, _ = _decode(records, 0)
    return bool(np.count_nonzero(np.diff(times) < 0) <= times.size // 100)


def open_nmnist(path: Path) -> EventSource:
    """Check the file's length, and return a source of its events."""
    events, spare = divmod(size := check_file(path), _RECORD_BYTES)
    if spare:
        raise SomchipError(
            f"'{path}' is cut off: {counted(events, 'whole event')} of N-MNIST's 5 bytes, and then "
            f"{counted(spare, 'byte')}. Copy it again, or keep its first {size - spare:,} bytes."
        )
    fits = all((block[block[:, 1] != _OVERFLOW_Y, :2] < _SIDE).all() for block in _blocks(path))
    side = _SIDE if fits else None
    fields = {"x": BitField(1, 8, side), "y": BitField(9, 8, side), "polarity": BitField(0, 1, 2)}
    return EventSource(path, partial(_events, path), events, AddressFields(fields))


def _blocks(path: Path) -> Iterator[NDArray[np.int64]]:
    """Yield the whole records in blocks of the shape (records, 5)."""
    with explaining("read", path), path.open("rb") as stream:
        while len(block := stream.read(PIECE * _RECORD_BYTES)) >= _RECORD_BYTES:
            whole = np.frombuffer(block, np.uint8, len(block) - len(block) % _RECORD_BYTES)
            yield whole.reshape(-1, _RECORD_BYTES).astype(np.int64)


def _decode(records: NDArray[np.int64], earlier_overflows: int) -> tuple[Ints, Ints]:
    """Return the times in microseconds and the addresses of the events among some records."""
    x, y, high, middle, low = records.T
    overflows = earlier_overflows + np.cumsum(y == _OVERFLOW_Y)
    times = ((high & 127) << 16 | middle << 8 | low) + overflows * _OVERFLOW_US
    return times[y != _OVERFLOW_Y], (y << 9 | x << 1 | high >> 7)[y != _OVERFLOW_Y]


def _events(path: Path) -> Iterator[tuple[Ints, Ints]]:
    """Yield pairs of times in microseconds and addresses, carrying time overflows forward."""
    overflows = 0
    for records in _blocks(path):
        yield _decode(records, overflows)
        overflows += int(np.count_nonzero(records[:, 1] == _OVERFLOW_Y))
