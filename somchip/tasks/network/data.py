"""Read the data that a user gives for a network, whichever form it has.

It may be samples of spikes, a table, a folder with a folder of event files for each class, or the
input of a single run.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, collecting_warnings, counted, explaining
from somchip.hwmodel.events import Events
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.sources import Source
from somchip.hwmodel.units import TICK_MS, Time
from somchip.io.events.sensors import SensorLike
from somchip.io.files import expanded
from somchip.io.tables.columns import classes_of
from somchip.pipeline.task import NO_DATA, Data
from somchip.tasks.network.event_samples import (
    PendingSamples,
    from_nir_data,
    is_event_array,
    is_nir_data,
)
from somchip.tasks.network.inputs import input_deployment, read_events
from somchip.tasks.network.sample_files import from_mapping, holds_spikes, read_samples
from somchip.tasks.network.samples import UNLABELLED, Samples, as_array, check_events

_SUFFIXES = (".csv", ".tsv", ".aedat", ".aedat2", ".aedat3", ".aedat4", ".dat", ".bin")


@dataclass(frozen=True, eq=False)
class Recordings:
    """The event files of a folder of samples. They are read once the network's inputs are known.

    Attributes:
        files: The event files in the folders of the classes, one for each sample.
        others: What else the folder holds, which is left out with a note.
        layout: For event files without a header, the width of addresses and the unit of time.
        sensor: How a sensor's addresses map to the network's inputs, if the user said.
    """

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
            f"'{folder / '0'}', with a .csv, .aedat or N-MNIST .bin file for each sample."
        )
    others = tuple(sorted({*top, *inside} - {*files, *(path.parent for path in files)}))
    return Recordings(folder, tuple(files), others, layout, sensor, progress)


def _visible(folder: Path) -> list[Path]:
    """Return a folder's entries, sorted, without hidden files and macOS's ``__MACOSX``."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))


@lru_cache(maxsize=1)  # every condition of a study asks again
def read_recordings(
    found: Recordings, inputs: tuple[tuple[str, int], ...], board: Board
) -> Samples:
    """Return the event files as `Samples` in steps of one tick, labelled by their folders.

    Every sample lasts as long as the longest. `inputs` holds the name and size of each input.
    """
    source, deployment = f"'{found.folder.name}'", input_deployment(dict(inputs), board)
    parts, total = [], 0
    with collecting_warnings() as notes:
        for number, path in enumerate(found.files):
            found.progress("Reading the samples", number, len(found.files))
            events = read_events(path, deployment, found.layout, found.sensor)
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


@dataclass(frozen=True, eq=False)
class UnreadInput:
    """A run's input as the user gave it. It can only be read once the board is known."""

    input: Any


@dataclass(frozen=True, eq=False)
class RunInput:
    """A run's input in a form that suits any board: events by line number, and sources by input."""

    events: Events
    sources: dict[str, tuple[Source, ...]]


_READ_ALREADY = (Samples, PendingSamples, Recordings, UnreadInput, RunInput)
_IN_MEMORY = "the data"


def read_data(data: Data, *, labelled: bool = True) -> Any:
    """Read what the user gave as data. Unless they must be `labelled`, samples need no labels.

    Return `Samples`, `PendingSamples`, a `Table`, `Recordings`, a run's input, or None.
    """
    source = data.source
    if data.input is not None:
        if source is not None:
            raise SomchipError("the samples in 'data' are the input. Leave out 'input'.")
        return UnreadInput(data.input)
    data = _unpacked(data, labelled=labelled)
    source = data.source
    path = expanded(source) if isinstance(source, str | os.PathLike) else None
    with explaining("read", path):
        folder = path is not None and path.is_dir()
        archive = path is not None and not folder and holds_spikes(path)
    if not folder and (data.layout or data.sensor is not None):
        raise SomchipError("--layout and --sensor are for a folder of event files as --data.")
    read = source is None or isinstance(source, _READ_ALREADY)
    if not (read or folder or archive or isinstance(source, Mapping)):
        from somchip.io.tables.loading import read_table

        options = data.label, data.ignore, data.keep
        return read_table(source, *options, labelled=labelled, dialect=data.dialect, constants=True)
    columns = data.label is not None or data.ignore or data.keep or data.dialect != NO_DATA.dialect
    if source is not None and columns:
        raise SomchipError("these samples are no table. Leave out the options about its columns.")
    if path is None:
        return source if read else from_mapping(source, _IN_MEMORY, labelled=labelled)
    if folder:
        return list_recordings(path, data.layout, data.sensor, data.progress)
    return read_samples(path, labelled=labelled)


def _unpacked(data: Data, *, labelled: bool) -> Data:
    """Return the data with a pair, a data set or NIR's data in memory turned into one source.

    Data in any other form is returned unchanged.
    """
    source = data.source
    if is_nir_data(source):
        return replace(
            data, source=from_nir_data(source, None if labelled else UNLABELLED, _IN_MEMORY)
        )
    if _is_data_set(source):
        spikes, labels = zip(*(source[index][:2] for index in range(len(source))), strict=True)
        size = getattr(source, "sensor_size", None)
        return replace(data, source={"spikes": spikes, "labels": labels, "sensor_size": size})
    is_pair = isinstance(source, tuple | list) and len(source) == 2
    if not labelled and _axes(source) > 2 and not (is_pair and _axes(source[1]) < _axes(source[0])):
        return replace(data, source={"spikes": source})
    if not is_pair:
        return data
    values, labels = source
    if is_nir_data(values):
        return replace(data, source=from_nir_data(values, labels, _IN_MEMORY))
    if (axes := _axes(values)) > 2:
        return replace(data, source={"spikes": values, "labels": labels})
    return _labelled_rows(data, values, labels) if axes == 2 else data


def _is_data_set(given: Any) -> bool:
    """Return whether something lists pairs of a sample and one label, as Tonic's data sets do."""
    if isinstance(given, str | bytes | Mapping) or hasattr(given, "shape"):
        return False
    if not (hasattr(given, "__getitem__") and hasattr(given, "__len__") and len(given)):
        return False
    first = given[0]
    is_pair = isinstance(first, tuple | list) and len(first) == 2
    return is_pair and _axes(first[0]) >= 2 and _axes(first[1]) <= 1


def _axes(given: Any) -> int:
    """Return how many axes an array or nested lists have, judged by their first elements.

    An array of events counts as two axes, as the steps and inputs of a dense sample do.
    """
    holds_objects = isinstance(given, np.ndarray) and given.dtype == object and given.ndim == 1
    if isinstance(given, list | tuple) or holds_objects:
        return 1 + (_axes(given[0]) if len(given) else 0)
    return int(getattr(given, "ndim", 0)) + is_event_array(given)


def _labelled_rows(data: Data, values: Any, labels: Any) -> Data:
    """Return the data with rows of values and their labels joined into one table."""
    labels = as_array(labels, "labels", _IN_MEMORY)
    if data.label is not None or np.shape(labels) != (len(values),):
        raise SomchipError(
            f"the data are {counted(len(values), 'row')}, and labels of the shape "
            f"{np.shape(labels)}. Give one label for each row, and leave out 'label'."
        )
    import pandas as pd  # it is slow to load

    if isinstance(values, pd.DataFrame):
        table = values.copy()
    else:
        table = pd.DataFrame(as_array(values, "values", _IN_MEMORY))
    table.insert(table.shape[1], "label", np.asarray(labels), allow_duplicates=True)
    return replace(data, source=table, label=table.shape[1])
