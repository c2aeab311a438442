"""Events as AEDAT 2.0: ``#`` lines, then pairs of big-endian 32-bit address and microseconds."""

import codecs
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from somchip.formats.files import PathLike, replacing
from somchip.formats.spool import MAX_HOURS, MAX_TICKS, PIECE, check_file, report_moved
from somchip.hwmodel.errors import SomchipError, counted, explaining, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.limits import MAX_INPUT_LINES
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Ints
from somchip.hwmodel.units import TICKS_PER_MS

US_PER_TICK = 1000 // TICKS_PER_MS

_MARK, _END = b"#!AER-DAT", b"#End Of ASCII Header"
_RECORD = np.dtype([("address", ">u4"), ("time", ">u4")])
_LONGEST_HEADER = 1 << 24
_NOT_TEXT = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_WRAP = 1 << 32
#: A step back by less than this is taken for events out of order, even across a wrap.
_DISORDER_US = 60_000_000


@dataclass(frozen=True, eq=False)
class AedatFile:
    """A file that has been read through once.

    Attributes:
        start: The byte at which the records start.
        addresses: The different addresses in it, ascending.
        first_us: The earliest time, with wraps undone. `last_us` is the latest.
    """

    path: Path
    start: int
    addresses: Ints
    first_us: int
    last_us: int

    def pieces(self, origin_us: int) -> Iterator[tuple[Ints, Ints]]:
        """Ticks since `origin_us`, and addresses, in the order of the file."""
        if self.last_us - origin_us >= MAX_TICKS * US_PER_TICK:
            raise SomchipError(
                f"'{self.path}' spans {(self.last_us - origin_us) / 3.6e9:,.1f} hours; the limit "
                f"is {MAX_HOURS}. Split it. If it is shorter, its time stamps are out of order."
            )
        moved = 0
        for times, addresses in _records(self.path, self.start):
            moved += int(np.count_nonzero((times - origin_us) % US_PER_TICK))
            yield (times - origin_us + US_PER_TICK // 2) // US_PER_TICK, addresses
        report_moved(self.path, moved)


def is_aedat(path: Path) -> bool:
    """Whether a file says that it is AEDAT, by its name or by its first bytes."""
    if path.suffix.lower().startswith(".aedat"):
        return True
    check_file(path)
    with explaining("read", path), path.open("rb") as stream:
        return stream.read(32).removeprefix(codecs.BOM_UTF8).startswith(_MARK)


def scan(
    path: Path, is_address: Callable[[int], bool] = lambda _: False, progress: Progress = quiet
) -> AedatFile:
    """Check a file. `is_address` tells a record that starts with ``#`` from a header line."""
    size = check_file(path)
    with explaining("read", path), path.open("rb") as stream:
        start = _skip_header(path, stream, size, is_address)
    events, spare = divmod(size - start, _RECORD.itemsize)
    if spare:
        raise SomchipError(
            f"'{path}' is cut off: {counted(events, 'whole event')} of 8 bytes, and then "
            f"{counted(spare, 'byte')}. Copy it again, or keep its first {size - spare:,} bytes."
        )
    seen, ends, latest, done = np.empty(0, np.int64), [], None, 0
    behind = furthest = 0
    for times, addresses in _records(path, start):
        progress("Reading the input", done, events)
        seen, done = np.union1d(seen, addresses), done + times.size
        if seen.size > MAX_INPUT_LINES:
            raise SomchipError(
                f"'{path}' has over {MAX_INPUT_LINES:,} different addresses, the limit. "
                "It may be from a camera, or damaged."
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
    return AedatFile(path, start, seen, min(ends, default=0), max(ends, default=0))


def _skip_header(path: Path, stream: BinaryIO, size: int, is_address: Callable[[int], bool]) -> int:
    line = stream.readline(_LONGEST_HEADER).removeprefix(codecs.BOM_UTF8)
    if not line.startswith(_MARK):
        found = "does not start with #!AER-DAT2.0, so is AEDAT 1.0 or none" if size else "is empty"
        raise SomchipError(f"'{path}' {found}. Save it as AEDAT 2.0, or use a .csv file.")
    version = line.removeprefix(_MARK).strip()[:8].decode("ascii", "replace")
    if version not in ("2.0", "2") and line.endswith(b"\n"):
        raise SomchipError(
            f"'{path}' is AEDAT {version!r}, and somchip reads 2.0 only. Convert it, or use CSV."
        )
    while line.endswith(b"\n"):
        start = stream.tell()
        # jAER writes no space after the #, and AedatTools one.
        if line.lower().lstrip(b"# ").strip() == _END[1:].lower():
            return start
        first = stream.read(_RECORD.itemsize)
        stream.seek(start)
        line = stream.readline(max(1, _LONGEST_HEADER - start))
        # With no line to end the header, a record may start with the same byte as a comment.
        could_be_record = _NOT_TEXT.search(first) or is_address(int.from_bytes(first[:4], "big"))
        if could_be_record and (size - start) % _RECORD.itemsize == 0:
            return start
        if not line.startswith(b"#") or _NOT_TEXT.search(line):
            return start
    if stream.tell() < size:
        raise SomchipError(f"'{path}' has a header of over {_LONGEST_HEADER:,} bytes, the limit.")
    raise SomchipError(f"'{path}' is cut off inside its header. Copy it again.")


def _records(path: Path, start: int) -> Iterator[tuple[Ints, Ints]]:
    """Times in microseconds, which count on where the stamps wrap, and addresses."""
    stamp = time = -1
    with explaining("read", path), path.open("rb") as stream:
        stream.seek(start)
        while block := stream.read(PIECE * _RECORD.itemsize):
            records = np.frombuffer(block, _RECORD, len(block) // _RECORD.itemsize)
            stamps = records["time"].astype(np.int64)
            if stamp < 0:
                stamp = time = stamps[0]
            times = time + np.cumsum(_unwrapped(np.diff(stamps, prepend=stamp)))
            stamp, time = stamps[-1], times[-1]
            yield times, records["address"].astype(np.int64)


def _unwrapped(steps: Ints) -> Ints:
    """Counters of 32 bits, signed or not, wrap by 2^32. Those that stay positive wrap by 2^31."""
    half = _WRAP // 2
    conditions = steps < -half, steps < _DISORDER_US - half, steps > _WRAP - _DISORDER_US
    return np.asarray(steps + np.select(conditions, (_WRAP, half, -_WRAP)))


class AedatWriter:
    """Writes the header, then each piece of output that it is given."""

    def __init__(self, stream: BinaryIO) -> None:
        about = b"# Written by somchip. Big-endian 32-bit address, then 32-bit time in microseconds"
        stream.write(b"".join(line + b"\r\n" for line in (_MARK + b"2.0", about, _END)))
        self._stream, self._last_us, self._hidden = stream, 0, False

    def write(self, events: Events) -> None:
        """Append some events. Time stamps wrap after 71.6 minutes, as the format's do."""
        times = events.ticks * US_PER_TICK
        records = np.empty(len(events), _RECORD)
        records["address"], records["time"] = events.addresses, times % _WRAP
        self._stream.write(records.tobytes())
        gaps = np.diff(times, prepend=self._last_us)
        if not self._hidden and (gaps >= _WRAP // 2).any():
            self._hidden = True
            warn("a silence of over 35 minutes is ambiguous in AEDAT's 32-bit time. CSV keeps it.")
        self._last_us += int(gaps.sum())


def load_aedat(path: PathLike) -> Events:
    """All the events of an AEDAT 2.0 file, in ticks of the file's own clock."""
    file = scan(Path(path))
    whole_ticks = file.first_us // US_PER_TICK
    pieces = file.pieces(whole_ticks * US_PER_TICK)
    return Events.join(Events(ticks + whole_ticks, addresses) for ticks, addresses in pieces)


def save_aedat(events: Events, path: PathLike) -> None:
    """Write events as AEDAT 2.0."""
    if (events.ticks < 0).any():
        raise SomchipError(
            f"AEDAT has no time before 0, and an event is at tick {events.ticks[0]}."
        )
    if (outside := events.addresses[(events.addresses < 0) | (events.addresses >= _WRAP)]).size:
        raise SomchipError(f"address {outside[0]} is outside AEDAT's 0 to {_WRAP - 1}.")
    with replacing(Path(path)) as scratch, scratch.open("wb") as stream:
        AedatWriter(stream).write(events)
