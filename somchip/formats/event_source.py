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
    """A file of events whose structure has been checked, and the means to read it.

    Attributes:
        read: Yields arrays of times in microseconds and addresses, in the file's order and in
            pieces of bounded size.
        events: The number of events, or 0 if that is only known after reading them.
        fields: What the bits of an address mean, if the file says.
    """

    path: Path
    read: Callable[[], Iterator[tuple[Ints, Ints]]]
    events: int
    fields: AddressFields | None = None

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
