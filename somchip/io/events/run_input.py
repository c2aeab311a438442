"""The input of `somchip run`: events in memory, in a CSV file or in a recording.

A CSV file names inputs and indices. The other two hold physical addresses, which are host lines,
synapses of the board, or a sensor's addresses that a sensor file maps to an input.

A *deployment* is the compiled network. A *host line* is an address on which the computer sends it
input. Some lines carry *trim*, calibration's steady trains, and take no input.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import MAX_INPUT_LINES, Deployment, MapperTable
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Bools, Ints
from somchip.hwmodel.units import TICKS_PER_S
from somchip.io.events import aedat
from somchip.io.events.aedat_records import EventSource
from somchip.io.events.buffer import buffering_events, check_file
from somchip.io.events.csv_files import read_events
from somchip.io.events.nmnist import is_nmnist, open_nmnist
from somchip.io.events.sensors import SensorLike, pool_events, sensor_map, whole_camera
from somchip.io.files import PathLike
from somchip.io.foreign import refuse_foreign


@dataclass(frozen=True, eq=False)
class Addressing:
    """A deployment that accepts certain physical addresses as input.

    `used` lists those addresses in ascending order, and `lines` gives the host line of each.
    """

    deployment: Deployment
    used: Ints
    lines: Ints

    def translate(self, physical: Ints) -> Ints:
        """Return the host line of each physical address."""
        return self.lines[np.searchsorted(self.used, physical)]


def can_be_input(deployment: Deployment, physical: Ints) -> Bools:
    """Return, for each address, whether it is a line of a named input or a synapse of the board."""
    board = deployment.board
    return _is_input(deployment, physical) | addresses.is_synapse(board, physical, board.chips)


def accept_addresses(deployment: Deployment, used: Ints, origin: str) -> Addressing:
    """Return an `Addressing` whose deployment accepts the ascending addresses `used` as input.

    A backend takes events on host lines only. Each synapse that is addressed directly therefore
    gets a new host line and one mapper row. `origin` names the input in messages.
    """
    if (unknown := used[~can_be_input(deployment, used)]).size:
        raise _refusal(deployment, unknown, origin)
    direct = ~_is_input(deployment, used)
    if not direct.any():
        return Addressing(deployment, used, used)
    board, table, synapses = deployment.board, deployment.mapper, used[direct]
    lines = used.copy()
    first = deployment.lines.max(initial=int(addresses.host_address(board, -1))) + 1
    lines[direct] = first + np.arange(synapses.size)

    # A plastic synapse takes one source, so a line that the input never uses must give way.
    taken = np.isin(table.target, synapses) & addresses.is_plastic(board, table.target)
    busy = taken & (np.isin(table.source, used) | ~_is_input(deployment, table.source))
    if busy.any():
        raise SomchipError(
            f"{origin} addresses the plastic synapse {table.target[busy][0]}, which also hears "
            f"address {table.source[busy][0]}. It has one state, so takes one source. Drop one."
        )
    live = _is_live(deployment, synapses)
    if not live.all():
        warn(
            f"{origin} addresses {counted(int(np.sum(~live)), 'synapse')} of neurons that the "
            f"deployment does not use, such as {synapses[~live][0]}. Those events do nothing."
        )
    kept, name = table.select(~taken), "direct"
    while name in (*deployment.inputs, *deployment.populations):
        name += "_"
    mapper = MapperTable(
        np.append(kept.source, lines[direct][live]),
        np.append(kept.target, synapses[live]),
        np.append(kept.probability, np.full(live.sum(), board.mapper.certain, np.uint8)),
    )
    inputs = {**deployment.inputs, name: lines[direct]}
    return Addressing(replace(deployment, mapper=mapper, inputs=inputs), used, lines)


def _is_input(deployment: Deployment, physical: Ints) -> Bools:
    """Return, for each address, whether it is a host line that does not carry
    calibration's trim.
    """
    return np.isin(physical, np.setdiff1d(deployment.lines, deployment.trim))


def _is_live(deployment: Deployment, synapses: Ints) -> Bools:
    """Return, for each synapse address, whether the deployment uses the synapse's neuron."""
    rows, _ = addresses.synapse_position(deployment.board, synapses)
    owners = deployment.owners[np.minimum(rows, deployment.owners.size - 1)]
    named = np.isin(addresses.neuron_address(deployment.board, owners), deployment.neurons)
    return named & (rows < deployment.owners.size)


def _refusal(deployment: Deployment, unknown: Ints, origin: str) -> SomchipError:
    """Return the error for addresses that cannot be input. It lists the ranges that can."""
    board, first = deployment.board, unknown[:1]
    if addresses.is_neuron(board, first, board.chips)[0]:
        cause = "a neuron sends, and nothing listens to"
    elif np.isin(first, deployment.trim)[0]:
        cause = "carries trim, and the backend sends that by itself"
    else:
        cause = f"board '{board.name}' does not have as an input"
    more = f", and {unknown.size - 1:,} more that cannot be input" if unknown.size > 1 else ""
    choices = [
        f"{lines.min()} to {lines.max()} for input '{name}'"
        for name, lines in deployment.inputs.items()
    ]
    return SomchipError(
        f"{origin} has address {first[0]}, which {cause}{more}. "
        f"Use {', or '.join([*choices, _synapse_range(board)])}. If a sensor recorded it, map its "
        "addresses to an input with --sensor."
    )


