"""What `run` is sent: events in memory, a CSV file by name, or an AEDAT file by address."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somchip.formats import aedat
from somchip.formats.addressing import address, can_hear
from somchip.formats.event_source import EventSource
from somchip.formats.events_csv import read_events
from somchip.formats.files import PathLike
from somchip.formats.pooling import pool
from somchip.formats.sensor import SensorLike, sensor_map
from somchip.formats.spool import spooling
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.limits import MAX_INPUT_LINES
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Ints
from somchip.hwmodel.units import TICKS_PER_S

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
    elif aedat.is_aedat(path := Path(source)) or (layout and path.suffix.lower() != ".csv"):
        file = aedat.open_aedat(path, layout, lambda one: can_hear(deployment, np.array([one]))[0])
        heard, events = _recorded(file, deployment, sensor, ticks, progress)
        packed = (when * MAX_INPUT_LINES + np.searchsorted(heard.lines, to) for when, to in events)
        with spooling(path, packed, heard.lines) as spool:
            yield EventInput(spool, spool.last_tick, heard)
    else:
        _refuse_options(f"'{path}' is read as CSV, by name", layout=layout, sensor=sensor)
        with read_events(path, deployment, progress) as spool:
            yield EventInput(spool, spool.last_tick, deployment)


def _refuse_options(reason: str, **options: object) -> None:
    """Refuse options that apply to recordings only, when the input is something else."""
    for name, value in options.items():
        if value is not None:
            raise SomchipError(f"--{name} is for an AEDAT file, but {reason}. Drop --{name}.")


def _in_memory(source: Events, deployment: Deployment, sensor: SensorLike | None) -> EventInput:
    """Return events that are in memory as a run's input."""
    if sensor is None:
        heard = address(deployment, np.unique(source.addresses), "the input")
        deployment, events = (
            heard.deployment,
            Events(source.ticks, heard.translate(source.addresses)),
        )
    else:
        pooled = pool(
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
    """Return the deployment that accepts a recording, and the recording's ticks and host addresses."""
    name = f"'{source.path}'"
    if sensor is not None:
        mapped = sensor_map(sensor, deployment, source.fields)
        file = aedat.scan(source, progress)
        return deployment, pool(file.pieces(_origin_us(file, ticks)), mapped, name)
    if source.fields is not None:
        raise SomchipError(
            f"{name} is a sensor's recording, with the fields {', '.join(source.fields.fields)}. "
            "Map them to an input with --sensor FILE."
        )
    file = aedat.scan(source, progress, listing=True)
    heard = address(deployment, file.addresses, name)
    pieces = file.pieces(_origin_us(file, ticks))
    return heard.deployment, ((when, heard.translate(physical)) for when, physical in pieces)


def _origin_us(file: aedat.AedatFile, ticks: int | None) -> int:
    """Return the time on the recorder's clock at which the run begins, in microseconds.

    A recorder's clock starts when it is switched on, often long before the first event. The run
    then begins at the first event, with a warning.
    """
    if 0 <= file.first_us < max(_SOON_TICKS, ticks or _PATIENT_TICKS) * aedat.US_PER_TICK:
        return 0
    warn(
        f"'{file.source.path}' starts at {file.first_us / 1e6:.6f} s. The run, and the times of "
        "its output, count from there."
    )
    return file.first_us
