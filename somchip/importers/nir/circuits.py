"""Translate each layer of a NIR graph into the parameters of the chip's neuron and synapse.

Each neuron is rescaled until its threshold is 1. That moves its own threshold, resistance, input
weight and leak potential into its weights and injection. Only the time constants must then be the
same for all neurons of a layer.

The *stretch* is how many times slower than the graph the chip runs. A *frame* is one update of the
graph, and the *floor* is the membrane's lowest potential.

*Trim* is a steady train of events from the host, which stands for an additive bias.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from somchip.hwmodel.biases import FALL_TO_RISE, Filter
from somchip.hwmodel.board import Board
from somchip.hwmodel.impulse_response import potentials
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import TICK_MS, Time
from somchip.importers.nir.conventions import Convention
from somchip.importers.nir.frameworks import membrane_key
from somchip.importers.nir.simulation import GraphModel, LayerDynamics

# An IF neuron has no time constant. This is only the capacitance that its weights are scaled to.
_INTEGRATOR_MS = 10.0
_NO_LEAK_MS = 1e9
#: A potential that would land on the threshold is moved to the side that the graph takes: by this
#: much where it settles there, and by this share of a step where round weights add up to it.
_TIE, _TIE_SHARE = 0.002, 0.2
#: Round weights are whole multiples of the threshold over this: thousandths, thirds, sixteenths.
_FINEST = 126_000
#: The fewest ticks of a frame within which its events arrive. That is one period of trim, too.
FRAME_TICKS = 10
#: The share of a frame for which a neuron stays at reset, without a synapse in the graph and with.
#: A graph drops what passes the threshold within a frame, and so must the chip.
_HOLD_DIRECT, _HOLD_FILTERED = 0.6, 0.4
#: Where the membrane has no room below its reset, inhibition must meet a frame's excitation in the
#: synapses. Their time constant is then this share of a frame.
_OVERLAP = 0.4


@dataclass(frozen=True, eq=False)
class Circuit:
    """One layer as ``tau_m dV/dt = I + rest + bias - V``, in chip time, with a threshold of 1.

    Attributes:
        ohmic: False where there is no ``-V``.
        span: The graph's potential that 1 stands for.
        charge: Per neuron, the integral of I over ms that a spike of weight 1 brings.
        hold_ticks: How long a neuron stays at reset.
        floor: The floor that the graph declares, if any.
        feedback: The charge that each spike brings to the neuron that fired it.
        has_room: Whether `room.py` has moved the layer's memory into its synapses.
        cells: The layer as the graph defines it.
        reset: The potential after a spike.
        rest: Per neuron, the potential that it settles at without input or bias.
        bias: Per neuron, the steady input that stands for the graph's additive bias.
    """

    cells: LayerDynamics
    tau_m_ms: float
    ohmic: bool
    synapse: Filter
    hold_ticks: int
    reset: float
    span: Floats
    rest: Floats
    bias: Floats
    charge: Floats
    floor: float | None = None
    feedback: float = 0
    has_room: bool = False


def with_mean_decays(cells: LayerDynamics) -> LayerDynamics:
    """Return a layer in which every neuron has the layer's mean decays, and its own input gain."""
    synapse_decay = (
        None
        if cells.synapse_decay is None
        else np.full_like(cells.synapse_decay, cells.synapse_decay.mean())
    )
    leak = np.full_like(cells.leak, cells.leak.mean())
    return replace(
        cells, leak=leak, synapse_decay=synapse_decay, carried=float(np.mean(cells.carried))
    )


def frames_to_decay(share: Floats) -> float:
    """Return the time constant, in frames, of a mean decay of `share` per frame.

    It is infinite if nothing decays.
    """
    mean = float(share.mean())
    return math.inf if mean <= 0 else -1 / math.log1p(-min(mean, 1 - 1e-9))


def follows_frames(frame_ms: float) -> bool:
    """Return whether the chip can follow frames of this length one by one.

    A frame of a second stands for Dirac pulses, and is not followed.
    """
    return round(frame_ms / TICK_MS) >= FRAME_TICKS and frame_ms < 1000


