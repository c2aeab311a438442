"""Sensors' files, written from the formats' descriptions and without somchip."""

import struct

V3_HEADER = b"#!AER-DAT3.1\r\n#Format: RAW\r\n#Source 1: DVS128\r\n#!END-HEADER\r\n"


def pairs(events, bits):
    """Events are (address, time stamp)."""
    return b"".join(struct.pack(">HI" if bits == 16 else ">II", *event) for event in events)


def pixel(x, y, on, valid=1):
    return x << 17 | y << 2 | on << 1 | valid


def packet3(events, kind=1, source=1, overflow=0, spare=0):
    """Events are (data, time stamp). `spare` is room that the packet does not use."""
    valid = sum(data & 1 for data, _ in events)
    sizes = len(events) + spare, len(events), valid
    header = struct.pack("<hhiiiiii", kind, source, 8, 4, overflow, *sizes)
    return header + b"".join(struct.pack("<Ii", *event) for event in events) + b"\xff" * 8 * spare


def packet4(events, stream=0):
    """Events are (microseconds, x, y, on), in an uncompressed FlatBuffer."""
    table = struct.pack("<I4s2xHHHiII", 16, b"EVTS", 6, 8, 4, 6, 4, len(events))
    body = table + b"".join(struct.pack("<qhh?3x", *event) for event in events)
    return struct.pack("<III", stream, len(body) + 4, len(body)) + body


def aedat4(packets, kinds=("EVTS",), size=(64, 48), index=b""):
    """With an `index`, the header says where the packets end, as in a file that was closed."""
    info = '<node name="info"><attr key="sizeX">{}</attr><attr key="sizeY">{}</attr></node>'
    nodes = "".join(
        f'<node name="{n}"><attr key="typeIdentifier">{kind}</attr>{info.format(*size)}</node>'
        for n, kind in enumerate(kinds)
    )
    text = f'<dv version="2.0"><node name="outInfo">{nodes}</node></dv>'.encode()
    form, packets = f"<I4s2x5HiiIqI{len(text) + 1}s", b"".join(packets)
    length = struct.calcsize(form)
    end = 18 + length + len(packets) if index else -1
    header = struct.pack(form, 20, b"IOHE", 10, 20, 4, 12, 8, 10, 0, 12, end, len(text), text)
    return b"#!AER-DAT4.0\r\n" + struct.pack("<I", length) + header + packets + index
