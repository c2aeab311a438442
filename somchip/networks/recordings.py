"""Samples as a folder of event files, with a folder inside for each class."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from somchip.formats.sensor import SensorLike
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, collecting_warnings, counted, explaining
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.units import TICK_MS, Time
from somchip.networks.samples import Samples, check_events
from somchip.networks.stimulus import listening, read_whole
from somchip.tables.labels import classes_of

_SUFFIXES = (".csv", ".tsv", ".aedat", ".aedat2", ".aedat3", ".aedat4", ".dat", ".bin")


@dataclass(frozen=True, eq=False)
class Recordings:
    """The event files of a folder of samples. They are read once the network's inputs are known."""

    folder: Path
    files: tuple[Path, ...]
    others: tuple[Path, ...]
    layout: str | None
    sensor: SensorLike | None
    progress: Progress


def list_recordings(
    folder: Path, layout: str | None, sensor: SensorLike | None, progress: Progress
) -> Recordings:
    """Return the event files in a folder's class folders.

    Hidden files, such as macOS adds, are skipped.
    """
    with explaining("read", folder):
        top = _visible(folder)
        inside = [path for inner in top if inner.is_dir() for path in _visible(inner)]
        files = [path for path in inside if path.is_file() and path.suffix.lower() in _SUFFIXES]
    if not files:
        raise SomchipError(
            f"'{folder}' has no folders of event files. Give it one for each class, such as "
            f"'{folder / '0'}', with a .csv or .aedat file for each sample."
        )
    others = tuple(sorted({*top, *inside} - {*files, *(path.parent for path in files)}))
    return Recordings(folder, tuple(files), others, layout, sensor, progress)


def _visible(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))


@lru_cache(maxsize=1)  # every condition of a study asks again
def read_recordings(
    found: Recordings, inputs: tuple[tuple[str, int], ...], board: Board
) -> Samples:
    """Read the files as samples, in steps of one tick.

    Every sample lasts as long as the longest.
    """
    source, deployment = f"'{found.folder.name}'", listening(dict(inputs), board)
    parts, total = [], 0
    with collecting_warnings() as notes:
        for number, path in enumerate(found.files):
            found.progress("Reading the samples", number, len(found.files))
            events = read_whole(path, deployment, found.layout, found.sensor)
            check_events(source, total := total + len(events))
            lines = np.searchsorted(deployment.lines, events.addresses)
            parts.append(np.array([np.full(len(events), number), events.ticks, lines], np.int32))
    if notes:
        notes = [f"Reading the files left {counted(len(notes), 'note')}. The first: {notes[0]}"]
    if found.others:
        first = found.others[0].relative_to(found.folder).as_posix()
        notes.append(
            f"Only event files in a class's folder are samples. That leaves out "
            f"{counted(len(found.others), 'item')}, such as '{first}'."
        )
    names, codes = np.unique([path.parent.name for path in found.files], return_inverse=True)
    classes, labels = classes_of(names.tolist(), codes)
    spikes, dt = np.concatenate(parts, axis=1), Time(f"{TICK_MS} ms")
    steps, size = int(spikes[1].max(initial=0)) + 1, deployment.lines.size
    return Samples(source, spikes, steps, size, dt, labels, classes, tuple(notes), stepped=False)
