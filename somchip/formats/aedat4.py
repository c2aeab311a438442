"""AEDAT 4.0, whose compressed FlatBuffers the ``aedat`` package decodes.

That package trusts a file's header and lengths, and takes a cut for the end. So those are checked
here first.
"""

import struct
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from somchip.formats.address_fields import packet_camera, with_sources
from somchip.formats.event_source import (
    LONGEST_HEADER,
    MARK,
    EventSource,
    cut_packet,
    damaged,
    report_skipped,
)
from somchip.formats.spool import PIECE
from somchip.hwmodel.errors import SomchipError, explaining
from somchip.hwmodel.records import Ints

#: A packet is decoded whole. Recorders write one every few milliseconds.
MAX_PACKET_BYTES = 1 << 28

_FIRST_LINE = MARK + b"4.0\r\n"
_NOUNS = {"frame": "frame", "imus": "IMU packet", "triggers": "trigger packet"}
_PACKET = struct.Struct("<II")


def open_aedat4(path: Path, size: int) -> EventSource:
    """Check the packets of an AEDAT 4.0 file, and return a source of all its cameras' events."""
    with explaining("read", path), path.open("rb") as stream:
        packets = _count_packets(path, stream, size, _read_header(path, stream))
    with _decoding(path) as decoder:
        streams = decoder.id_to_stream()
    if unknown := packets.keys() - streams.keys():
        raise damaged(path, f"its header does not name stream {min(unknown)}")
    cameras = sorted(number for number, about in streams.items() if about["type"] == "events")
    skipped = Counter[str]()
    for number in sorted(packets.keys() - cameras):
        skipped[_NOUNS.get(streams[number]["type"], "other packet")] += packets[number]
    report_skipped(path, skipped)
    width, height = (
        max((streams[number][side] for number in cameras), default=0) or None
        for side in ("width", "height")
    )
    ranks = {number: rank for rank, number in enumerate(cameras)}
    fields = with_sources(packet_camera(width, height), len(cameras))
    return EventSource(path, partial(_events, path, ranks), 0, fields)


def _read_header(path: Path, stream: BinaryIO) -> int:
    """Read the header of an AEDAT 4.0 file, and return the byte at which its packets end.

    An index follows the packets. The result is -1 if the file has no index.
    """
    if stream.read(len(_FIRST_LINE)) != _FIRST_LINE:
        raise damaged(path, "its first line has been changed, as by a text editor")
    length = int.from_bytes(stream.read(4), "little")
    header = stream.read(min(length, LONGEST_HEADER))

    def number(form: str, at: int) -> int:
        if at < 0:
            raise ValueError(at)
        return int(struct.unpack_from(form, header, at)[0])

    try:
        table = number("<I", 0)
        slots = table - number("<i", table)
        # A FlatBuffers table starts with where to find the offsets of its fields. 0 is absent.
        compression, index, description = (number("<H", slots + 4 + 2 * n) for n in range(3))
        number("<i", table + compression)
        text = table + description + number("<I", table + description) + 4
        if len(header) < length or not description or text + number("<I", text - 4) > length:
            raise ValueError(length)
        header[text : text + number("<I", text - 4)].decode()
        return number("<q", table + index) if index else -1
    except (ValueError, struct.error):
        raise damaged(path, "its header cannot be read") from None


def _count_packets(path: Path, stream: BinaryIO, size: int, index: int) -> Counter[int]:
    """Return the number of packets in each stream, after checking that none is cut off or too long."""
    if index > size:
        raise damaged(path, f"it has {size:,} bytes, and its packets should end at {index:,}")
    packets, start, end = Counter[int](), stream.tell(), size if index < 0 else index
    while start != end:
        stream.seek(start)
        number, length = _PACKET.unpack(stream.read(_PACKET.size).ljust(_PACKET.size, b"\0"))
        if start + _PACKET.size + length > end and index < 0:
            raise cut_packet(path, start)
        if start + _PACKET.size + length > end or not length:
            raise damaged(path, f"there is no packet at byte {start:,}")
        if length > MAX_PACKET_BYTES:
            raise SomchipError(
                f"'{path}' has a packet of {length:,} bytes; the limit is {MAX_PACKET_BYTES:,}. "
                "Write it in shorter packets."
            )
        packets[number] += 1
        start += _PACKET.size + length
    return packets


@contextmanager
def _decoding(path: Path) -> Iterator[Any]:
    """Give the ``aedat`` package's decoder for a file, and turn its failures into our errors."""
    try:
        import aedat
    except ImportError:
        raise SomchipError(
            f"'{path}' is AEDAT 4.0, which needs the package 'aedat'. Install it with: "
            'pip install "aedat>=2.2"'
        ) from None
    try:
        yield aedat.Decoder(path)
    except BaseException as error:
        # A panic of its Rust code is no Exception, and has no class that can be imported.
        if not isinstance(error, RuntimeError) and type(error).__name__ != "PanicException":
            raise
        raise SomchipError(
            f"'{path}' cannot be decoded: {str(error).strip()[:200]}. It is damaged, or holds "
            "more than events, frames, IMU samples and triggers, such as jAER's lossy time bins. "
            "Copy it again, or save its events alone."
        ) from None


def _events(path: Path, ranks: Mapping[int, int]) -> Iterator[tuple[Ints, Ints]]:
    """Yield arrays of times in microseconds and addresses, which are laid out as in AEDAT 3.1."""
    with _decoding(path) as decoder:
        for packet in decoder:
            for done in range(0, len(packet.get("events", ())), PIECE):
                events = packet["events"][done : done + PIECE]
                times, x, y, on = (events[name].astype(np.int64) for name in ("t", "x", "y", "on"))
                if ((x | y) >> 15).any() or (times >> 62).any():
                    raise damaged(path, "an event has a negative time or place")
                yield times, ranks[packet["stream_id"]] << 32 | x << 17 | y << 2 | on << 1 | 1
