"""Reading the spikes that a chip sent, as a lab's recorder saved them in AEDAT or CSV."""

from array import array
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.records import Floats, Ints
from somchip.io.delimited import read_number, read_rows
from somchip.io.events import aedat
from somchip.io.events.aedat_records import WRAP
from somchip.io.events.csv_files import headings_of
from somchip.io.files import file_size

SUFFIXES = (".aedat", ".aedat2", ".aedat3", ".aedat4", ".dat", ".bin", ".csv", ".tsv", ".txt")
#: A recording is held in memory.
MAX_BYTES = 1 << 28

_US_PER_UNIT = {"time_us": 1, "time_ms": 1000, "time_s": 1_000_000}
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
    if aedat.is_aedat(path) or (layout and path.suffix.lower() in (".dat", ".bin")):
        pieces = [np.empty((2, 0), np.int64)]
        for piece in aedat.open_aedat(path, layout).pieces():
            pieces.append(np.array(piece))
            if sum(each.nbytes for each in pieces) > 4 * MAX_BYTES:
                raise SomchipError(f"'{path}' unpacks to over {4 * MAX_BYTES:,} bytes, the limit.")
        times, senders = np.hstack(pieces)
        return times.astype(np.float64), senders
    rows = np.array(array("d", _cells(path, populations))).reshape(-1, 2)
    return np.unwrap(rows[:, 0], period=WRAP), rows[:, 1].astype(np.int64)


def _columns(cells: list[str]) -> list[str]:
    """Return the headings of the time and of the sender, or an empty list if the row is
    no header.
    """
    headings = set(headings_of(cells))
    times = [name for name in _US_PER_UNIT if name in headings]
    senders = [names for names in _SENDERS if headings.issuperset(names)]
    return [times[0], *senders[0]] if times and senders else []


def _cells(path: Path, populations: Mapping[str, Ints]) -> Iterator[float]:
    """Yield each row's time in microseconds and then its address, as one flat sequence."""
    rows = read_rows(path, lambda cells: bool(_columns(cells)))
    if (header := next(rows, None)) is None:
        raise SomchipError(
            f"'{path}' has no header such as time_us,address. The time may also be time_ms or "
            "time_s, and the sender population,index."
        )
    headings, columns = headings_of(header[1]), _columns(header[1])
    if twice := [name for name in columns if headings.count(name) > 1]:
        raise SomchipError(f"{path}, line {header[0]}: name the column {twice[0]} once.")
    places, unit = [headings.index(name) for name in columns], _US_PER_UNIT[columns[0]]
    members = {name: addresses.tolist() for name, addresses in populations.items()}
    for line, cells, delimiter in rows:
        try:
            if not max(places) < len(cells) <= len(headings):
                found = counted(len(cells), "cell")
                raise SomchipError(f"this row has {found}; the header {len(headings)}.")
            time, *name, sender = (cells[place] for place in places)
            time_us, number = read_number(time, delimiter) * unit, read_number(sender, delimiter)
            if number != int(number) or not 0 <= number < WRAP or abs(time_us) > 2**53:
                raise SomchipError(f"there is no {columns[-1]} {sender} at a time of {time}.")
        except SomchipError as error:
            if headings_of(cells) == headings:
                continue
            raise SomchipError(f"{path}, line {line}: {error}") from None
        if name:
            known = members.get(name[0], ())
            number = known[int(number)] if number < len(known) else -1
        yield from (time_us, number)
