"""A run's CSV files, read and written in pieces.

Input and output events have the columns ``time_ms,population,index``. A trace of voltage, calcium
or synapse states has a row for each sample and a column for each circuit.

Names and indices are those of a *deployment*, the compiled network.
"""

import csv
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from itertools import islice
from pathlib import Path
from typing import TextIO, TypeVar

import numpy as np

from somchip.backends.interface import Recording
from somchip.hwmodel.deployment import MAX_INPUT_LINES, Deployment
from somchip.hwmodel.errors import SomchipError, counted, explaining, suggest
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Ints
from somchip.hwmodel.units import TICKS_PER_MS
from somchip.io.delimited import read_number
from somchip.io.events.buffer import (
    MAX_TICKS,
    PIECE,
    EventBuffer,
    buffering_events,
    check_file,
    report_moved,
)
from somchip.io.tables.delimiters import read_rows

COLUMNS = ("time_ms", "population", "index")
T = TypeVar("T")

#: The headings that a column of times may have, with the milliseconds in one unit of each.
_MS_PER_UNIT = {"time_us": 0.001, "time_ms": 1.0, "time_s": 1000.0}
#: Other usual headings for the same columns.
_SYNONYMS = {
    **{f"{word}_{unit}": f"time_{unit}" for word in ("t", "times") for unit in ("us", "ms", "s")},
    **dict.fromkeys(("neuron", "neuron_id", "neuron_index", "unit", "channel", "id", "i"), "index"),
    "input": "population",
}


def read_events(
    path: Path, deployment: Deployment, progress: Progress = quiet
) -> AbstractContextManager[EventBuffer]:
    """Return a context manager that gives a CSV file's input events, checked and sorted.

    It gives an `EventBuffer` on disk, so the file need not be sorted, nor fit in memory.
    """
    check_file(path)
    packed = _packed_events(path, deployment)

    def pieces() -> Iterator[Ints]:
        while (piece := np.fromiter(islice(packed, PIECE), np.int64)).size:
            progress("Reading the input", 0, 0)
            yield piece

    return buffering_events(path, pieces(), deployment.lines)


def _headings(cells: list[str]) -> list[str]:
    """Return a header's cells in the spelling of `COLUMNS`, so that ``Time (ms)`` is
    ``time_ms``.
    """
    plain = [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in cells]
    return [name if _SYNONYMS.get(name, name) in plain else _SYNONYMS[name] for name in plain]


def _columns(cells: list[str], senders: Sequence[tuple[str, ...]]) -> list[str]:
    """Return the headings of the time and of the sender, or ``[]`` if the row is no header."""
    headings = set(_headings(cells))
    times = sorted(headings & _MS_PER_UNIT.keys(), key=lambda name: name != "time_ms")
    named = [names for names in senders if headings.issuperset(names)]
    return [times[0], *named[0]] if times and named else []


def read_event_rows(
    path: Path, senders: Sequence[tuple[str, ...]], convert: Callable[[float, str | None, float], T]
) -> Iterator[T]:
    """Yield ``convert(time in ms, population, index or address)`` for each row of a CSV file.

    `senders` lists the ways in which columns may name an event's sender, the preferred one first.
    The population is None if the file has no such column. An error from `convert` gets
    the row's line number.
    """
    rows = read_rows(path, lambda cells: bool(_columns(cells, senders)))
    if (header := next(rows, None)) is None:
        wanted = " or ".join(",".join(("time_ms", *names)) for names in senders)
        raise SomchipError(
            f"'{path}' has no header with the columns {wanted}. The time may also be time_us or "
            "time_s."
        )
    headings, columns = _headings(header[1]), _columns(header[1], senders)
    if not columns or any(headings.count(column) != 1 for column in columns):
        names = ",".join(columns or ("time_ms", *senders[0]))
        raise SomchipError(f"{path}, line {header[0]}: name each of {names} once.")
    places, ms_per_unit = list(map(headings.index, columns)), _MS_PER_UNIT[columns[0]]
    time_at, *name_at, number_at = places
    needed = max(places) + 1
    for line, cells, delimiter in rows:
        try:
            if not needed <= len(cells) <= len(headings):
                found = counted(len(cells), "cell")
                absent = [column for column in columns if column in headings[len(cells) :]]
                way_out = f" Give its {' and '.join(absent)}, or delete it." if absent else ""
                raise SomchipError(f"this row has {found}; the header {len(headings)}.{way_out}")
            time_ms = read_number(cells[time_at], delimiter) * ms_per_unit
            name = cells[name_at[0]] if name_at else None
            yield convert(time_ms, name, read_number(cells[number_at], delimiter))
        except SomchipError as error:
            if _headings(cells) != headings:  # where files were joined, the header comes again
                raise SomchipError(f"{path}, line {line}: {error}") from None


def _packed_events(path: Path, deployment: Deployment) -> Iterator[int]:
    """Yield each row's event as one number, ``tick * MAX_INPUT_LINES + line``."""
    inputs = {
        name: np.searchsorted(deployment.lines, addresses).tolist()
        for name, addresses in deployment.inputs.items()
    }
    # A file for a network with one input need not name it.
    only = next(iter(inputs)) if len(inputs) == 1 else ""
    senders: list[tuple[str, ...]] = [COLUMNS[1:], COLUMNS[2:]] if only else [COLUMNS[1:]]
    moved = 0

    def pack(time_ms: float, name: str | None, index: float) -> int:
        """Return one row as a packed event, with its time rounded to the nearest tick."""
        nonlocal moved
        if not 0 <= (ticks := time_ms * TICKS_PER_MS) < MAX_TICKS:
            raise SomchipError(
                f"time {time_ms:.12g} ms is outside 0 to {MAX_TICKS // TICKS_PER_MS:,} ms, the "
                "longest run. Count from the start of the run."
            )
        tick = int(ticks + 0.5)
        moved += abs(ticks - tick) > 1e-3
        return tick * MAX_INPUT_LINES + find_member(
            inputs, "input", only if name is None else name, index
        )

    yield from read_event_rows(path, senders, pack)
    report_moved(path, moved)


def find_member(groups: Mapping[str, list[int]], kind: str, name: str, index: float) -> int:
    """Return ``groups[name][index]``, after checking both. `kind` is what messages call a group."""
    if name not in groups:
        raise SomchipError(f"the deployment has no {kind} '{name}'. {suggest(name, groups)}")
    members = groups[name]
    if index != int(index) or not 0 <= index < len(members):
        raise SomchipError(
            f"{kind} '{name}' has no index {index:g}; they run from 0 to {len(members) - 1}."
        )
    return members[int(index)]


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