def _origin(cells: LayerDynamics, board: Board) -> Floats:
    """Return, per neuron, the graph's potential that becomes 0 on the chip, where neurons start.

    That is the graph's starting potential if the board can then hold the reset, and otherwise the
    reset itself.
    """
    threshold, reset = cells.threshold, cells.reset
    if (wrong := np.flatnonzero(reset >= threshold)).size:
        raise cells.layer.node.error(
            f"has a 'v_reset' of {reset[wrong[0]]:g} and a 'v_threshold' of "
            f"{threshold[wrong[0]]:g}. The chip resets to below threshold; lower 'v_reset'."
        )
    start = cells.start + 0 * reset
    if np.ptp(shares := (reset - start) / (threshold - start)) < 1e-6:
        highest = 1 if board.extras.floor else 0
        if board.ranges.potential[0] < shares[0] <= highest:
            return start
    return reset


def make_circuits(model: GraphModel, stretch: int, board: Board) -> list[Circuit]:
    """Return a circuit for each spiking layer. A parameter that no bias can hold is refused."""
    matrices = [m for cells in model.spiking for m in cells.layer.signal.weights.values()]
    cancel = not board.extras.floor and any(matrix.min() < 0 for matrix in matrices)
    return [
        _circuit(with_mean_decays(c), model.convention, stretch, board, cancel)
        for c in model.spiking
    ]


def _circuit(
    cells: LayerDynamics, convention: Convention, stretch: int, board: Board, cancel: bool
) -> Circuit:
    """Return the circuit of one layer.

    With `cancel`, synapses are slow enough for inhibition to cancel the excitation of the same
    frame.
    """
    frame_ms, ranges = convention.frame_ms * stretch, board.ranges
    zero, tau_m = _origin(cells, board), frame_ms * frames_to_decay(cells.leak)
    span, key = cells.threshold - zero, membrane_key(cells.layer)
    reset = round(float(((cells.reset - zero) / span)[0]), 6)
    ohmic = key is not None and not (convention.clocked and tau_m > ranges.tau_m[1].ms)
    if key and ohmic:
        tau_m = _allowed(cells, key, tau_m, ranges.tau_m, stretch)
        rest, steady_ms = (cells.rest - zero) / span, frame_ms / float(cells.leak.mean())
    else:
        tau_m = steady_ms = min(max(_INTEGRATOR_MS, ranges.tau_m[0].ms), ranges.tau_m[1].ms)
        rest = 0 * span
    jump = cells.input_gain / span
    if not ohmic and cells.synapse_decay is None:
        margin = _TIE_SHARE * _lattice(cells, jump, convention.frames, reset)
        jump = jump * (1 + margin if cells.rules.fire_at_threshold else 1 - margin)
    bias = jump * cells.layer.signal.bias * steady_ms / frame_ms
    rest = rest + cells.bias / span * steady_ms / frame_ms
    rest = rest - _TIE * (ohmic & np.isclose(rest + bias, 1, rtol=1e-6))
    charge, ticks = jump * steady_ms * convention.frames, frame_ms / TICK_MS

    # An integrator that is never held keeps the input that follows its spike, as a subtraction
    # does. A leaky neuron would then fire many times in a step, so `room.py` sees to it.
    subtracts = cells.rules.reset == "subtract" and not ohmic
    if cells.synapse_decay is not None:
        tau = frame_ms * frames_to_decay(cells.synapse_decay)
        if convention.clocked and round(ticks) == 1:
            tau = _sharpened(tau)
        synapse = nearest_synapse(
            _allowed(cells, "tau_syn", tau, ranges.tau_synapse, stretch), board
        )
        hold = round(_HOLD_FILTERED * ticks)
    else:
        overlap = _OVERLAP * frame_ms if follows_frames(frame_ms) and (cancel or subtracts) else 0
        synapse = nearest_synapse(max(overlap, ranges.tau_synapse[0].ms), board)
        # Some of an event leaks away while it arrives.
        whole = jump * convention.frames / _peak(synapse, tau_m) if ohmic else charge
        if follows_frames(frame_ms):
            charge, hold = whole, round(_HOLD_DIRECT * ticks)
        else:
            # Making up for all of that would make sustained input as much too strong.
            charge = np.sqrt(charge * whole) * np.sign(charge)
            hold = _arrival_ticks(cells, synapse, charge / tau_m / (1 - reset))
    hold = (0 if subtracts else hold) + refractory_ticks(cells, convention, stretch)
    floor = None if cells.rules.floor is None else float(((cells.floor - zero) / span).min())
    return Circuit(cells, tau_m, ohmic, synapse, hold, reset, span, rest, bias, charge, floor)


