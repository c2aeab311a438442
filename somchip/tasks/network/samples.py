"""Labelled samples of spikes, and how they are read from arrays and ``.npz`` files."""

import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somchip.hwmodel.errors import SomchipError, counted, explaining
from somchip.hwmodel.records import Ints
from somchip.hwmodel.units import Time
from somchip.io.files import file_size
from somchip.io.stored import NPY_DAMAGE

MAX_EVENTS, MAX_BYTES = 1 << 27, 1 << 32

#: Counts of spikes, shape (samples, steps, members).
Trains = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Samples:
    """Labelled samples. Spikes are kept as a list, since most steps of most lines have none.

    Attributes:
        source: The name of the samples in messages.
        spikes: The sample, the step and the line of each, shape (3, spikes), in order of sample.
        dt: How long a step lasts, if that is known.
        stepped: Whether the user chose the step. It is False for recorded events.
        labels: For each sample, its index into `classes`.
    """

    source: str
    spikes: NDArray[np.int32]
    steps: int
    lines: int
    dt: Time | None
    labels: Ints
    classes: tuple[str, ...]
    notes: tuple[str, ...] = ()
    stepped: bool = True

    def __len__(self) -> int:
        return self.labels.size

    def trains(self, batch: range) -> Trains:
        """Return a range of the samples as spike counts, shape (samples, steps, lines)."""
        first, last = np.searchsorted(self.spikes[0], (batch.start, batch.stop))
        sample, step, line = self.spikes[:, first:last]
        chosen = (sample - batch.start) % batch.step == 0
        place = (sample[chosen] - batch.start) // batch.step, step[chosen], line[chosen]
        return count_spikes(place, (len(batch), self.steps, self.lines))

    def in_steps_of(self, dt: Time) -> "Samples":
        """Return the samples in steps of `dt`. A spike stays at the start of its old step."""
        ratio = (self.dt or dt).ms / dt.ms
        if (steps := int(np.ceil(self.steps * ratio - 1e-6))) >> 31:
            raise SomchipError(f"{self.source} would take {steps:,} steps of {dt} a sample.")
        spikes = self.spikes.copy()
        spikes[1] = spikes[1] * ratio + 1e-6
        return replace(self, spikes=spikes, steps=steps, dt=dt)

    def lasting(self, steps: int) -> "Samples":
        """Return the samples cut, or padded with silence, to so many steps."""
        late = self.spikes[1] >= steps
        cut = (f"Left out {counted(int(late.sum()), 'spike')} that came after 'duration'.",)
        notes = self.notes + cut * bool(late.any())
        return replace(self, spikes=self.spikes[:, ~late], steps=steps, notes=notes)


def count_spikes(place: tuple[Any, ...], shape: tuple[int, int, int]) -> Trains:
    """Return an array of spike counts, given the sample, the step and the member of each spike."""
    trains = np.zeros(shape, np.int16)
    np.add.at(trains.ravel(), np.ravel_multi_index(place, shape), np.int16(1))
    return trains


def check_events(source: str, events: float) -> None:
    """Refuse more spikes than are kept in memory."""
    if events > MAX_EVENTS:
        raise SomchipError(
            f"{source} would hold {events:,.0f} spikes; the limit is {MAX_EVENTS:,}. "
            "Use fewer samples, or shorter ones."
        )


def holds_spikes(path: Path) -> bool:
    """Return whether a file is an ``.npz`` of samples, and not a table that somchip saved."""
    if not zipfile.is_zipfile(path):
        return path.suffix.lower() == ".npz"
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except zipfile.BadZipFile:
        return True
    return all(name.endswith(".npy") for name in names) and "header.npy" not in names


def read_samples(path: Path) -> Samples:
    """Read samples from an ``.npz`` file with the arrays that `from_arrays` takes."""
    file_size(path)
    with explaining("read", path), path.open("rb") as stream:
        try:
            with np.load(stream, allow_pickle=False) as stored:
                if (size := sum(each.file_size for each in stored.zip.infolist())) > MAX_BYTES:
                    raise SomchipError(
                        f"'{path}' would unpack to {size:,} bytes; the limit is {MAX_BYTES:,}. "
                        "Save 'spikes' as bool, or use fewer samples."
                    )
                known = ("spikes", "labels", "dt")
                arrays = {name: stored[name] if name in known else None for name in stored}
        except SomchipError:
            raise
        except (*NPY_DAMAGE, zlib.error):
            raise SomchipError(
                f"'{path}' is cut off, is no .npz file, or holds Python objects. Save arrays of "
                "numbers with numpy.savez(FILE, spikes=..., labels=...)."
            ) from None
    return from_arrays(arrays, f"'{path.name}'")


