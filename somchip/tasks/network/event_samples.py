"""Samples that are lists of events: SHD's arrays, Tonic's event arrays, and NIR's data format.

Such samples do not say how their events map to a network's input lines. Each reader here returns
`PendingSamples`, which become `Samples` once the network's `Ports` are known.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICK_MS, TICKS_PER_S, Time
from somchip.io.events.buffer import MAX_HOURS, MAX_TICKS
from somchip.io.tables.table import listed
from somchip.tasks.network.samples import (
    Samples,
    Trains,
    check_events,
    count_spikes,
    from_arrays,
    read_labels,
)

_TICK = Time(f"{TICK_MS} ms")


class Ports(NamedTuple):
    """The ends of a network.

    Attributes:
        inputs: The shape of each input, in the order in which samples have them side by side.
        outputs: The names under which a data file may hold the spikes of the answering layer.
    """

    inputs: Mapping[str, tuple[int, ...]]
    outputs: tuple[str, ...] = ()

    @property
    def lines(self) -> int:
        """The number of input lines in all."""
        return sum(map(math.prod, self.inputs.values()))


@dataclass(frozen=True, eq=False)
class PendingSamples:
    """Samples that have been read. `fit` returns them as `Samples` for a network's ports."""

    fit: Callable[[Ports], Samples]


def from_spike_lists(
    times_s: Sequence[Any], units: Sequence[Any], labels: Any, source: str
) -> PendingSamples:
    """Return samples from each one's spike times in seconds and input indices, as SHD has them."""
    lengths = [len(each) for each in times_s]
    if lengths != [len(each) for each in units]:
        raise SomchipError(f"the spikes' times and units in {source} differ in length.")
    samples = _listed(source, lengths, _joined(times_s), _joined(units), labels)
    return PendingSamples(partial(_widened, samples))


def _joined(arrays: Sequence[Any]) -> Floats:
    """Return the arrays end to end as one float64 array, which is empty if there are none."""
    return np.concatenate([np.empty(0), *arrays], dtype=np.float64)


def _listed(source: str, lengths: list[int], times_s: Floats, lines: Any, labels: Any) -> Samples:
    """Return samples in steps of one tick, from all their events in order of sample."""
    if not sum(lengths):
        raise SomchipError(f"{source} holds no events.")
    check_events(source, sum(lengths))
    codes, classes = read_labels(labels, (len(lengths),), source)
    ticks = np.floor(times_s * TICKS_PER_S + 1e-6)
    if not (inside := (ticks >= 0) & (ticks < MAX_TICKS)).all():
        raise SomchipError(
            f"{source} has an event at {times_s[~inside][0]:g} s, outside 0 to {MAX_HOURS} hours. "
            "Count each sample's time from its own start."
        )
    if not (whole := (lines >= 0) & (lines < 2**31) & (lines == np.floor(lines))).all():
        raise SomchipError(f"{source} has an event on input {lines[~whole][0]:g}, which is none.")
    spikes = np.empty((3, ticks.size), np.int32)
    spikes[0], spikes[1], spikes[2] = np.arange(len(lengths)).repeat(lengths), ticks, lines
    steps, width = int(spikes[1].max()) + 1, int(spikes[2].max()) + 1
    return Samples(source, spikes, steps, width, _TICK, codes, classes, stepped=False)


def _widened(samples: Samples, ports: Ports) -> Samples:
    """Return the samples with as many lines as the network has. Its last ones may never fire."""
    return replace(samples, lines=max(samples.lines, ports.lines))


def is_event_array(given: object) -> bool:
    """Return whether something is a structured array, as Tonic gives for a sample's events."""
    return isinstance(given, np.ndarray) and given.dtype.names is not None


