"""Which kind of data a user has given for a network: samples of some form, or an input."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from somchip.formats.files import expanded
from somchip.hwmodel.errors import SomchipError, counted, explaining
from somchip.hwmodel.events import Events
from somchip.hwmodel.sources import Source
from somchip.networks.recordings import Recordings, list_recordings
from somchip.networks.samples import Samples, from_arrays, holds_spikes, read_samples
from somchip.pipeline.spec import NO_DATA, Data


@dataclass(frozen=True, eq=False)
class Handed:
    """A run's input as the user gave it. It can only be read once the board is known."""

    input: Any


@dataclass(frozen=True, eq=False)
class Input:
    """A run's input in a form that suits any board: events by line number, and sources by input."""

    events: Events
    sources: dict[str, tuple[Source, ...]]


def read_data(data: Data) -> Any:
    """Read what the user gave as data.

    Return `Samples`, a `Table`, `Recordings`, a run's input, or None.
    """
    source = data.source
    if data.input is not None:
        if source is not None:
            raise SomchipError("the samples in 'data' are the input. Leave out 'input'.")
        return Handed(data.input)
    if isinstance(source, tuple | list) and len(source) == 2 and np.ndim(source[0]) > 1:
        return read_data(_paired(data, *source))
    path = expanded(source) if isinstance(source, str | os.PathLike) else None
    with explaining("read", path):
        folder = path is not None and path.is_dir()
        archive = path is not None and not folder and holds_spikes(path)
    if not folder and (data.layout or data.sensor is not None):
        raise SomchipError("--layout and --sensor are for a folder of event files as --data.")
    read = source is None or isinstance(source, Samples | Recordings | Handed | Input)
    if not (read or folder or archive or isinstance(source, Mapping)):
        from somchip.tables.loading import read_table

        options = data.label, data.ignore, data.keep
        return read_table(source, *options, labelled=True, dialect=data.dialect, constants=True)
    columns = data.label is not None or data.ignore or data.keep or data.dialect != NO_DATA.dialect
    if source is not None and columns:
        raise SomchipError("these samples are no table. Leave out the options about its columns.")
    if path is None:
        return source if read else from_arrays(source, "the data")
    if folder:
        return list_recordings(path, data.layout, data.sensor, data.progress)
    return read_samples(path)


def _paired(data: Data, values: Any, labels: Any) -> Data:
    """Return a pair of values and labels as one source: a dict for spikes, or a table for rows."""
    if np.ndim(values) > 2:
        return replace(data, source={"spikes": values, "labels": labels})
    if data.label is not None or np.shape(labels) != (len(values),):
        raise SomchipError(
            f"the data are {counted(len(values), 'row')}, and labels of the shape "
            f"{np.shape(labels)}. Give one label for each row, and leave out 'label'."
        )
    import pandas as pd  # it is slow to load

    table = values.copy() if isinstance(values, pd.DataFrame) else pd.DataFrame(np.asarray(values))
    table.insert(table.shape[1], "label", np.asarray(labels), allow_duplicates=True)
    return replace(data, source=table, label=table.shape[1])
