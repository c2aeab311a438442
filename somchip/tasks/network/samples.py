"""`Samples`: labelled spike trains, and how they are made from a user's arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, permutations
from operator import mul
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somchip.hwmodel.errors import SomchipError, a_type, check_memory, counted
from somchip.hwmodel.records import Ints
from somchip.hwmodel.units import Time
from somchip.io.tables.cells import as_text, coded
from somchip.io.tables.columns import classes_of

MAX_EVENTS = 1 << 27
#: The memory that one spike takes, with the copies that are made on its way to the chip.
_BYTES_PER_EVENT = 40
#: A larger number in one step is taken for an analogue value, and not for a count of spikes.
_MOST_SPIKES_IN_A_STEP = 100
_CELLS_AT_ONCE = 1 << 22

#: Stands for the labels of samples that need none, and have none.
UNLABELLED = object()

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
        labels: For each sample, its index into `classes`. Unlabelled samples have no classes.
        outputs: The output spikes that the user's own tool gave, shape (samples, steps, outputs).
        frame: The shape of one step in the user's array, such as (2, 34, 34), if it had one.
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
    outputs: Trains | None = None
    frame: tuple[int, ...] = ()

    def __len__(self) -> int:
        return self.labels.size

    def trains(self, batch: range) -> Trains:
        """Return a range of the samples as spike counts, shape (samples, steps, lines)."""
        first, last = np.searchsorted(self.spikes[0], np.array([batch.start, batch.stop], np.int32))
        sample, step, line = self.spikes[:, first:last]
        chosen = (sample - batch.start) % batch.step == 0
        place = (sample[chosen] - batch.start) // batch.step, step[chosen], line[chosen]
        return count_spikes(place, (len(batch), self.steps, self.lines))

    def take(self, chosen: Ints) -> "Samples":
        """Return the samples with some indices, which must be ascending."""
        starts, ends = np.searchsorted(self.spikes[0], np.array([chosen, chosen + 1], np.int32))
        spikes = np.hstack([self.spikes[:, a:b] for a, b in zip(starts, ends, strict=True)])
        spikes[0] = np.arange(chosen.size).repeat(ends - starts)
        outputs = None if self.outputs is None else self.outputs[chosen]
        return replace(self, spikes=spikes, labels=self.labels[chosen], outputs=outputs)

    def in_steps_of(self, dt: Time) -> "Samples":
        """Return the samples in steps of `dt`. A spike stays at the start of its old step."""
        if (ratio := (self.dt or dt).ms / dt.ms) == 1:
            return replace(self, dt=dt)
        if (steps := int(np.ceil(self.steps * ratio - 1e-6))) >> 31:
            raise SomchipError(f"{self.source} would take {steps:,} steps of {dt} a sample.")
        spikes, outputs = self.spikes.copy(), self.outputs
        spikes[1] = spikes[1] * ratio + 1e-6
        if outputs is not None:
            sample, step, neuron = list_spikes(outputs)
            place = sample, (step * ratio + 1e-6).astype(np.int64), neuron
            outputs = count_spikes(place, (len(self), steps, outputs.shape[2]))
        return replace(self, spikes=spikes, steps=steps, dt=dt, outputs=outputs)

    def lasting(self, steps: int) -> "Samples":
        """Return the samples cut, or padded with silence, to so many steps.

        Padding drops `outputs`, since the user's tool did not run the added steps.
        """
        late = self.spikes[1] >= steps
        cut = (f"Left out {counted(int(late.sum()), 'spike')} that came after 'duration'.",)
        notes, outputs = self.notes + cut * bool(late.any()), self.outputs
        if outputs is not None and steps > self.steps:
            notes += ("The samples' outputs are not checked, since 'duration' is longer.",)
        outputs = None if outputs is None or steps > self.steps else outputs[:, :steps]
        spikes = self.spikes[:, ~late]
        return replace(self, spikes=spikes, steps=steps, notes=notes, outputs=outputs)


def count_spikes(place: tuple[Any, ...], shape: tuple[int, int, int]) -> Trains:
    """Return an array of spike counts, given the sample, the step and the member of each spike."""
    check_memory(f"an array of spikes of the shape {shape}", 2 * math.prod(shape), _FEWER)
    trains = np.zeros(shape, np.int16)
    np.add.at(trains.ravel(), np.ravel_multi_index(place, shape), np.int16(1))
    return trains


def list_spikes(trains: Trains) -> NDArray[np.int32]:
    """Return the sample, step and member of each spike in an array of counts, shape (3, spikes)."""
    listed, done = np.empty((3, int(trains.sum(dtype=np.int64))), np.int32), 0
    for first, some in _in_pieces(trains):
        # Finding the cells of a flat mask is several times as fast as `nonzero` in three axes.
        cells = np.flatnonzero(some != 0)
        cells = cells.repeat(some.ravel()[cells].astype(np.int64))
        sample, step, member = np.unravel_index(cells, some.shape)
        listed[:, done : done + cells.size] = sample + first, step, member
        done += cells.size
    return listed


def _in_pieces(trains: Trains) -> list[tuple[int, Trains]]:
    """Return the samples in slices, as pairs of the first sample's index and the slice.

    This keeps temporary arrays small.
    """
    stride = max(1, _CELLS_AT_ONCE // max(trains[0].size, 1))
    return [(first, trains[first : first + stride]) for first in range(0, len(trains), stride)]


_FEWER = "Use fewer samples, or shorter ones."


def check_events(source: str, events: float) -> None:
    """Refuse more spikes than the limit, or than fit in the memory that is free."""
    if events > MAX_EVENTS:
        raise SomchipError(
            f"{source} would hold {events:,.0f} spikes; the limit is {MAX_EVENTS:,}. {_FEWER}"
        )
    check_memory(f"the {events:,.0f} spikes of {source}", events * _BYTES_PER_EVENT, _FEWER)


def from_arrays(arrays: Mapping[str, Any], source: str) -> Samples:
    """Return samples from arrays by name.

    They are ``spikes`` of the shape (samples, steps, inputs...) and ``labels``, and optionally
    ``dt`` and ``outputs``. A list of samples of unequal lengths is padded with silence.
    """
    check_names(arrays, source)
    spikes, padding = _stacked(arrays["spikes"], "spikes", source)
    frame, spikes = spikes.shape[2:], _as_counts(spikes, "spikes", source)
    labels, classes = read_labels(arrays["labels"], spikes.shape, source)
    check_events(source, int(spikes.sum(dtype=np.int64)))
    outputs = None
    if arrays.get("outputs") is not None:
        outputs = _as_counts(_stacked(arrays["outputs"], "outputs", source)[0], "outputs", source)
        if outputs.shape[:2] != spikes.shape[:2]:
            swap = " Swap its first two axes." * (outputs.shape[1::-1] == spikes.shape[:2])
            raise SomchipError(
                f"'outputs' in {source} has the shape {outputs.shape}, but must start with the "
                f"(samples, steps) of 'spikes', {spikes.shape[:2]}.{swap}"
            )
        outputs = outputs.astype(np.int16)
    dt, (_, steps, lines) = read_step(arrays.get("dt"), source), spikes.shape
    listed = list_spikes(spikes)
    return Samples(source, listed, steps, lines, dt, labels, classes, padding, True, outputs, frame)


def check_names(arrays: Mapping[str, Any], source: str) -> None:
    """Refuse arrays that lack ``spikes`` or ``labels``."""
    for name in ("spikes", "labels"):
        if name not in arrays:
            has = ", ".join(f"'{key}'" for key in list(arrays)[:8]) or "none"
            raise SomchipError(
                f"{source} has no array '{name}'; it has {has}. Name them 'spikes' and 'labels'."
            )


def as_array(given: Any, name: str, source: str) -> NDArray[Any]:
    """Return an array, a list, a pandas column or a torch tensor as a NumPy array."""
    try:
        if hasattr(given, "detach"):  # a torch tensor, which may need its gradient or be on a GPU
            tensor = given.detach().cpu().to_dense()
            return np.asarray(tensor.float() if "bfloat" in str(tensor.dtype) else tensor)
        if isinstance(given, list | tuple) and given and hasattr(given[0], "detach"):
            given = [as_array(each, name, source) for each in given]
        return np.asarray(given)
    except (ValueError, TypeError, RuntimeError) as error:
        raise SomchipError(
            f"'{name}' in {source} is {a_type(given)} that makes no array of numbers: {error}"
        ) from None


def _stacked(given: Any, name: str, source: str) -> tuple[NDArray[Any], tuple[str, ...]]:
    """Return the samples as one array, and a note if the shorter ones had to be padded."""
    notes: tuple[str, ...] = ()
    if isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object):
        each = [as_array(sample, name, source) for sample in given]
        frames = sorted({sample.shape[1:] for sample in each})
        if len(frames) > 1:
            raise SomchipError(
                f"the samples of '{name}' in {source} have steps of the shapes {frames[0]} and "
                f"{frames[1]}. Give each sample the shape (steps, inputs)."
            )
        lengths = {len(sample) for sample in each if sample.ndim > 1}
        if len(lengths) > 1:
            longest, others = max(lengths), [(0, 0)] * len(frames[0])
            needed = 2 * len(each) * longest * math.prod(frames[0]) * each[0].itemsize
            check_memory(f"{source}, padded to {longest:,} steps,", needed, _FEWER)
            each = [np.pad(sample, [(0, longest - len(sample)), *others]) for sample in each]
            notes = (f"Samples of under {longest:,} steps are padded with silence.",)
        given = each
    array = as_array(given, name, source)
    if array.ndim < 3 or not array.size or array.dtype.kind not in "biuf":
        raise SomchipError(
            f"'{name}' in {source} has the shape {array.shape} and the type {array.dtype}, but "
            f"must be numbers of the shape (samples, steps, {name.replace('spikes', 'inputs')})."
            + " Give rows of values as a table."
            * (name == "spikes")
        )
    return array, notes


def _as_counts(array: NDArray[Any], name: str, source: str) -> Trains:
    """Return an array with the shape (samples, steps, members), if it holds counts of spikes."""
    trains = array.reshape(*array.shape[:2], -1)
    for _, some in _in_pieces(trains) if trains.dtype != bool else ():
        is_count = (some >= 0) & (some <= _MOST_SPIKES_IN_A_STEP)
        if some.dtype.kind == "f":
            is_count &= some == np.floor(some)
        if not is_count.all():
            remedy = {
                "spikes": "Use 0 and 1, or give the values as a table, to be coded.",
                "outputs": "Save the output layer's spikes, not its potentials.",
            }
            raise SomchipError(
                f"'{name}' in {source} holds {some[~is_count][0]:g}, which is no count of spikes "
                f"in a step. {remedy[name]}"
            )
    return trains


def read_labels(given: Any, shape: Sequence[int], source: str) -> tuple[Ints, tuple[str, ...]]:
    """Return each sample's index into the classes, and the classes' names in order.

    Labels are indices, one-hot rows, or names. Names that are numbers are ordered by value.
    `shape` starts with the number of samples. `UNLABELLED` gives no classes.
    """
    if given is UNLABELLED:
        return np.zeros(shape[0], np.int64), ()
    labels = as_array(given, "labels", source)
    if labels.dtype.kind in "biuf" and labels.ndim == 2 and labels.shape[1] > 1:
        one_hot = np.isin(labels, (0, 1)).all() and (labels.sum(axis=1) == 1).all()
        labels = labels.argmax(axis=1) if one_hot else labels
    if labels.dtype.kind not in "biufUSOT" or labels.size != len(np.atleast_1d(labels)):
        raise SomchipError(
            f"'labels' in {source} has the shape {labels.shape} and the type {labels.dtype}. Give "
            "for each sample the index of the output neuron that should win."
        )
    if shape[0] != labels.size:
        swap = " Steps seem to come first: swap the first two axes."
        raise SomchipError(
            f"{source} has {counted(shape[0], 'sample')} in 'spikes', but "
            f"{counted(labels.size, 'label')}.{swap * (labels.size in shape[1:2])}"
        )
    if labels.dtype.kind in "USOT":
        names, codes = coded([as_text(label) for label in labels.ravel().tolist()])
        if missing := [code for code, name in enumerate(names) if name in ("", "<NA>")]:
            first = int(np.isin(codes, missing).argmax())
            raise SomchipError(f"sample {first:,} of {source} has no label. Give it one.")
        classes, codes = classes_of(names, codes)
        return codes, classes
    numbers = labels.ravel().astype(np.float64)
    whole = (numbers >= 0) & (numbers < 2**31) & (numbers == np.floor(numbers))
    if not whole.all():
        odd = numbers[~whole][0]
        raise SomchipError(f"'labels' in {source} holds {odd:g}, which is no neuron's index.")
    used, codes = np.unique(numbers.astype(np.int64), return_inverse=True)
    return codes, tuple(map(str, used))


def read_step(given: Any, source: str) -> Time | None:
    """Return the ``dt`` of a file as a time, or None if it has none.

    A bare number below 0.1 is in seconds.
    """
    if given is None or isinstance(given, Time):
        return given
    stored = as_array(given, "dt", source)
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


def check_frame(samples: Samples, wanted: tuple[int, ...]) -> None:
    """Refuse frames that have as many inputs as the network's, but on other axes.

    Flattening them would put most spikes on the wrong lines. Frames in which neighbouring axes are
    joined, or split, flatten to the same order and are accepted.
    """
    given = samples.frame
    ours, theirs = ({1, *accumulate(shape, mul)} for shape in (given, wanted))
    if math.prod(given) != math.prod(wanted) or ours <= theirs or theirs <= ours:
        return
    sides = [side for side in wanted if side > 1]
    remedy = "Give the frames that shape, or flatten them in its order."
    for order in permutations(range(len(given))) if len(given) <= 6 else ():
        if [given[axis] for axis in order if given[axis] > 1] == sides:
            axes = ", ".join(str(axis) for axis in (0, 1, *(2 + axis for axis in order)))
            remedy = f"Put the axes in its order, such as with spikes.transpose({axes})."
            break
    raise SomchipError(
        f"a step of {samples.source} has the shape {given}, but the graph's input has the shape "
        f"{wanted}. {remedy}"
    )
