"""Make room below rest, on a chip whose membrane cannot fall below its reset.

Such a membrane forgets inhibition that comes before excitation. But filters in a row can swap
places. So a layer's long time constant moves from its membrane into its synapses, whose currents
have no floor, and a fast membrane follows their difference. A spike no longer clears that memory,
so each neuron also inhibits itself. The slow synapse delays each spike by about a step as well,
which a recurrent layer expects, and the self-inhibition can stand for a reset by subtraction.

This is an approximation. So the strength of each layer's weights and self-inhibition is fitted to
the graph's own spikes, and the result is used only if it follows them better than the plain
circuit. Everything is simulated in floating point, with nominal neurons.

The *floor* is the membrane's lowest potential. The *stretch* is how many times slower than the
graph the chip runs.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from somchip.hwmodel.board import Board
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import TICK_MS
from somchip.importers.nir.circuits import (
    Circuit,
    follows_frames,
    frames_to_decay,
    latency_ticks,
    nearest_synapse,
    refractory_ticks,
)
from somchip.importers.nir.conventions import Convention, Room
from somchip.importers.nir.probe import Probe
from somchip.importers.nir.simulation import SpikeCounts

#: The shapes that are tried. A layer with a synapse of its own keeps that time in its membrane.
_SHAPES = (Room(synapse=0.8, membrane=0.15, hold=0.1), Room(synapse=0.9, membrane=0.05, hold=0.06))
#: The least share of the longest time constant that the synapse gets, if the layer has one too.
_FILTERED_SHARE = 0.95
#: The longest memory that a synapse is given, in steps. A layer that does not leak gets this one.
_LONGEST_MEMORY_STEPS = 80
#: The factors that are tried on a layer's weights, and on the self-inhibition of an exact reset.
_GAINS, _FEEDBACKS = (0.9, 1.0, 1.1, 1.25, 1.4), (0.7, 1.0, 1.4, 1.8, 2.3)
#: Room is made only if it leaves at most this share of the plain circuit's error.
_WORTHWHILE = 0.85
#: A step is simulated in so many parts, unless it has fewer ticks.
_PARTS = 4
#: The neuron updates for one fit of all layers. A sample is cut to keep to that, within limits.
_MOST_UPDATES, _FEWEST_STEPS, _MOST_POINTS = 2e7, 50, 1600


@dataclass(frozen=True, eq=False)
class _Bench:
    """The spikes that circuits are fitted to, on a grid of `parts` time points for each step.

    Attributes:
        spikes: The graph's spikes of every input and layer, shape (samples, steps, members).
        part_ms: The chip's time between two points.
        floored: Whether the membrane stops at its reset.
    """

    spikes: Mapping[str, SpikeCounts]
    parts: int
    part_ms: float
    floored: bool

    def on_grid(self, name: str, tail: int) -> SpikeCounts:
        """Return the graph's spikes at the starts of their steps, and then `tail` silent points.

        The shape is (points, members, samples).
        """
        trains = self.spikes[name].transpose(1, 2, 0)
        points = np.zeros((len(trains) * self.parts + tail, *trains.shape[1:]), np.float32)
        points[: len(points) - tail : self.parts] = trains
        return points

    def error(self, name: str, fired: SpikeCounts) -> Floats:
        """Return the squared error of the spike counts of each of some variants of a layer.

        `fired` has the shape (points, neurons, variants, samples).
        """
        wanted = self.spikes[name].sum(axis=1).T[:, None]
        return np.asarray(((fired.sum(axis=0, dtype=np.int64) - wanted) ** 2).sum(axis=(0, 2)))


def plan_rooms(
    probe: Probe, plain: list[Circuit], stretch: int, board: Board, room: Literal["auto"] | bool
) -> dict[str, Room]:
    """Return the `Room` settings of each layer by name.

    The result is empty if `room` is False, or if it is ``auto`` and the `plain` circuits follow the
    graph well enough.
    """
    convention = probe.model.convention
    needed = _may_need_room(plain, convention.frame_ms * stretch, board)
    if not room or (room == "auto" and not needed):
        return {}
    bench, best = _bench(probe, stretch, board), {}
    least = math.inf if room is True else _WORTHWHILE * _fit(plain, bench, probe.output)[1]
    for shape in _SHAPES if least else ():
        roomy = [_with_room(each, shape, convention, stretch, board) for each in plain]
        factors, error = _fit(roomy, bench, probe.output)
        if error < least:
            least = error
            best = {
                each.cells.name: shape.replace(position=position, gain=gain, feedback=feedback)
                for position, (each, (gain, feedback)) in enumerate(
                    zip(roomy, factors, strict=True)
                )
            }
    return best


def with_rooms(
    plain: list[Circuit],
    rooms: Mapping[str, Room],
    convention: Convention,
    stretch: int,
    board: Board,
) -> list[Circuit]:
    """Return the circuits with room below rest for the layers in `rooms`."""
    names = [each.cells.name for each in plain]
    named = rooms.keys() <= set(names)
    places = {names.index(name) if named else room.position: room for name, room in rooms.items()}
    return [
        _with_room(each, places[place], convention, stretch, board) if place in places else each
        for place, each in enumerate(plain)
    ]


def _may_need_room(circuits: list[Circuit], frame_ms: float, board: Board) -> bool:
    """Return whether a layer would meet the floor, needs a delay in a loop, or subtracts."""
    for each in circuits:
        signal = each.cells.layer.signal
        inhibited = any(m.min() < 0 for m in signal.weights.values()) or signal.bias.min() < 0
        sinks = each.floor is None or each.floor < each.reset
        direct = each.cells.synapse_decay is None and follows_frames(frame_ms)
        meets_floor = inhibited and sinks and not board.extras.floor
        if (
            meets_floor
            or (direct and each.cells.layer.late)
            or each.cells.rules.reset == "subtract"
        ):
            return True
    return False


def _bench(probe: Probe, stretch: int, board: Board) -> _Bench:
    """Return the spikes to fit to, of as many samples as take under a second to simulate."""
    convention, spikes = probe.model.convention, probe.spikes()
    frames = 1 if probe.samples is None else convention.frames
    step_ms = convention.frame_ms * frames * stretch
    parts = min(max(_PARTS, frames // 2), max(round(step_ms / TICK_MS), 1))
    neurons = sum(each.leak.size for each in probe.model.spiking)
    affordable = math.ceil(_MOST_UPDATES / (parts * neurons * len(_GAINS) * len(_FEEDBACKS)))
    longest = min(_MOST_POINTS // parts, max(affordable, _FEWEST_STEPS))
    steps = max(min(spikes[probe.output].shape[1], longest), 1)
    samples = math.ceil(affordable / steps)
    stride = math.ceil(len(spikes[probe.output]) / samples)
    some = {name: trains[::stride, :steps] for name, trains in spikes.items()}
    return _Bench(some, parts, step_ms / parts, not board.extras.floor)


def _with_room(
    plain: Circuit, room: Room, convention: Convention, stretch: int, board: Board
) -> Circuit:
    """Return a layer's circuit with its longest time constant in the synapse."""
    cells, ranges, frame_ms = plain.cells, board.ranges, convention.frame_ms * stretch
    own_membrane_ms, own_synapse_ms = _time_constants(plain, convention, stretch, board)
    short, long = sorted((own_synapse_ms, own_membrane_ms))
    synapse_ms = float(f"{max(room.synapse, _FILTERED_SHARE * bool(short)) * long:.4g}")
    synapse = nearest_synapse(max(synapse_ms, ranges.tau_synapse[0].ms), board)
    # The synapse's rise already smooths the input, in place of part of the membrane.
    membrane_ms = max(room.membrane * long, short - 2 * room.membrane * synapse.rise_ms)
    membrane_ms = max(float(f"{membrane_ms:.4g}"), ranges.tau_m[0].ms)

    hold, refractory = plain.hold_ticks, refractory_ticks(cells, convention, stretch)
    if cells.rules.multispike:
        hold = refractory
    elif not short:  # the self-inhibition takes a while to rise
        hold_ms = min(room.hold * long, frame_ms if convention.clocked else math.inf)
        hold = max(round(hold_ms / TICK_MS) + refractory, hold)

    # The area under the potential is `area_ms` times its jump, after a spike and after a reset.
    area_ms = frame_ms / -math.expm1(-frame_ms / own_membrane_ms)
    plain_area_ms = frame_ms / float(cells.leak.mean()) if plain.ohmic else plain.tau_m_ms
    charge = cells.input_gain / plain.span * area_ms * convention.frames
    return replace(
        plain,
        tau_m_ms=membrane_ms,
        ohmic=True,
        synapse=synapse,
        hold_ticks=hold,
        rest=0 * plain.rest,
        bias=room.gain * (plain.bias + plain.rest) * area_ms / plain_area_ms,
        charge=room.gain * charge,
        feedback=-room.feedback * (1 - plain.reset) * max(area_ms - membrane_ms, 0),
        has_room=True,
    )


