"""Reading AEDAT files of versions 1.0, 2.0, 3.1 and 4.0 or without a header, and writing 2.0."""

import codecs
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from somchip.hwmodel.deployment import MAX_INPUT_LINES
from somchip.hwmodel.errors import SomchipError, counted, explaining, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Ints
from somchip.hwmodel.units import TICKS_PER_MS
from somchip.io.events.aedat_packets import open_aedat3, open_aedat4
from somchip.io.events.aedat_records import (
    END_OF_HEADER,
    MARK,
    WRAP,
    EventSource,
    RecordLayout,
    evident_bits,
    open_pairs,
)
from somchip.io.events.buffer import MAX_EVENTS, MAX_HOURS, MAX_TICKS, check_file, report_moved
from somchip.io.files import PathLike, replacing

US_PER_TICK = 1000 // TICKS_PER_MS

_PAIRS = {
    "1": RecordLayout(16),
    "1.0": RecordLayout(16),
    "2": RecordLayout(32),
    "2.0": RecordLayout(32),
}
_PACKETS = {"3.1": open_aedat3, "4.0": open_aedat4}


@dataclass(frozen=True, eq=False)
class AedatFile:
    """An AEDAT file whose events have all been checked once.

    Attributes:
        addresses: The distinct addresses in ascending order, if `scan` was asked to list them.
        first_us: The earliest time, in microseconds, after undoing wraps of the clock.
        last_us: The latest time.
    """

    source: EventSource
    addresses: Ints
    first_us: int
    last_us: int

    def pieces(self, origin_us: int) -> Iterator[tuple[Ints, Ints]]:
        """Yield pairs of arrays in the file's order: ticks since `origin_us`, and addresses.

        Times are rounded to the nearest tick.
        """
        path = self.source.path
        if self.last_us - origin_us >= MAX_TICKS * US_PER_TICK:
            raise SomchipError(
                f"'{path}' spans {(self.last_us - origin_us) / 3.6e9:,.1f} hours; the limit "
                f"is {MAX_HOURS}. Split it. If it is shorter, its time stamps are out of order."
            )
        moved = 0
        for times, addresses in self.source.pieces():
            moved += int(np.count_nonzero((times - origin_us) % US_PER_TICK))
            yield (times - origin_us + US_PER_TICK // 2) // US_PER_TICK, addresses
        report_moved(path, moved)


def is_aedat(path: Path) -> bool:
    """Return whether the file's name or first bytes show that it is AEDAT."""
    if path.suffix.lower().startswith(".aedat"):
        return True
    check_file(path)
    start = _first_bytes(path)
    # Old recorders wrote .dat, with no header. Text in such a file is still CSV.
    if path.suffix.lower() in (".dat", ".bin") and re.search(rb"[\x01-\x08]", start):
        return start.startswith(MARK) or evident_bits(path) is not None
    return start.startswith(MARK)


def open_aedat(
    path: Path, layout: str | None = None, is_address: Callable[[int], bool] = lambda _: False
) -> EventSource:
    """Check the structure of an AEDAT file of any version, and return a source of its events.

    A record can begin with the byte ``#``, as a header line does. `is_address` says whether a
    number is an address that the caller expects, which helps to tell the two apart.
    """
    named = None if layout is None else RecordLayout.parse(layout)
    size, start = check_file(path), _first_bytes(path)
    if not size:
        raise SomchipError(f"'{path}' is empty. Copy it again.")
    if not start.startswith(MARK):
        if named is None:
            raise _needs_layout(path)
        return open_pairs(path, size, named, is_address, named=True)
    line, line_end, _ = start.removeprefix(MARK).partition(b"\n")
    version = line.strip()[:8].decode("ascii", "replace")
    if not line_end and size <= len(start):
        raise SomchipError(f"'{path}' is cut off inside its header. Copy it again.")
    if version in _PAIRS:
        return open_pairs(path, size, named or _PAIRS[version], is_address, named is not None)
    if version not in _PACKETS:
        raise SomchipError(
            f"'{path}' is AEDAT {version!r}, and somchip reads 1.0, 2.0, 3.1 and 4.0. "
            "Convert it, or use CSV."
        )
    if named:
        raise SomchipError(f"'{path}' is AEDAT {version}, which has one layout. Drop --layout.")
    return _PACKETS[version](path, size)


def _first_bytes(path: Path) -> bytes:
    """Return the first 4 KiB of a file, without a UTF-8 byte-order mark."""
    with explaining("read", path), path.open("rb") as stream:
        return stream.read(4096).removeprefix(codecs.BOM_UTF8)


def _needs_layout(path: Path) -> SomchipError:
    """Return the error for a file without a header, with a guess at the width of its addresses."""
    bits = evident_bits(path)
    hint = f" Its addresses seem to have {bits} bits." if bits else ""
    return SomchipError(
        f"'{path}' does not start with #!AER-DAT, so is headerless AEDAT 1.0 or none.{hint} Name "
        f"their width and the unit of its time stamps, as in --layout {bits or 16}bit,1us. "
        "jAER counts in 1us, and the USBAERmini2 in 0.2us."
    )


def scan(source: EventSource, progress: Progress = quiet, *, listing: bool = False) -> AedatFile:
    """Read all of a file's events once, check them, and return an `AedatFile` with their time span.

    With `listing`, the result also lists the distinct addresses.
    """
    path, seen, ends, latest = source.path, np.empty(0, np.int64), [], None
    done = behind = furthest = 0
    for times, addresses in source.pieces():
        progress("Reading the input", done, source.events)
        if (done := done + times.size) > MAX_EVENTS:
            raise SomchipError(f"'{path}' has over {MAX_EVENTS:,} events, the limit. Split it.")
        if listing and (seen := np.union1d(seen, addresses)).size > MAX_INPUT_LINES:
            raise SomchipError(
                f"'{path}' has over {MAX_INPUT_LINES:,} different addresses, the limit. "
                "If a sensor recorded it, map its addresses to an input with --sensor."
            )
        steps = np.diff(times, prepend=times[0] if latest is None else latest)
        behind, furthest = behind + int(np.sum(steps < 0)), max(furthest, -int(steps.min()))
        latest = times[-1]
        ends += [int(times.min()), int(times.max())]
    if behind:
        warn(
            f"'{path}': time goes back {counted(behind, 'time')}, by up to {furthest / 1000:g} ms. "
            "The events were sorted. If the clock was reset instead, split the file there."
        )
    return AedatFile(source, seen, min(ends, default=0), max(ends, default=0))


class AedatWriter:
    """Writes an AEDAT 2.0 file: the header at once, and then the events piece by piece."""

    def __init__(self, stream: BinaryIO) -> None:
        about = b"# Written by somchip. Big-endian 32-bit address, then 32-bit time in microseconds"
        stream.write(b"".join(line + b"\r\n" for line in (MARK + b"2.0", about, END_OF_HEADER)))
        self._stream, self._last_us, self._hidden = stream, 0, False

    def write(self, events: Events) -> None:
        """Append some events. Time stamps wrap after 71.6 minutes, as the format's do."""
        times = events.ticks * US_PER_TICK
        records = np.empty(len(events), _PAIRS["2.0"].record)
        records["address"], records["time"] = events.addresses, times % WRAP
        self._stream.write(records.tobytes())
        gaps = np.diff(times, prepend=self._last_us)
        if not self._hidden and (gaps >= WRAP // 2).any():
            self._hidden = True
            warn("a silence of over 35 minutes is ambiguous in AEDAT's 32-bit time. CSV keeps it.")
        self._last_us += int(gaps.sum())


def load_aedat(path: PathLike, *, layout: str | None = None) -> Events:
    """Return all the events of an AEDAT file, in ticks of the file's own clock.

    A file without a header needs its `layout`, such as ``16bit,0.2us``.
    """
    file = scan(open_aedat(Path(path), layout))
    whole_ticks = file.first_us // US_PER_TICK
    pieces = file.pieces(whole_ticks * US_PER_TICK)
    return Events.join(Events(ticks + whole_ticks, addresses) for ticks, addresses in pieces)


def save_aedat(events: Events, path: PathLike) -> None:
    """Write events as AEDAT 2.0."""
    if (events.ticks < 0).any():
        raise SomchipError(
            f"AEDAT has no time before 0, and an event is at tick {events.ticks[0]}."
        )
    if (outside := events.addresses[(events.addresses < 0) | (events.addresses >= WRAP)]).size:
        raise SomchipError(f"address {outside[0]} is outside AEDAT's 0 to {WRAP - 1}.")
    with replacing(Path(path)) as scratch, scratch.open("wb") as stream:
        AedatWriter(stream).write(events)
