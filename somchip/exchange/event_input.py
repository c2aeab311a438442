"""What `run` is sent: events in memory, a CSV file by name, or an AEDAT file by address."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somchip.exchange.addressing import address, can_hear
from somchip.formats import aedat
from somchip.formats.events_csv import read_events
from somchip.formats.files import PathLike
from somchip.formats.spool import spooling
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.limits import MAX_INPUT_LINES
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.units import TICKS_PER_S

#: A recording keeps its clock if it starts within the run, or by the first of these times.
#: With no duration, a run is taken to reach the second.
_SOON_TICKS, _PATIENT_TICKS = TICKS_PER_S, 10 * TICKS_PER_S


class EventInput(NamedTuple):
    """The events in pieces, the tick of the last or -1, and the deployment that hears them."""

    pieces: Iterable[Events]
    last_tick: int
    deployment: Deployment


@contextmanager
def open_input(
    source: Events | PathLike | None, deployment: Deployment, ticks: int | None, progress: Progress
) -> Iterator[EventInput]:
    """Check all of an input. `ticks` is the duration of the run, if one is given."""
    if source is None:
        yield EventInput([], -1, deployment)
    elif isinstance(source, Events):
        heard = address(deployment, np.unique(source.addresses), "the input")
        events = Events(source.ticks, heard.translate(source.addresses))
        yield EventInput([events], int(events.ticks.max(initial=-1)), heard.deployment)
    elif aedat.is_aedat(path := Path(source)):
        file = aedat.scan(path, lambda one: bool(can_hear(deployment, np.array([one]))), progress)
        heard = address(deployment, file.addresses, f"'{path}'")
        lines = heard.deployment.lines
        packed = (
            when * MAX_INPUT_LINES + np.searchsorted(lines, heard.translate(physical))
            for when, physical in file.pieces(_origin_us(file, ticks))
        )
        with spooling(path, packed, lines) as spool:
            yield EventInput(spool, spool.last_tick, heard.deployment)
    else:
        with read_events(path, deployment, progress) as spool:
            yield EventInput(spool, spool.last_tick, deployment)


def _origin_us(file: aedat.AedatFile, ticks: int | None) -> int:
    """A recorder's clock starts when it is switched on, often long before the first event."""
    if 0 <= file.first_us < max(_SOON_TICKS, ticks or _PATIENT_TICKS) * aedat.US_PER_TICK:
        return 0
    warn(
        f"'{file.path}' starts at {file.first_us / 1e6:.6f} s. The run, and the times of its "
        "output, count from there."
    )
    return file.first_us
