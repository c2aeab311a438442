"""AEDAT 3.1 and 4.0, which store events in packets.

Version 3.1 has ``#`` lines and then little-endian packets of one kind of event each, as libcaer's
``events/`` headers define them. We decode it ourselves, because the Python readers that we know
load a whole file and take every packet for a camera's.

Version 4.0 holds compressed FlatBuffers, which the ``aedat`` package decodes. That package trusts a
file's header and lengths, and takes a cut for the end, so we check those first.
"""

import re
import struct
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from somchip.hwmodel.errors import SomchipError, explaining
from somchip.hwmodel.records import Ints
from somchip.io.events.aedat_records import (
    LONGEST_HEADER,
    MARK,
    EventSource,
    cut_packet,
    damaged,
    report_skipped,
)
from somchip.io.events.buffer import PIECE
from somchip.io.events.sensors import SENSORS, BitField, known_sensor, packet_camera, with_sources

_POLARITY, _EAR, _SPIKE = 1, 6, 12
_NOUNS_V3 = {
    0: "special event",
    _POLARITY: "camera event",
    2: "frame",
    3: "IMU sample",
    4: "IMU sample",
    _EAR: "cochlea event",
    _SPIKE: "spike",
}
_FIELDS = {
    _EAR: {
        "channel": BitField(5, 11, None),
        "ear": BitField(1, 4, None),
        "neuron": BitField(16, 8, None),
        "filter": BitField(24, 8, None),
    },
    _SPIKE: {
        "neuron": BitField(12, 20, None),
        "core": BitField(1, 5, None),
        "chip": BitField(6, 6, None),
    },
}
_HEADER = struct.Struct("<hhiiiiii")
_EVENT = np.dtype([("data", "<u4"), ("time", "<i4")])


class _Packet(NamedTuple):
    """The header of an AEDAT 3.1 packet.

    Attributes:
        kind: The type of its events, a key of `_NOUNS_V3` if we know it.
        source: The number of the sensor that sent them.
        event_bytes: The size of one event, and `time_offset` the byte of its time stamp.
        overflow: How often the 31-bit time stamp has wrapped.
        capacity: How many events it has space for. It holds `events`, of which `valid` are valid.
    """

    kind: int
    source: int
    event_bytes: int
    time_offset: int
    overflow: int
    capacity: int
    events: int
    valid: int


def open_aedat3(path: Path, size: int) -> EventSource:
    """Check the packets of an AEDAT 3.1 file, and return a source of its events.

    Only one kind of event is read: whichever of camera, cochlea and neuron events is the most
    common. The rest are counted in a warning.
    """
    valid, invalid = Counter[int](), 0
    with explaining("read", path), path.open("rb") as stream:
        sources = _read_header_v3(path, stream)
        start = stream.tell()
        for packet in _packets(path, stream, size):
            valid[packet.kind] += packet.valid
            invalid += packet.events - packet.valid
    kind = max((_POLARITY, _EAR, _SPIKE), key=valid.__getitem__)
    events, skipped = valid.pop(kind, 0), Counter({"invalidated event": invalid})
    for other, number in valid.items():
        skipped[_NOUNS_V3.get(other, "other record")] += number
    report_skipped(path, skipped)
    fields = _FIELDS.get(kind) or packet_camera(*_camera_size(sources))
    ranks = {source: rank for rank, source in enumerate(sorted(sources))}
    read = partial(_events_v3, path, start, size, kind, ranks)
    return EventSource(path, read, events, with_sources(fields, len(sources)))


def _read_header_v3(path: Path, stream: BinaryIO) -> dict[int, str]:
    """Read the text header of an AEDAT 3.1 file, and return each sensor's name by its number."""
    sources: dict[int, str] = {}
    while (line := stream.readline(max(0, LONGEST_HEADER - stream.tell()))).endswith(b"\n"):
        text = line.decode("utf-8-sig", "replace").strip()
        if text == "#!END-HEADER":
            return sources
        if not text.startswith("#"):
            break
        if found := re.fullmatch(r"#Source (\d{1,5}):\s*(.*)", text):
            sources[int(found[1])] = found[2]
        elif (found := re.fullmatch(r"#Format:\s*(.*)", text)) and found[1] != "RAW":
            raise SomchipError(
                f"'{path}' is compressed, as {found[1][:40]!r}, and somchip reads AEDAT 3.1 in the "
                "format RAW only. Save it without compression, or as AEDAT 4.0."
            )
    raise damaged(path, "its header has no line #!END-HEADER")


def _camera_size(sources: Mapping[int, str]) -> tuple[int | None, int | None]:
    """Return the camera's width and height if the header names one known model, or two Nones."""
    models = {known_sensor(name) or "" for name in sources.values()}
    known = SENSORS.get(models.pop()) if len(models) == 1 else None
    if known is None or "x" not in known.fields:
        return None, None
    return known.fields["x"].size, known.fields["y"].size


