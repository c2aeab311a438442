"""A run's CSV files, read and written in pieces.

Input and output events have the columns ``time_ms,population,index``. A trace of voltage, calcium
or synapse states has a row for each sample and a column for each circuit.
"""

import csv
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from somchip.backends.interface import Recording
from somchip.hwmodel.deployment import MAX_INPUT_LINES, Deployment
from somchip.hwmodel.errors import SomchipError, counted, explaining, suggest
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Ints
from somchip.hwmodel.units import TICKS_PER_MS
from somchip.io.delimited import read_number, read_rows
from somchip.io.events.buffer import (
    MAX_TICKS,
    PIECE,
    EventBuffer,
    buffering_events,
    check_file,
    report_moved,
)

COLUMNS = ("time_ms", "population", "index")


def read_events(
    path: Path, deployment: Deployment, progress: Progress = quiet
) -> AbstractContextManager[EventBuffer]:
    """Check a whole CSV file of input events, and give them sorted in a buffer on disk.

    The file need not be sorted, nor fit in memory.
    """
    check_file(path)
    packed = _packed_events(path, deployment)

    def pieces() -> Iterator[Ints]:
        while (piece := np.fromiter(islice(packed, PIECE), np.int64)).size:
            progress("Reading the input", 0, 0)
            yield piece

    return buffering_events(path, pieces(), deployment.lines)


def headings_of(cells: list[str]) -> list[str]:
    """Return a header's cells in lower case, with underscores for spaces and no leading ``#``."""
    return [cell.lower().replace(" ", "_").lstrip("#_") for cell in cells]


def _packed_events(path: Path, deployment: Deployment) -> Iterator[int]:
    """Yield each row's event as one number, ``tick * MAX_INPUT_LINES + line``."""
    rows = read_rows(path, lambda cells: set(COLUMNS) <= set(headings_of(cells)))
    if (header := next(rows, None)) is None:
        raise SomchipError(f"'{path}' has no header with the columns {','.join(COLUMNS)}.")
    headings = headings_of(header[1])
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
                found = counted(len(cells), "cell")
                absent = [column for column in COLUMNS if column in headings[len(cells) :]]
                way_out = f" Give its {' and '.join(absent)}, or delete it." if absent else ""
                raise SomchipError(f"this row has {found}; the header {len(headings)}.{way_out}")
            ticks = read_number(cells[time_at], delimiter) * TICKS_PER_MS
            if not 0 <= ticks < MAX_TICKS:
                limit = MAX_TICKS // TICKS_PER_MS
                raise SomchipError(
                    f"time {cells[time_at]} ms is outside 0 to {limit:,} ms, the longest run. "
                    "Count from the start of the run."
                )
            line = _line(inputs, cells[name_at], read_number(cells[index_at], delimiter))
        except SomchipError as error:
            if headings_of(cells) == headings:
                continue
            raise SomchipError(f"{path}, line {number}: {error}") from None
        tick = int(ticks + 0.5)
        moved += abs(ticks - tick) > 1e-3
        yield tick * MAX_INPUT_LINES + line
    report_moved(path, moved)


def _line(inputs: dict[str, list[int]], name: str, index: float) -> int:
    """Return the host line of one index of a named input."""
    if name not in inputs:
        raise SomchipError(f"the deployment has no input '{name}'. {suggest(name, inputs)}")
    lines = inputs[name]
    if index != int(index) or not 0 <= index < len(lines):
        raise SomchipError(
            f"input '{name}' has no index {index:g}; they run from 0 to {len(lines) - 1}."
        )
    return lines[int(index)]


def neuron_names(deployment: Deployment) -> list[tuple[str, int]]:
    """Return the population's name and the index within it, for each of `Deployment.neurons`."""
    named = {
        address: (name, index)
        for name, addresses in deployment.populations.items()
        for index, address in enumerate(addresses.tolist())
    }
    return [named[address] for address in deployment.neurons.tolist()]


class EventWriter:
    """Writes output spikes as CSV: the header at once, and then the spikes piece by piece."""

    def __init__(self, stream: TextIO, deployment: Deployment) -> None:
        self._neurons, self._names = deployment.neurons, neuron_names(deployment)
        self._writer = csv.writer(stream, lineterminator="\n")
        self._writer.writerow(COLUMNS)

    def write(self, spikes: Events) -> None:
        """Append some spikes."""
        for start in range(0, len(spikes), PIECE):
            part = slice(start, start + PIECE)
            times = (spikes.ticks[part] / TICKS_PER_MS).tolist()
            senders = np.searchsorted(self._neurons, spikes.addresses[part]).tolist()
            self._writer.writerows(
                (time, *self._names[sender]) for time, sender in zip(times, senders, strict=True)
            )


_TRACE_HEADER = re.compile(rb'time_ms(\n|,"?[^\n]*?\[\d+(->\d+)?\]"?[,\n])')


def is_trace(path: Path) -> bool:
    """Return whether a file begins like one that `TraceWriter` wrote."""
    with explaining("read", path), path.open("rb") as stream:
        return _TRACE_HEADER.match(stream.readline(1 << 12)) is not None


class TraceWriter:
    """Writes one recorded variable as CSV, with a row for each sample and a column for each
    circuit.
    """

    def __init__(self, stream: TextIO, deployment: Deployment, variable: str) -> None:
        if variable == "states":
            columns = [
                f"{name}[{pre}->{post}]"
                for name, synapses in deployment.plastic.items()
                for pre, post in zip(synapses.pre, synapses.post, strict=True)
            ]
        else:
            columns = [f"{name}[{index}]" for name, index in neuron_names(deployment)]
        self._variable, self._writer = variable, csv.writer(stream, lineterminator="\n")
        self._writer.writerow(["time_ms", *columns])

    def write(self, piece: Recording) -> None:
        """Append the samples of one piece."""
        for tick, values in zip(piece.sample_ticks, piece.traces[self._variable], strict=True):
            self._writer.writerow([tick / TICKS_PER_MS, *values.round(7).tolist()])