def from_event_arrays(
    events: Sequence[Any], labels: Any, source: str, sensor_size: Sequence[int] | None = None
) -> PendingSamples:
    """Return samples from Tonic's event arrays.

    Their fields are ``t`` in microseconds, ``x``, and optionally ``y`` and ``p``. `sensor_size`
    is Tonic's (width, height, polarities), if it is known.
    """
    names = {each.dtype.names if is_event_array(each) else None for each in events}
    if len(names) > 1 or not {"t", "x"} <= set(fields := names.pop() or ()):
        raise SomchipError(
            f"the samples of {source} must all be event arrays with the same fields: 't' in "
            "microseconds, 'x', and optionally 'y' and 'p'."
        )
    lengths = [each.size for each in events]
    check_events(source, sum(lengths))
    columns = {
        name: np.concatenate([each[name].ravel() for each in events])
        for name in "tpyx"
        if name in fields
    }
    times = columns.pop("t")
    if times.dtype.kind == "f" and 0 < times.max(initial=0) < 1e6 / TICKS_PER_S:
        raise SomchipError(
            f"the latest event of {source} has t = {times.max():g}, which is within the first "
            "tick. Give 't' in microseconds, as Tonic does."
        )

    def fit(ports: Ports) -> Samples:
        """Return the samples, with each event's pixel mapped to one of the network's lines."""
        lines, note = _pixel_lines(columns, ports, sensor_size, source)
        samples = _listed(source, lengths, times / 1e6, lines, labels)
        return replace(_widened(samples, ports), notes=(note,))

    return PendingSamples(fit)


def _pixel_lines(
    columns: Mapping[str, NDArray[Any]], ports: Ports, sensor: Sequence[int] | None, source: str
) -> tuple[Ints, str]:
    """Return each event's input line, and a note on the order, which is that of Tonic's frames."""
    x = columns["x"].astype(np.int64)
    y, on = columns.get("y", 0 * x).astype(np.int64), columns.get("p", 0 * x) > 0
    seen = (2 if on.any() and not on.all() else 1, y.max(initial=0) + 1, x.max(initial=0) + 1)
    shapes = _frame_shapes(ports, sensor, has_rows=seen[1] > 1)
    fitting = [shape for shape in shapes if all(np.greater_equal(shape, seen))]
    if not fitting or min(x.min(initial=0), y.min(initial=0)) < 0:
        raise SomchipError(
            f"the events of {source} reach x = {seen[2] - 1} and y = {seen[1] - 1}, in "
            f"{'two polarities' if seen[0] == 2 else 'one polarity'}, which does not fit the "
            f"network's input of the shape {', '.join(map(str, ports.inputs.values()))}. Crop, "
            "downsample or merge them as in training, or give Tonic's 'sensor_size' in the data."
        )
    shape = fitting[0]
    note = f"Events go to the inputs in the order of a frame of (polarity, y, x) = {shape}."
    return np.ravel_multi_index((on * (shape[0] == 2), y, x), shape).astype(np.int64), note