def _packets(path: Path, stream: BinaryIO, size: int) -> Iterator[_Packet]:
    """Yield each packet's header, leaving the stream at that packet's first event."""
    start = stream.tell()
    while start < size:
        stream.seek(start)
        if len(header := stream.read(_HEADER.size)) < _HEADER.size:
            raise cut_packet(path, start)
        packet = _Packet(*_HEADER.unpack(header))
        is_read = packet.kind == _POLARITY or packet.kind in _FIELDS
        if not (
            packet.kind >= 0
            and packet.overflow >= 0
            and 0 <= packet.valid <= packet.events <= packet.capacity
            and 0 <= packet.time_offset < packet.event_bytes
            and (not is_read or (packet.event_bytes, packet.time_offset) == (_EVENT.itemsize, 4))
        ):
            raise damaged(path, f"there is no packet header at byte {start:,}")
        if (end := start + _HEADER.size + packet.capacity * packet.event_bytes) > size:
            raise cut_packet(path, start)
        yield packet
        start = end


def _events_v3(
    path: Path, start: int, size: int, kind: int, ranks: Mapping[int, int]
) -> Iterator[tuple[Ints, Ints]]:
    """Yield arrays of times in microseconds and addresses, for the valid events of one kind.

    `ranks` numbers the file's sensors from 0. That number is put above bit 31 of the address.
    """
    with explaining("read", path), path.open("rb") as stream:
        stream.seek(start)
        for packet in _packets(path, stream, size):
            if packet.kind != kind:
                continue
            if len(ranks) > 1 and packet.source not in ranks:
                raise damaged(path, f"its header does not name source {packet.source}")
            for done in range(0, packet.events, PIECE):
                block = stream.read(min(PIECE, packet.events - done) * _EVENT.itemsize)
                events = np.frombuffer(block, _EVENT)
                events = events[events["data"] & 1 == 1]
                yield (
                    events["time"].astype(np.int64) + (packet.overflow << 31),
                    events["data"].astype(np.int64) + (ranks.get(packet.source, 0) << 32),
                )


#: A packet is decoded whole. Recorders write one every few milliseconds.
MAX_PACKET_BYTES = 1 << 28

_FIRST_LINE = MARK + b"4.0\r\n"
_NOUNS_V4 = {"frame": "frame", "imus": "IMU packet", "triggers": "trigger packet"}
_PACKET = struct.Struct("<II")


def open_aedat4(path: Path, size: int) -> EventSource:
    """Check the packets of an AEDAT 4.0 file, and return a source of all its cameras' events."""
    with explaining("read", path), path.open("rb") as stream:
        packets = _count_packets(path, stream, size, _read_header_v4(path, stream))
    with _decoding(path) as decoder:
        streams = decoder.id_to_stream()
    if unknown := packets.keys() - streams.keys():
        raise damaged(path, f"its header does not name stream {min(unknown)}")
    cameras = sorted(number for number, about in streams.items() if about["type"] == "events")
    skipped = Counter[str]()
    for number in sorted(packets.keys() - cameras):
        skipped[_NOUNS_V4.get(streams[number]["type"], "other packet")] += packets[number]
    report_skipped(path, skipped)
    width, height = (
        max((streams[number][side] for number in cameras), default=0) or None
        for side in ("width", "height")
    )
    ranks = {number: rank for rank, number in enumerate(cameras)}
    fields = with_sources(packet_camera(width, height), len(cameras))
    return EventSource(path, partial(_events_v4, path, ranks), 0, fields)


def _read_header_v4(path: Path, stream: BinaryIO) -> int:
    """Read the header of an AEDAT 4.0 file, and return the byte at which its packets end.

    An index follows the packets. The result is -1 if the file has no index.
    """
    if stream.read(len(_FIRST_LINE)) != _FIRST_LINE:
        raise damaged(path, "its first line has been changed, as by a text editor")
    length = int.from_bytes(stream.read(4), "little")
    header = stream.read(min(length, LONGEST_HEADER))

    def number(form: str, at: int) -> int:
        """Return the integer of the `struct` format `form` at byte `at` of the header."""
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
    """Return the number of packets in each stream, after checking that none is cut off
    or too long.
    """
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


def _events_v4(path: Path, ranks: Mapping[int, int]) -> Iterator[tuple[Ints, Ints]]:
    """Yield arrays of times in microseconds and addresses, which are laid out as in AEDAT 3.1."""
    with _decoding(path) as decoder:
        for packet in decoder:
            for done in range(0, len(packet.get("events", ())), PIECE):
                events = packet["events"][done : done + PIECE]
                times, x, y, on = (events[name].astype(np.int64) for name in ("t", "x", "y", "on"))
                if ((x | y) >> 15).any() or (times >> 62).any():
                    raise damaged(path, "an event has a negative time or place")
                yield times, ranks[packet["stream_id"]] << 32 | x << 17 | y << 2 | on << 1 | 1