def from_arrays(arrays: Mapping[str, Any], source: str) -> Samples:
    """Return samples from ``spikes`` (samples, steps, inputs...), ``labels`` and an optional
    ``dt``.
    """
    for name in ("spikes", "labels"):
        if name not in arrays:
            has = ", ".join(f"'{key}'" for key in list(arrays)[:8]) or "none"
            raise SomchipError(
                f"{source} has no array '{name}'; it has {has}. Name them 'spikes' and 'labels'."
            )
    spikes, labels = np.asarray(arrays["spikes"]), _labels(np.asarray(arrays["labels"]), source)
    if spikes.ndim < 3 or not spikes.size or spikes.dtype.kind not in "biuf":
        raise SomchipError(
            f"'spikes' in {source} has the shape {spikes.shape} and the type {spikes.dtype}, but "
            "must be numbers of the shape (samples, steps, inputs). Give rows of values as a table."
        )
    if len(spikes) != labels.size:
        swap = " Steps seem to come first: swap the first two axes."
        raise SomchipError(
            f"{source} has {counted(len(spikes), 'sample')} in 'spikes', but "
            f"{counted(labels.size, 'label')}.{swap * (spikes.shape[1] == labels.size)}"
        )
    spikes = spikes.reshape(*spikes.shape[:2], -1)
    check_events(source, int(np.count_nonzero(spikes)))
    place = np.nonzero(spikes)
    counts = spikes[place].astype(np.float64)
    if (odd := counts[(counts < 0) | (counts > 100) | (counts != np.floor(counts))]).size:
        raise SomchipError(
            f"'spikes' in {source} holds {odd[0]:g}, which is no count of spikes in a step. Use 0 "
            "and 1, or give the values as a table, to be coded."
        )
    check_events(source, counts.sum())
    listed = np.repeat(np.array(place, np.int32), counts.astype(np.int64), axis=1)
    used, labels = np.unique(labels, return_inverse=True)
    dt, (_, steps, lines) = _step(arrays.get("dt"), source), spikes.shape
    return Samples(source, listed, steps, lines, dt, labels, tuple(map(str, used)))


def _labels(given: NDArray[Any], source: str) -> NDArray[Any]:
    """Return the labels as names or whole numbers. One-hot rows become indices."""
    if given.dtype.kind == "U" and given.ndim == 1:
        return given
    numbers = given.dtype.kind in "biuf"
    if numbers and given.ndim == 2 and given.shape[1] > 1:
        one_hot = np.isin(given, (0, 1)).all() and (given.sum(axis=1) == 1).all()
        given = given.argmax(axis=1) if one_hot else given
    if not numbers or given.size != len(np.atleast_1d(given)):
        raise SomchipError(
            f"'labels' in {source} has the shape {given.shape} and the type {given.dtype}. Give "
            "for each sample the index of the output neuron that should win."
        )
    labels = given.ravel().astype(np.float64)
    if (odd := labels[~((labels >= 0) & (labels < 2**31) & (labels == np.floor(labels)))]).size:
        raise SomchipError(f"'labels' in {source} holds {odd[0]:g}, which is no neuron's index.")
    return labels.astype(np.int64)


def _step(given: Any, source: str) -> Time | None:
    """Return the ``dt`` of a file as a time. A small bare number is in seconds."""
    if given is None or isinstance(given, Time):
        return given
    stored = np.asarray(given)
    value = stored.item() if stored.size == 1 else stored
    # From 0.1 on a bare number is more likely to be milliseconds than seconds.
    if isinstance(value, float) and 0 < value < 0.1:
        value = f"{value:.6g} s"
    try:
        dt = Time(value.decode(errors="replace") if isinstance(value, bytes) else value)
    except SomchipError as error:
        raise SomchipError(f"'dt' in {source}: {error}") from None
    if not dt.ms:
        raise SomchipError(f"'dt' in {source} is 0. Give the length of a step, such as '1 ms'.")
    return dt