def _time_constants(
    plain: Circuit, convention: Convention, stretch: int, board: Board
) -> tuple[float, float]:
    """Return the time constants in ms of a layer's membrane and of its synapse, 0 if it has none.

    The membrane's is cut to the longest that a chip synapse can usefully take over, since a slower
    one would rise too slowly.
    """
    frame_ms, decay = convention.frame_ms * stretch, plain.cells.synapse_decay
    longest_ms = board.ranges.tau_synapse[1].ms
    if convention.clocked or not plain.ohmic:
        longest_ms = min(longest_ms, _LONGEST_MEMORY_STEPS * convention.dt.ms * stretch)
    membrane_ms = min(plain.tau_m_ms if plain.ohmic else math.inf, longest_ms)
    return membrane_ms, 0.0 if decay is None else frame_ms * frames_to_decay(decay)


def _fit(
    circuits: list[Circuit], bench: _Bench, output: str
) -> tuple[list[tuple[float, float]], float]:
    """Return each circuit's best (gain, feedback) factors, and the output layer's squared error.

    The error is that of the spike counts. Each layer receives the spikes of the circuits before it,
    so it also makes up for their errors.
    """
    fitted, errors = [], {}
    # As in an evaluation, a layer's spikes count for as much longer as it lags the graph.
    ticks = latency_ticks(circuits, 0)
    lags = {name: round(lag * TICK_MS / bench.part_ms) for name, lag in ticks.items()}
    tail = max(lags.values())
    sent = {name: bench.on_grid(name, tail) for name in bench.spikes}
    for each in circuits:
        name, tried = each.cells.name, [(1.0, 1.0)]
        if each.has_room:
            tried = [(gain, feedback) for gain in _GAINS for feedback in _FEEDBACKS]
        fired = _simulate(each, np.array(tried), sent, bench)
        error = bench.error(name, fired[: len(fired) - tail + lags[name]])
        best = int(error.argmin())
        sent[name], errors[name] = fired[:, :, best].astype(np.float32), float(error[best])
        fitted.append(tried[best])
    return fitted, errors[output]


