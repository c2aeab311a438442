"""AEDAT 1.0, 2.0 and headerless files: big-endian records of an address and a time stamp.

`EventSource`, which the readers of all versions return, is defined here too.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from somchip.hwmodel.errors import SomchipError, counted, explaining, warn
from somchip.hwmodel.records import Ints
from somchip.io.events.buffer import PIECE
from somchip.io.events.sensors import AddressFields

MARK = b"#!AER-DAT"
LONGEST_HEADER = 1 << 24


@dataclass(frozen=True)
class EventSource:
    """A file of events whose structure has been checked, and the means to read it.

    Attributes:
        read: Yields arrays of times in microseconds and addresses, in the file's order and in
            pieces of bounded size.
        events: The number of events, or 0 if that is only known after reading them.
        fields: What the bits of an address mean, if the file says.
        model: The sensor or chip that the file's header names, if any.
    """

    path: Path
    read: Callable[[], Iterator[tuple[Ints, Ints]]]
    events: int
    fields: AddressFields | None = None
    model: str | None = None

    def pieces(self) -> Iterator[tuple[Ints, Ints]]:
        """Yield what `read` yields, with small pieces joined and empty ones left out."""
        waiting, size = [], 0
        for piece in self.read():
            if piece[0].size:
                waiting.append(piece)
                size += piece[0].size
            if size >= PIECE:
                yield _joined(waiting)
                waiting, size = [], 0
        if size:
            yield _joined(waiting)


def _joined(pieces: list[tuple[Ints, Ints]]) -> tuple[Ints, Ints]:
    """Return several pieces of (times, addresses) as one such pair."""
    times, addresses = map(np.concatenate, zip(*pieces, strict=True))
    return times, addresses


def damaged(path: Path, how: str) -> SomchipError:
    """Return the error for a file that does not follow its own format."""
    return SomchipError(f"'{path}' is damaged: {how}. Copy it again.")


def cut_packet(path: Path, start: int) -> SomchipError:
    """Return the error for a recording that ends inside the packet that begins at byte `start`."""
    return SomchipError(
        f"'{path}' is cut off inside a packet. Copy it again, or keep its first {start:,} bytes."
    )


def report_skipped(path: Path, skipped: Mapping[str, int]) -> None:
    """Warn of what a file holds besides the events that are read, given a count for each noun."""
    if things := [counted(number, noun) for noun, number in skipped.items() if number]:
        warn(f"'{path}': left out {', '.join(things)}.")


END_OF_HEADER = b"#End Of ASCII Header"
WRAP = 1 << 32

_NOT_TEXT = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
#: A step back by less than this is taken for events out of order, even across a wrap.
_DISORDER = 60_000_000
#: In fewer, a wrap or one late event would pass for a wrong width.
_EVIDENT_BYTES = 128
_LAYOUT = re.compile(r"(16|32)[ -]?bits?[ ,]+(\d{0,9}\.?\d{1,6}) ?(ns|[uµμ]s|ms)")
#: jAER names the Java class of the recorded chip in its header.
_MODEL = re.compile(rb"(?im)^#\s*AEChip:[ \t]*(?:\w+\.)*(\w{1,60})")
_US_PER_UNIT = {"ns": Fraction(1, 1000), "ms": Fraction(1000)}


@dataclass(frozen=True)
class RecordLayout:
    """The form of a record: the width of its address, and its time unit in microseconds."""

    address_bits: int
    step_us: Fraction = Fraction(1)

    @classmethod
    def parse(cls, text: str) -> "RecordLayout":
        """Return the layout that a text such as ``16bit,0.2us`` names."""
        if found := _LAYOUT.fullmatch(str(text).strip().lower()):
            step_us = Fraction(found[2]) * _US_PER_UNIT.get(found[3], 1)
            if Fraction(1, 1000) <= step_us <= 1000:
                return cls(int(found[1]), step_us)
        raise SomchipError(
            f"--layout: '{text}' is no layout. Give 16bit or 32bit for the addresses, then the "
            "unit of the time stamps, from 1ns to 1ms, as in 16bit,0.2us."
        )

    @property
    def record(self) -> np.dtype[Any]:
        """The NumPy type of one event in the file."""
        return np.dtype([("address", f">u{self.address_bits // 8}"), ("time", ">u4")])


def open_pairs(
    path: Path, size: int, layout: RecordLayout, is_address: Callable[[int], bool], named: bool
) -> EventSource:
    """Find where a file's records begin, and return a source of its events.

    If the user `named` the layout, it is refused when the time stamps show the other width.
    """
    with explaining("read", path), path.open("rb") as stream:
        start = _skip_header(path, stream, size, layout, is_address)
        stream.seek(0)
        model = _MODEL.search(stream.read(start))
    if named and (bits := evident_bits(path, start)) not in (None, layout.address_bits):
        raise SomchipError(
            f"'{path}' does not have {layout.address_bits}-bit addresses: read so, its time "
            f"stamps jump about, and with {bits} bits they are in order. Put {bits}bit in --layout."
        )
    width = layout.record.itemsize
    events, spare = divmod(size - start, width)
    if spare:
        raise SomchipError(
            f"'{path}' is cut off: {counted(events, 'whole event')} of {width} bytes, and then "
            f"{counted(spare, 'byte')}. Copy it again, or keep its first {size - spare:,} bytes."
        )
    name = model[1].decode() if model else None
    return EventSource(path, partial(_records, path, start, layout), events, model=name)


def evident_bits(path: Path, start: int = 0) -> int | None:
    """Return the address width, 16 or 32, under which the first time stamps are in order.

    The result is None if the stamps do not decide it.
    """
    with explaining("read", path), path.open("rb") as stream:
        stream.seek(start)
        block = stream.read(PIECE)
    if len(block) < _EVIDENT_BYTES:
        return None
    back = {}
    for bits in (16, 32):
        record = RecordLayout(bits).record
        stamps = np.frombuffer(block, record, len(block) // record.itemsize)["time"]
        back[bits] = np.count_nonzero(stamps[1:] < stamps[:-1]) / max(1, stamps.size)
    # Read with the wrong width, a quarter or more of the steps go back.
    best, worst = sorted(back, key=back.__getitem__)
    return best if back[best] < 0.05 and back[worst] > 0.15 else None


def _skip_header(
    path: Path, stream: BinaryIO, size: int, layout: RecordLayout, is_address: Callable[[int], bool]
) -> int:
    """Return the position of the first record, after any header lines."""
    width, start = layout.record.itemsize, 0
    if stream.read(4) == b"\xef\xbb\xbf#":
        start = 3
    while True:
        stream.seek(start)
        first = stream.read(width)
        stream.seek(start)
        line = stream.readline(max(1, LONGEST_HEADER - start))
        # jAER writes no space after the #, and AedatTools one.
        if line.endswith(b"\n") and line.lower().lstrip(b"# ").strip() == END_OF_HEADER[1:].lower():
            return stream.tell()
        # With no line to end the header, a record may start with the same byte as a comment.
        could_be_record = _NOT_TEXT.search(first) or is_address(int.from_bytes(first[:-4], "big"))
        if could_be_record and (size - start) % width == 0 and not line.startswith(MARK):
            return start
        if not line.startswith(b"#") or _NOT_TEXT.search(line):
            return start
        if not line.endswith(b"\n"):
            break
        start = stream.tell()
    if stream.tell() < size:
        raise SomchipError(f"'{path}' has a header of over {LONGEST_HEADER:,} bytes, the limit.")
    raise SomchipError(f"'{path}' is cut off inside its header. Copy it again.")


def _records(path: Path, start: int, layout: RecordLayout) -> Iterator[tuple[Ints, Ints]]:
    """Yield arrays of times in microseconds and addresses. Times go on rising where stamps wrap."""
    record, step = layout.record, layout.step_us
    stamp = count = -1
    with explaining("read", path), path.open("rb") as stream:
        stream.seek(start)
        while block := stream.read(PIECE * record.itemsize):
            records = np.frombuffer(block, record, len(block) // record.itemsize)
            stamps = records["time"].astype(np.int64)
            if stamp < 0:
                stamp = count = stamps[0]
            counts = count + np.cumsum(_unwrapped(np.diff(stamps, prepend=stamp)))
            stamp, count = stamps[-1], counts[-1]
            whole, rest = np.divmod(counts, step.denominator)
            times = whole * step.numerator + rest * step.numerator // step.denominator
            yield times, records["address"].astype(np.int64)


def _unwrapped(steps: Ints) -> Ints:
    """Return the differences between successive time stamps, corrected for wraps of the counter.

    A 32-bit counter wraps by 2^32, whether signed or not. One that stays positive wraps by 2^31.
    """
    half = WRAP // 2
    conditions = steps < -half, steps < _DISORDER - half, steps > WRAP - _DISORDER
    return np.asarray(steps + np.select(conditions, (WRAP, half, -WRAP)))
