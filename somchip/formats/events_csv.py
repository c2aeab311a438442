"""Events as CSV with the columns ``time_ms,population,index``, read and written in pieces."""

import csv
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, TextIO

import numpy as np

from somchip.formats.delimited import read_number, read_rows
from somchip.formats.files import explaining
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted, suggest, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.limits import MAX_INPUT_LINES
from somchip.hwmodel.records import Ints
from somchip.hwmodel.units import TICK_MS, TICKS_PER_MS

COLUMNS = ("time_ms", "population", "index")
#: About 116 days.
MAX_TICKS = 10**11

_PIECE = 1 << 16


@dataclass(frozen=True, eq=False)
class Spool:
    """A file's events, checked and in order, waiting on disk.

    Each is one number, ``tick * MAX_INPUT_LINES + line``, so that sorting numbers sorts events.
    """

    file: IO[bytes]
    lines: Ints
    last_tick: int

    def __iter__(self) -> Iterator[Events]:
        self.file.seek(0)
        while block := self.file.read(8 * _PIECE):
            ticks, line = np.divmod(np.frombuffer(block, np.int64), MAX_INPUT_LINES)
            yield Events(ticks, self.lines[line])


@contextmanager
def read_events(path: Path, deployment: Deployment) -> Iterator[Spool]:
    """Check a whole file before anything runs. It need not be sorted, nor fit in memory."""
    with tempfile.TemporaryFile() as file:
        packed, last, in_order = _packed_events(path, deployment), -1, True
        with explaining("buffer the events of", path):
            while (piece := np.sort(np.fromiter(islice(packed, _PIECE), np.int64))).size:
                in_order &= bool(piece[0] // MAX_INPUT_LINES >= last)
                last = max(last, int(piece[-1]) // MAX_INPUT_LINES)
                file.write(piece.tobytes())
            file.flush()
            if not in_order:
                np.memmap(file, np.int64, "r+").sort()
        yield Spool(file, deployment.lines, last)


def _headings(cells: list[str]) -> list[str]:
    return [cell.lower().replace(" ", "_").lstrip("#_") for cell in cells]


def _packed_events(path: Path, deployment: Deployment) -> Iterator[int]:
    rows = read_rows(path, lambda cells: set(COLUMNS) <= set(_headings(cells)))
    if (header := next(rows, None)) is None:
        raise SomchipError(f"'{path}' has no header with the columns {','.join(COLUMNS)}.")
    headings = _headings(header[1])
    if any(headings.count(column) != 1 for column in COLUMNS):
        raise SomchipError(f"{path}, line {header[0]}: name each of {','.join(COLUMNS)} once.")
    time_at, name_at, index_at = map(headings.index, COLUMNS)
    needed = max(time_at, name_at, index_at) + 1
    inputs = {
        name: np.searchsorted(deployment.lines, addresses).tolist()
        for name, addresses in deployment.inputs.items()
    }
    moved = 0
    for number, cells, delimiter in rows:
        try:
            if not needed <= len(cells) <= len(headings):
                raise SomchipError(f"this row has {len(cells)} cells; the header {len(headings)}.")
            ticks = read_number(cells[time_at], delimiter) * TICKS_PER_MS
            if not 0 <= ticks < MAX_TICKS:
                limit = MAX_TICKS // TICKS_PER_MS
                raise SomchipError(f"time {cells[time_at]} ms is outside 0 to {limit:,} ms.")
            line = _line(inputs, cells[name_at], read_number(cells[index_at], delimiter))
        except SomchipError as error:
            if _headings(cells) == headings:
                continue
            raise SomchipError(f"{path}, line {number}: {error}") from None
        tick = int(ticks + 0.5)
        moved += abs(ticks - tick) > 1e-3
        yield tick * MAX_INPUT_LINES + line
    if moved:
        warn(f"'{path}': moved {counted(moved, 'event')} to the nearest {TICK_MS} ms tick.")


def _line(inputs: dict[str, list[int]], name: str, index: float) -> int:
    if name not in inputs:
        raise SomchipError(f"the deployment has no input '{name}'. {suggest(name, inputs)}")
    lines = inputs[name]
    if index != int(index) or not 0 <= index < len(lines):
        raise SomchipError(
            f"input '{name}' has no index {index:g}; they run from 0 to {len(lines) - 1}."
        )
    return lines[int(index)]


def neuron_names(deployment: Deployment) -> list[tuple[str, int]]:
    """The population and the index of each of `Deployment.neurons`."""
    named = {
        address: (name, index)
        for name, addresses in deployment.populations.items()
        for index, address in enumerate(addresses.tolist())
    }
    return [named[address] for address in deployment.neurons.tolist()]


class EventWriter:
    """Writes the header, then each piece of output that it is given."""

    def __init__(self, stream: TextIO, deployment: Deployment) -> None:
        self._neurons, self._names = deployment.neurons, neuron_names(deployment)
        self._writer = csv.writer(stream, lineterminator="\n")
        self._writer.writerow(COLUMNS)

    def write(self, spikes: Events) -> None:
        """Append some spikes."""
        for start in range(0, len(spikes), _PIECE):
            part = slice(start, start + _PIECE)
            times = (spikes.ticks[part] / TICKS_PER_MS).tolist()
            senders = np.searchsorted(self._neurons, spikes.addresses[part]).tolist()
            self._writer.writerows(
                (time, *self._names[sender]) for time, sender in zip(times, senders, strict=True)
            )
