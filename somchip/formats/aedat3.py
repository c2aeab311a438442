"""AEDAT 3.1: ``#`` lines, then little-endian packets that each hold one kind of event.

The structures are those of libcaer's ``events/`` headers. The Python readers that we know load a
whole file, and take every packet for a camera's.
"""

import re
import struct
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from somchip.formats.address_fields import SENSORS, Field, packet_camera, with_sources
from somchip.formats.event_source import (
    LONGEST_HEADER,
    EventSource,
    cut_packet,
    damaged,
    report_skipped,
)
from somchip.formats.spool import PIECE
from somchip.hwmodel.errors import SomchipError, explaining
from somchip.hwmodel.records import Ints

_POLARITY, _EAR, _SPIKE = 1, 6, 12
_NOUNS = {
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
        "channel": Field(5, 11, None),
        "ear": Field(1, 4, None),
        "neuron": Field(16, 8, None),
        "filter": Field(24, 8, None),
    },
    _SPIKE: {"neuron": Field(12, 20, None), "core": Field(1, 5, None), "chip": Field(6, 6, None)},
}
_HEADER = struct.Struct("<hhiiiiii")
_EVENT = np.dtype([("data", "<u4"), ("time", "<i4")])


class _Packet(NamedTuple):
    """The header of an AEDAT 3.1 packet."""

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
        sources = _read_header(path, stream)
        start = stream.tell()
        for packet in _packets(path, stream, size):
            valid[packet.kind] += packet.valid
            invalid += packet.events - packet.valid
    kind = max((_POLARITY, _EAR, _SPIKE), key=valid.__getitem__)
    events, skipped = valid.pop(kind, 0), Counter({"invalidated event": invalid})
    for other, number in valid.items():
        skipped[_NOUNS.get(other, "other record")] += number
    report_skipped(path, skipped)
    fields = _FIELDS.get(kind) or packet_camera(*_camera_size(sources))
    ranks = {source: rank for rank, source in enumerate(sorted(sources))}
    read = partial(_events, path, start, size, kind, ranks)
    return EventSource(path, read, events, with_sources(fields, len(sources)))


def _read_header(path: Path, stream: BinaryIO) -> dict[int, str]:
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
    models = {re.sub(r"(?<=\d)\D.*", "", name.lower()) for name in sources.values()}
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


def _events(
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
