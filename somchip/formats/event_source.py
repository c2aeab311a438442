"""What the readers of all AEDAT versions give, and the wording that they share."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from somchip.formats.address_fields import AddressFields
from somchip.formats.spool import PIECE
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.records import Ints

MARK = b"#!AER-DAT"
LONGEST_HEADER = 1 << 24


@dataclass(frozen=True)
class EventSource:
    """A file whose structure has been checked.

    Attributes:
        read: Gives times in microseconds, and addresses, in the order of the file and in
            pieces of bounded size.
        events: How many there are, or 0 if only reading them tells.
        fields: What the addresses mean, if the file says.
    """

    path: Path
    read: Callable[[], Iterator[tuple[Ints, Ints]]]
    events: int
    fields: AddressFields | None = None

    def pieces(self) -> Iterator[tuple[Ints, Ints]]:
        """What `read` gives, with none empty. Packets of a few events each are joined."""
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
    times, addresses = map(np.concatenate, zip(*pieces, strict=True))
    return times, addresses


def damaged(path: Path, how: str) -> SomchipError:
    """The error for a file that is not what its version says."""
    return SomchipError(f"'{path}' is damaged: {how}. Copy it again.")


def cut_packet(path: Path, start: int) -> SomchipError:
    """The error for a recording that ends inside the packet at a byte."""
    return SomchipError(
        f"'{path}' is cut off inside a packet. Copy it again, or keep its first {start:,} bytes."
    )


def report_skipped(path: Path, skipped: Mapping[str, int]) -> None:
    """Say how many of each thing a file holds besides the events that are read."""
    if things := [counted(number, noun) for noun, number in skipped.items() if number]:
        warn(f"'{path}': left out {', '.join(things)}.")