def _frame_shapes(
    ports: Ports, sensor: Sequence[int] | None, *, has_rows: bool
) -> list[tuple[int, int, int]]:
    """Return the shapes (polarities, height, width) that the network's input may stand for."""
    size, (shape, *others) = ports.lines, ports.inputs.values() or [()]
    sides = [] if others else [side for side in shape if side > 1]
    if len(sides) == 3:
        return [(sides[0], sides[1], sides[2])]
    if len(sides) == 2:
        return [(1, sides[0], sides[1]) if has_rows else (sides[0], 1, sides[1])]
    if sensor is not None and len(sensor) == 3 and math.prod(sensor) == size:
        return [(int(sensor[2]), int(sensor[1]), int(sensor[0]))]
    # A flat input is taken for a square frame, or for one row.
    sides_of = {count: math.isqrt(size // count) for count in (1, 2)}
    shapes = [(n, side, side) if has_rows else (n, 1, size // n) for n, side in sides_of.items()]
    return [each for each in shapes if math.prod(each) == size]


def is_nir_data(given: object) -> bool:
    """Return whether something is a ``nir.NIRGraphData``, without importing ``nir``."""
    return type(given).__name__ == "NIRGraphData" and hasattr(given, "nodes")


def from_nir_data(data: Any, labels: Any, source: str) -> PendingSamples:
    """Return samples from a ``nir.NIRGraphData``, which holds recorded spikes by node.

    The format has no labels. If `labels` is None, a sample's label is the output neuron that fired
    most in the user's own tool.
    """
    return PendingSamples(partial(_fit_nir_data, _spikes_by_node(data), labels, source))


def _spikes_by_node(data: Any, prefix: str = "") -> dict[str, Any]:
    """Return each node's observable ``spikes``, or its only one. Subgraphs' names get a dot."""
    found: dict[str, Any] = {}
    for name, node in data.nodes.items():
        if is_nir_data(node):
            found |= _spikes_by_node(node, f"{prefix}{name}.")
        elif "spikes" in node.observables or len(node.observables) == 1:
            only = next(iter(node.observables.values()))
            found[prefix + name] = node.observables.get("spikes", only)
    return found


def _fit_nir_data(nodes: Mapping[str, Any], labels: Any, source: str, ports: Ports) -> Samples:
    """Return NIR's recorded spikes as `Samples`, with the inputs in the order of `ports`."""
    if absent := [name for name in ports.inputs if name not in nodes]:
        raise SomchipError(
            f"{source} has spikes for {listed(list(nodes)) or 'no node'}, but none for the input "
            f"'{absent[0]}'. Store each input's spikes under the name of its node."
        )
    answering = [nodes[name] for name in ports.outputs if name in nodes][:1]
    recorded = [*(nodes[name] for name in ports.inputs), *answering]
    step_s, stepped = _common_step(recorded, source)
    trains = [_on_grid(each, step_s, source) for each in recorded]
    if len({each.shape[:2] for each in trains}) > 1:
        raise SomchipError(f"the nodes of {source} differ in their numbers of samples or steps.")
    outputs = trains.pop() if answering else None
    notes: tuple[str, ...] = ()
    if labels is None:
        if outputs is None:
            raise SomchipError(
                f"{source} has no labels, and no spikes for {listed(ports.outputs) or 'an output'} "
                "to take them from. Add a dataset 'labels', or give the pair (data, labels)."
            )
        labels = outputs.sum(axis=1).argmax(axis=1)
        notes = (
            f"{source} has no labels, so the accuracy is the share of its "
            f"{counted(len(labels), 'sample')} that get the answer that your own tool gave.",
        )
    arrays = {"spikes": np.concatenate(trains, axis=2), "labels": labels, "outputs": outputs}
    samples = from_arrays(arrays | {"dt": Time(f"{step_s:.6g} s")}, source)
    return replace(samples, notes=notes, stepped=stepped)


def _common_step(recorded: list[Any], source: str) -> tuple[float, bool]:
    """Return the step in seconds, and whether it is the user's own and not just the chip's tick.

    Lists of events state no step, but those of a clock-driven tool lie on a grid that shows it.
    """
    stated = sorted({float(each.dt) for each in recorded if hasattr(each, "dt")})
    if len(stated) > 1 or not all(0 < step < math.inf for step in stated):
        raise SomchipError(f"{source} has the steps {stated} s. Give its nodes one step above 0.")
    if stated:
        return stated[0], True
    times = np.unique(np.concatenate([each.time[each.idx >= 0] for each in recorded]))
    gaps = np.diff(times)
    if gaps.size > 1 and gaps.min() > 1e-7:
        step = float(f"{gaps.min():.4g}")
        steps = np.append(gaps, recorded[0].t_max) / step
        if np.allclose(steps, np.rint(steps), rtol=0, atol=0.01):
            return step, True
    return 1 / TICKS_PER_S, False


def _on_grid(recorded: Any, step_s: float, source: str) -> Trains:
    """Return a node's gridded data or events as spike counts, shape (samples, steps, neurons)."""
    if hasattr(recorded, "dt"):
        return np.asarray(recorded.data)
    if hasattr(recorded, "value") and (recorded.value[recorded.idx >= 0] != 1).any():
        raise SomchipError(f"{source} has events with values, and the chip takes plain spikes.")
    sample, slot = np.nonzero(recorded.idx >= 0)
    times, neurons = recorded.time[sample, slot], recorded.idx[sample, slot]
    duration, width = float(recorded.t_max), int(recorded.n_neurons)
    if not (0 < duration < math.inf and np.all((times >= 0) & (times <= duration))):
        raise SomchipError(f"{source} has events outside 0 to its t_max of {duration:g} s.")
    if (neurons >= width).any():
        raise SomchipError(f"{source} has events of neurons beyond its n_neurons of {width:,}.")
    steps = math.ceil(duration / step_s - 0.01)
    step = np.minimum(times / step_s + 0.01, steps - 1).astype(np.int64)
    return count_spikes((sample, step, neurons), (len(recorded.idx), steps, width))
