"""Reading the spikes that a chip sent, as a lab's recorder saved them in AEDAT or CSV."""

from array import array
from collections.abc import Mapping
from itertools import chain
from pathlib import Path

import numpy as np

from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Floats, Ints
from somchip.io.events import aedat
from somchip.io.events.aedat_records import WRAP
from somchip.io.events.csv_files import find_member, read_event_rows
from somchip.io.files import file_size
from somchip.io.foreign import refuse_foreign

SUFFIXES = (".aedat", ".aedat2", ".aedat3", ".aedat4", ".dat", ".bin", ".csv", ".tsv", ".txt")
#: A recording is held in memory.
MAX_BYTES = 1 << 28

_SENDERS = (("address",), ("population", "index"))


def read_recording(
    path: Path, populations: Mapping[str, Ints], layout: str | None = None
) -> tuple[Floats, Ints]:
    """Return the times in microseconds and the addresses of the spikes that a chip sent.

    The file is AEDAT or CSV, and its clock may start anywhere. `populations` gives the addresses
    for a CSV file that names its neurons by population and index.
    """
    if (size := file_size(path)) > MAX_BYTES:
        raise SomchipError(f"'{path}' has {size:,} bytes; a recording's limit is {MAX_BYTES:,}.")
    refuse_foreign(path)
    if aedat.is_aedat(path) or (layout and path.suffix.lower() in (".dat", ".bin")):
        pieces = [np.empty((2, 0), np.int64)]
        for piece in aedat.open_aedat(path, layout).pieces():
            pieces.append(np.array(piece))
            if sum(each.nbytes for each in pieces) > 4 * MAX_BYTES:
                raise SomchipError(f"'{path}' unpacks to over {4 * MAX_BYTES:,} bytes, the limit.")
        times, senders = np.hstack(pieces)
        return times.astype(np.float64), senders
    members = {name: addresses.tolist() for name, addresses in populations.items()}

    def spike(time_ms: float, name: str | None, number: float) -> tuple[float, float]:
        """Return one CSV row as its time in microseconds and its address."""
        if name is not None:
            number = find_member(members, "population", name, number)
        if number != int(number) or not 0 <= number < WRAP or abs(1000 * time_ms) > 2**53:
            raise SomchipError(f"there is no address {number:g} at a time of {time_ms:g} ms.")
        return round(1000 * time_ms, 3), number

    cells = chain.from_iterable(read_event_rows(path, _SENDERS, spike))
    rows = np.array(array("d", cells)).reshape(-1, 2)
    return np.unwrap(rows[:, 0], period=WRAP), rows[:, 1].astype(np.int64)