def _synapse_range(board: Board) -> str:
    """Return a phrase that gives the board's lowest and highest synapse address."""
    everywhere = np.arange(board.chips * board.layout.neurons)
    first, last = addresses.synapse_address(board, everywhere[[0, -1]], [0, board.layout.slots - 1])
    return (
        f"a synapse's from {first} to {last} (the channel is shifted by {board.mapper.shift} bits)"
    )


#: A recording keeps its clock if it starts within the run, or by the first of these times.
#: With no duration, a run is taken to reach the second.
_SOON_TICKS, _PATIENT_TICKS = TICKS_PER_S, 10 * TICKS_PER_S


class EventInput(NamedTuple):
    """A run's input, checked and ready to be sent.

    Attributes:
        pieces: The events in time order, in pieces of bounded size.
        last_tick: The tick of the last event, or -1 if there is none.
        deployment: The deployment, extended if the input addresses synapses directly.
    """

    pieces: Iterable[Events]
    last_tick: int
    deployment: Deployment


@contextmanager
def open_input(
    source: Events | PathLike | None,
    deployment: Deployment,
    ticks: int | None,
    progress: Progress,
    *,
    layout: str | None = None,
    sensor: SensorLike | None = None,
) -> Iterator[EventInput]:
    """Check all of a run's input, from memory or a file, and give it as an `EventInput`.

    `ticks` is the duration of the run, or None if the user gave none.
    """
    if source is None:
        _refuse_options("there is no --input", layout=layout, sensor=sensor)
        yield EventInput([], -1, deployment)
    elif isinstance(source, Events):
        _refuse_options("the input is in memory", layout=layout)
        yield _in_memory(source, deployment, sensor)
    elif file := _open_recording(path := Path(source), layout, deployment):
        heard, events = _recorded(file, deployment, sensor, ticks, progress)
        packed = (when * MAX_INPUT_LINES + np.searchsorted(heard.lines, to) for when, to in events)
        with buffering_events(path, packed, heard.lines) as spool:
            yield EventInput(spool, spool.last_tick, heard)
    else:
        _refuse_options(f"'{path}' is read as CSV, by name", layout=layout, sensor=sensor)
        with read_events(path, deployment, progress) as spool:
            yield EventInput(spool, spool.last_tick, deployment)


def _open_recording(path: Path, layout: str | None, deployment: Deployment) -> EventSource | None:
    """Return the events of an AEDAT or N-MNIST file, or None if the file is to be read as CSV."""
    check_file(path)
    refuse_foreign(path)
    if not layout and is_nmnist(path):
        return open_nmnist(path)
    if aedat.is_aedat(path) or (layout and path.suffix.lower() != ".csv"):
        return aedat.open_aedat(
            path, layout, lambda one: can_be_input(deployment, np.array([one]))[0]
        )
    return None


def _refuse_options(reason: str, **options: object) -> None:
    """Refuse options that apply to recordings only, when the input is something else."""
    for name, value in options.items():
        if value is not None:
            raise SomchipError(f"--{name} is for an AEDAT file, but {reason}. Drop --{name}.")


def _in_memory(source: Events, deployment: Deployment, sensor: SensorLike | None) -> EventInput:
    """Return events that are in memory as a run's input."""
    if sensor is None:
        heard = accept_addresses(deployment, np.unique(source.addresses), "the input")
        deployment, events = (
            heard.deployment,
            Events(source.ticks, heard.translate(source.addresses)),
        )
    else:
        pooled = pool_events(
            [(source.ticks, source.addresses)], sensor_map(sensor, deployment), "the input"
        )
        events = Events.join(Events(*piece) for piece in pooled)
    return EventInput([events], int(events.ticks.max(initial=-1)), deployment)


def _recorded(
    source: EventSource,
    deployment: Deployment,
    sensor: SensorLike | None,
    ticks: int | None,
    progress: Progress,
) -> tuple[Deployment, Iterator[tuple[Ints, Ints]]]:
    """Return the deployment that accepts a recording, and an iterator over the recording.

    The iterator yields pairs of arrays: ticks since the start of the run, and host addresses.
    """
    name = f"'{source.path}'"
    if sensor is None and source.fields is not None:
        sensor = whole_camera(source.fields, deployment)
    if sensor is not None:
        mapped = sensor_map(sensor, deployment, source.fields, source.model)
        file = aedat.scan(source, progress)
        return deployment, pool_events(file.pieces(_origin_us(file, ticks)), mapped, name)
    if source.fields is not None:
        raise SomchipError(
            f"{name} is a sensor's recording, with the fields {', '.join(source.fields.fields)}. "
            "Map them to an input with --sensor FILE."
        )
    file = aedat.scan(source, progress, listing=True)
    heard = accept_addresses(deployment, file.addresses, name)
    pieces = file.pieces(_origin_us(file, ticks))
    return heard.deployment, ((when, heard.translate(physical)) for when, physical in pieces)


def _origin_us(file: aedat.AedatFile, ticks: int | None) -> int:
    """Return the time on the recorder's clock at which the run begins, in microseconds.

    That is 0 if the first event comes soon. But a recorder's clock starts when it is switched on,
    often long before the first event. The run then begins at the first event, with a warning.
    """
    if 0 <= file.first_us < max(_SOON_TICKS, ticks or _PATIENT_TICKS) * aedat.US_PER_TICK:
        return 0
    warn(
        f"'{file.source.path}' starts at {file.first_us / 1e6:.6f} s. The run, and the times of "
        "its output, count from there."
    )
    return file.first_us