def latency_ticks(circuits: list[Circuit], frame_ms: float) -> dict[str, int]:
    """Return the ticks by which each layer lags the graph.

    A spike takes one tick to reach the next layer, and a synapse adds its rise time.
    """
    lags: dict[str, float] = {}
    for each in circuits:
        senders = [lags[name] + 1 for name in each.cells.layer.signal.weights if name in lags]
        lags[each.cells.name] = max(senders, default=0) + each.synapse.rise_ms / TICK_MS
        if each.cells.rules.input_delay:  # the chip has no delays, so it is ahead of the graph
            lags[each.cells.name] -= frame_ms / TICK_MS
    return {name: int(lag) for name, lag in lags.items()}


def refractory_ticks(cells: LayerDynamics, convention: Convention, stretch: int) -> int:
    """Return the chip's ticks for the steps in which the graph holds a neuron after its spike."""
    return round((cells.rules.refractory_steps or 0) * convention.dt.ms * stretch / TICK_MS)


def _lattice(cells: LayerDynamics, jump: Floats, frames: int, reset: float) -> float:
    """Return the gap, in thresholds, between the potentials of a layer without a leak."""
    signal = cells.layer.signal
    events = [matrix.multiply(frames * jump[:, None]).data for matrix in signal.weights.values()]
    moves = np.concatenate([*events, jump * signal.bias, [reset, 1]]).clip(-1e6, 1e6)
    return float(np.gcd.reduce(np.rint(moves * _FINEST).astype(np.int64)) / _FINEST)


def _allowed(
    cells: LayerDynamics, key: str, tau: float, limits: tuple[Time, Time], stretch: int
) -> float:
    """Return a time constant in ms, raised to the board's shortest.

    One that is too long is refused.
    """
    low, high = (end.ms for end in limits)
    if tau > high * (1 + 1e-5):
        slowed = f", with time stretched {stretch} times" * (stretch > 1)
        raise cells.layer.node.error(
            f"has a '{key}' of {tau:.4g} ms{slowed}; the board allows {low:g} to {high:g} ms. "
            "NIR's times are in seconds: rescale the graph's if they are not."
        )
    # Rounded, so that nodes that differ only as float32 does from float64 can share a chip.
    return min(max(float(f"{tau:.5g}"), low), high)


def nearest_synapse(tau_ms: float, board: Board) -> Filter:
    """Return the board's nearest synapse to NIR's, which has no rise time."""
    if board.extras.rise:
        return Filter(tau=Time(f"{tau_ms} ms"), rise=board.ranges.rise[0])
    return Filter(tau=Time(f"{max(tau_ms, FALL_TO_RISE * board.ranges.rise[0].ms)} ms"))


def _sharpened(tau_ms: float) -> float:
    """Return the fall time, in ms, that spreads the chip's current as widely as a discrete-time
    one.

    The chip averages its current over a tick, which adds a quarter of a tick² to the variance.
    """
    kept = math.exp(-TICK_MS / min(tau_ms, _NO_LEAK_MS))
    variance = max(kept / (1 - kept) ** 2 - 0.25, 1e-3)
    return TICK_MS / (2 * math.asinh(0.5 / math.sqrt(variance)))


def _response(synapse: Filter, tau_m_ms: float) -> Floats:
    """Return the potential in each tick after one event of unit charge."""
    ticks = 20 + math.ceil(10 * synapse.tau.ms / TICK_MS)
    return np.asarray(potentials(synapse.rise_ms, synapse.tau.ms, tau_m_ms, ticks)[0])


def _peak(synapse: Filter, tau_m_ms: float) -> float:
    """Return the highest potential that one event through the synapse gives."""
    return float(_response(synapse, tau_m_ms).max())


def _arrival_ticks(cells: LayerDynamics, synapse: Filter, jump: Floats) -> int:
    """Return the refractory ticks of a neuron that has no synapse in the graph.

    In the graph, the reset wipes out the whole event that caused the spike. On the chip some of it
    is still to come. One tick drops as much on average, and more ticks keep a large event from
    causing two spikes.
    """
    jumps = [matrix.multiply(jump[:, None]).max() for matrix in cells.layer.signal.weights.values()]
    if not jumps:
        return 0
    arrived = _response(synapse, _NO_LEAK_MS)
    return max(1, int(np.argmax((1 - arrived / arrived.max()) * max(jumps) < 1)))
