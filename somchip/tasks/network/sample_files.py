"""Reading labelled samples from ``.npz`` and HDF5 files.

An HDF5 file may be laid out as the Spiking Heidelberg Digits are, as ``nir.write_data`` writes it,
or with the same arrays as an ``.npz``. Sizes are checked before anything is unpacked.
"""

import math
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from somchip.hwmodel.errors import SomchipError, check_memory, explaining
from somchip.io.files import file_size
from somchip.io.foreign import HDF5_MARK, refuse_foreign
from somchip.io.stored import NPY_DAMAGE
from somchip.tasks.network.event_samples import (
    PendingSamples,
    from_event_arrays,
    from_nir_data,
    from_spike_lists,
    is_event_array,
)
from somchip.tasks.network.samples import (
    UNLABELLED,
    Samples,
    check_events,
    check_names,
    from_arrays,
)

MAX_BYTES = 1 << 32
_MAX_HDF5_ENTRIES = 20_000
_KNOWN = ("spikes", "labels", "dt", "outputs", "sensor_size")
_SMALLER = "Save 'spikes' as bool, or use fewer samples."
_HDF5_DAMAGE = (OSError, LookupError, TypeError, ValueError, AttributeError, RuntimeError)


def holds_spikes(path: Path) -> bool:
    """Return whether a file holds samples of spikes, and not a table.

    A missing or damaged file counts as samples if its name ends in ``.npz``.
    """
    if not path.is_file():
        return path.suffix.lower() == ".npz"
    if _is_hdf5(path):
        return True
    if not zipfile.is_zipfile(path):
        return path.suffix.lower() == ".npz"
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except zipfile.BadZipFile:
        return True
    return all(name.endswith(".npy") for name in names) and "header.npy" not in names


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(len(HDF5_MARK)) == HDF5_MARK


def read_samples(path: Path, *, labelled: bool) -> Samples | PendingSamples:
    """Return the samples in an ``.npz`` or an HDF5 file. They need labels only if `labelled`.

    Lists of events come back as `PendingSamples`, which still have to be fitted to a network.
    """
    file_size(path)
    with explaining("read", path):
        if _is_hdf5(path):
            return _read_hdf5(path, labelled=labelled)
        return from_mapping(_read_npz(path), f"'{path.name}'", labelled=labelled)


def from_mapping(arrays: Any, source: str, *, labelled: bool) -> Samples | PendingSamples:
    """Return samples from arrays by name, whose ``spikes`` are dense or Tonic's event arrays."""
    arrays = arrays if labelled else {"labels": UNLABELLED, **arrays}
    check_names(arrays, source)
    spikes = arrays["spikes"]
    listed = isinstance(spikes, list | tuple) or getattr(spikes, "ndim", 0) > 0
    if listed and len(spikes) and is_event_array(next(iter(spikes))):
        return from_event_arrays(list(spikes), arrays["labels"], source, arrays.get("sensor_size"))
    return from_arrays(arrays, source)


def _check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise SomchipError(
            f"'{path}' would unpack to {size:,} bytes; the limit is {MAX_BYTES:,}. {_SMALLER}"
        )
    check_memory(f"'{path}'", size, _SMALLER)


def _read_npz(path: Path) -> dict[str, Any]:
    """Return the arrays of an ``.npz`` by name. Those that we have no use for are None."""
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
            members = [each for each in stored.zip.infolist() if Path(each.filename).stem in _KNOWN]
            _check_size(path, sum(_array_bytes(stored.zip, member) for member in members))
            return {name: stored[name] if name in _KNOWN else None for name in stored}
    except SomchipError:
        raise
    except (*NPY_DAMAGE, zlib.error):
        refuse_foreign(path)
        raise SomchipError(
            f"'{path}' is cut off, is no .npz file, or holds Python objects. Save arrays of "
            "numbers with numpy.savez(FILE, spikes=..., labels=...)."
        ) from None


def _array_bytes(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """Return the memory that loading a member takes. NumPy allocates what its header claims."""
    npy: Any = np.lib.format
    with archive.open(member) as stream:
        first = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
            stream
        )
    return max(int(math.prod(shape) * dtype.itemsize), member.file_size)


def _read_hdf5(path: Path, *, labelled: bool) -> Samples | PendingSamples:
    """Return an HDF5 file's samples. Lists of events stay pending until a network is known."""
    import h5py

    source = f"'{path.name}'"
    try:
        with h5py.File(path, "r") as file:
            if "node" in file and "version" in file:
                raise SomchipError(f"'{path}' is a NIR graph, not samples. Give those as --data.")
            _check_size(path, _hdf5_bytes(path, file))
            arrays = {name: _dataset(file, name) if name in _KNOWN else None for name in file}
            arrays = arrays if labelled else {"labels": UNLABELLED, **arrays}
            if file.attrs.get("__type__") == "NIRGraphData":
                import nir

                return from_nir_data(nir.read_data(path), arrays.get("labels"), source)
            if "spikes/times" in file and "spikes/units" in file:
                check_names(arrays, source)
                times, units = (_ragged(file[f"spikes/{n}"], source) for n in ("times", "units"))
                return from_spike_lists(times, units, arrays["labels"], source)
            return from_arrays({"dt": file.attrs.get("dt")} | arrays, source)
    except SomchipError:
        raise
    except _HDF5_DAMAGE:
        raise SomchipError(
            f"'{path}' is damaged, cut off, or an HDF5 file of another layout. somchip reads SHD's "
            "layout, that of nir.write_data, and the datasets 'spikes' and 'labels'."
        ) from None


def _hdf5_bytes(path: Path, file: Any) -> int:
    """Return the size of all datasets. Links are refused, since they may lead to other files."""
    import h5py

    size, entries, groups = 0, 0, [file]
    while groups:
        group = groups.pop()
        for name in group:
            item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
            if (entries := entries + 1) > _MAX_HDF5_ENTRIES:
                raise SomchipError(f"'{path}' has over {_MAX_HDF5_ENTRIES:,} entries, the limit.")
            if isinstance(item, h5py.Group):
                groups.append(item)
            elif item is None or item.external or item.is_virtual:
                raise SomchipError(f"'{path}' has the link '{name}'. Copy its data into the file.")
            else:
                size += math.prod(item.shape or ()) * item.dtype.itemsize
    return size


def _dataset(file: Any, name: str) -> Any:
    """Return a dataset's values, or None if the name is a group's."""
    return file[name][()] if hasattr(file[name], "dtype") else None


def _ragged(dataset: Any, source: str) -> list[Any]:
    """Return a dataset's rows, whose lengths are only known as they are read."""
    rows: list[Any] = []
    total = 0
    for first in range(0, len(dataset), 256):
        some = list(dataset[first : first + 256])
        rows += some
        check_events(source, total := total + sum(map(len, some)))
    return rows