def _simulate(
    circuit: Circuit, variants: Floats, sent: Mapping[str, SpikeCounts], bench: _Bench
) -> SpikeCounts:
    """Return a layer's spikes on a nominal chip, shape (points, neurons, variants, samples).

    Each row of `variants` has a factor on the layer's weights, and one on its feedback.
    """
    name, part_ms = circuit.cells.name, bench.part_ms
    scale = sparse.diags(circuit.charge / part_ms)
    weights = {
        sender: sparse.csr_array(scale @ matrix, dtype=np.float32)
        for sender, matrix in circuit.cells.layer.signal.weights.items()
    }
    recurrent = weights.pop(name, None)
    gains, feedbacks = variants.T.astype(np.float32)[:, None, :, None]
    feedbacks = feedbacks * np.float32(circuit.feedback / part_ms)
    points, neurons, samples = sent[name].shape
    rest, bias = (each.astype(np.float32)[:, None] for each in (circuit.rest, circuit.bias))
    rise, fall, leak = _rates(circuit, part_ms)
    floor = circuit.reset if bench.floored else circuit.floor
    # A spike is noticed half a part late on average, and on the chip half a tick late.
    hold = max(round(((circuit.hold_ticks + 0.5) * TICK_MS) / part_ms - 0.5), 0)

    first, second, potential = np.zeros((3, neurons, len(variants), samples), np.float32)
    free_at, fired = np.zeros(first.shape, np.int32), np.zeros((points + 1, *first.shape), bool)
    for point in range(points):
        outside = sum((matrix @ sent[sender][point] for sender, matrix in weights.items()), bias)
        own = fired[point].astype(np.float32)
        arriving = outside[:, None]
        if recurrent is not None:
            arriving = arriving + (recurrent @ own.reshape(neurons, -1)).reshape(own.shape)
        first += rise * (gains * arriving + feedbacks * own - first)
        second += fall * (first - second)
        drive = second + rest[:, None] - (potential if circuit.ohmic else 0)
        potential += leak * drive * (free_at <= point)
        if floor is not None:
            np.maximum(potential, floor, out=potential)
        spikes = np.greater_equal(potential, 1, out=fired[point + 1])
        potential[spikes], free_at[spikes] = circuit.reset, point + 1 + hold
    return fired[1:]


def _rates(circuit: Circuit, part_ms: float) -> tuple[float, float, float]:
    """Return the shares by which the synapse's two stages and the membrane move in one part."""
    synapse = circuit.synapse
    rise, fall, leak = (
        -math.expm1(-part_ms / tau_ms)
        for tau_ms in (synapse.rise_ms, synapse.tau.ms, circuit.tau_m_ms)
    )
    return rise, fall, leak if circuit.ohmic else part_ms / circuit.tau_m_ms
