"""NIR's neuron models in the chip's terms.

Each neuron is rescaled until its threshold is 1, which moves its own threshold, resistance, input
weight and leak into its weights and bias. Only time constants must then be the same for all.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from somchip.exchange.nir_file import Node
from somchip.exchange.nir_layers import Layer, each
from somchip.exchange.responses import potentials
from somchip.hwmodel.board import Board
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import TICK_MS, Time

Stepping = Literal["exact", "euler"]

#: How far a node's time constants may be from their mean, which then stands for all.
TOLERANCE = 0.05
# An IF neuron has no time constant. This is only the capacitance that its weights are scaled to.
_INTEGRATOR_MS = 10.0
_NO_LEAK_MS = 1e9
# Where more events than this make a spike, one more or less hardly changes the rate.
_MOST_TIED_EVENTS = 20


@dataclass(frozen=True, eq=False)
class Cells:
    """One layer as ``tau_m dV/dt = I + rest + bias - V``, with a threshold of 1.

    Attributes:
        ohmic: False where there is no ``-V``.
        direct: Whether the graph has no synapse here, so that events should act at once.
        charge: Per neuron, the integral of I over ms that a spike of weight 1 brings.
        notes: The approximations that were made.
    """

    tau_m_ms: float
    tau_synapse_ms: float
    ohmic: bool
    direct: bool
    reset: float
    rest: Floats
    bias: Floats
    charge: Floats
    notes: tuple[str, ...]


def made_for_euler(layers: list[Layer], dt: Time) -> bool:
    """Whether ``r = tau / dt`` throughout, as when snnTorch writes out its own update rule."""
    leaky = [node for node, _ in layers if node.kind != "IF"]
    return bool(leaky) and all(
        np.allclose(_parameter(node, "r") * dt.ms / 1000, _parameter(node, _membrane_key(node)))
        for node in leaky
    )


def convert(layer: Layer, board: Board, dt: Time, stepping: Stepping) -> Cells:
    """Refuse, by node and parameter, what the board's biases cannot hold."""
    node, ranges = layer.node, board.ranges
    notes: list[str] = []
    origin, span, reset = _potentials(node, notes)
    gain = _parameter(node, "r") / span
    step_ms = dt.ms if stepping == "euler" else 0
    if node.kind == "IF":
        tau_m, rest = min(max(_INTEGRATOR_MS, ranges.tau_m[0].ms), ranges.tau_m[1].ms), 0 * span
        gain = gain * tau_m / 1000
    else:
        tau_m = _time_constant(node, _membrane_key(node), ranges.tau_m, step_ms, notes)
        rest = (_parameter(node, "v_leak") - origin) / span

    boost, tau_synapse = 1.0, ranges.tau_synapse[0].ms
    if node.kind == "CubaLIF":
        gain = gain * _parameter(node, "w_in", 1)
        tau_synapse = _time_constant(node, "tau_syn", ranges.tau_synapse, step_ms, notes)
        if step_ms == TICK_MS:
            tau_synapse = max(_sharpened(tau_synapse), ranges.tau_synapse[0].ms)
    elif layer.signal.weights:
        note = f"node '{node.name}' gets its input through the fastest synapse, a few ticks late"
        if node.kind == "LIF":
            boost = _boost(tau_m, tau_synapse, ranges.rise[0].ms)
            note += f", so its weights are raised by {boost - 1:.1%}"
        notes.append(f"{note}.")
    bias, charge = gain * layer.signal.bias, gain * dt.ms * boost
    if _can_tie(layer, rest + bias, charge / tau_m / (1 - reset)):
        notes.append(
            f"node '{node.name}' can come to rest exactly on its threshold. NIR fires only above "
            "it, and the chip on it too. If that should not fire, put 'v_threshold' well above."
        )
    return Cells(
        tau_m_ms=tau_m,
        tau_synapse_ms=tau_synapse,
        ohmic=node.kind != "IF",
        direct=node.kind != "CubaLIF",
        reset=reset,
        rest=rest,
        bias=bias,
        charge=charge,
        notes=tuple(notes),
    )


def hold_ticks(cells: Cells, strongest_charge: float, rise_ms: float) -> int:
    """How long a neuron that has no synapse in the graph must stay at reset after a spike.

    There the reset wipes out the whole of the event that caused it. On the chip some is still to
    come: a tick's hold drops as much on average, and more keeps a large one from firing twice.
    """
    arrived = potentials(rise_ms, cells.tau_synapse_ms, _NO_LEAK_MS, ticks=100)[0]
    to_come = (1 - arrived / arrived.max()) * strongest_charge / cells.tau_m_ms
    return max(1, int(np.argmax(to_come < 1 - cells.reset)))


def _can_tie(layer: Layer, steady: Floats, jump: Floats) -> bool:
    """Whether a leak settles on the threshold, or a few equal events add up to it exactly.

    `jump` is the share of the way from reset to threshold that a weight of 1 takes an IF neuron.
    """
    if layer.node.kind != "IF":
        return bool(np.isclose(steady, 1, rtol=1e-6).any())
    jumps = (matrix.multiply(jump[:, None]).data for matrix in layer.signal.weights.values())
    events = (1 / each[each >= 1 / _MOST_TIED_EVENTS] for each in jumps)
    return any(np.isclose(each, each.round(), rtol=1e-6).any() for each in events)


def _parameter(node: Node, key: str, default: float | None = None) -> Floats:
    return each(node, key, node.numbers("v_threshold").size, default)


def _membrane_key(node: Node) -> str:
    return "tau" if node.kind == "LIF" else "tau_mem"


def _potentials(node: Node, notes: list[str]) -> tuple[Floats, Floats, float]:
    """The potentials that become 0, the way from there to threshold, and the shared reset."""
    threshold, reset = _parameter(node, "v_threshold"), _parameter(node, "v_reset", 0)
    if (wrong := np.flatnonzero(reset >= threshold)).size:
        raise node.error(
            f"has a 'v_reset' of {reset[wrong[0]]:g} and a 'v_threshold' of "
            f"{threshold[wrong[0]]:g}. The chip resets to below threshold; lower 'v_reset'."
        )
    if (threshold > 0).all() and np.ptp(shares := reset / threshold) < 1e-6 and shares[0] > -32:
        return 0 * reset, threshold, round(float(shares[0]), 6)
    notes.append(f"the neurons of node '{node.name}' start at 'v_reset', not at 0.")
    return reset, threshold - reset, 0.0


def _time_constant(
    node: Node, key: str, limits: tuple[Time, Time], step_ms: float, notes: list[str]
) -> float:
    """The one time constant, in ms. With a step, the one that decays as forward Euler does."""
    taus = 1000 * _parameter(node, key)
    tau, spread = float(taus.mean()), f"'{key}' from {taus.min():.4g} to {taus.max():.4g} ms"
    if (off := float(np.abs(taus - tau).max())) > TOLERANCE * abs(tau):
        raise node.error(
            f"has {spread}, but a chip has one such bias. Keep them within {TOLERANCE:.0%} of "
            "their mean, or split the node."
        )
    if off > 1e-5 * tau > 0:
        notes.append(f"node '{node.name}' has {spread}; all get {tau:.4g} ms.")
    low, high = (end.ms for end in limits)
    if not low * (1 - 1e-5) <= tau <= high * (1 + 1e-5):
        raise node.error(
            f"has a '{key}' of {tau:.4g} ms; the board allows {low:g} to {high:g} ms. "
            "NIR's times are in seconds: rescale the graph's if they are not."
        )
    if step_ms:
        tau = -step_ms / math.log1p(-step_ms / tau) if tau > step_ms else 0
        if tau < low:
            notes.append(f"'{key}' of node '{node.name}' decays faster than the chip's {low:g} ms.")
    # Rounded, so that nodes that differ only as float32 does from float64 can share a chip.
    return min(max(float(f"{tau:.6g}"), low), high)


def _sharpened(tau_ms: float) -> float:
    """The fall time at which the chip's current is as widely spread in time as Euler's.

    The chip averages its current over a tick, which adds a quarter of a tick² to the variance.
    """
    kept = math.exp(-TICK_MS / tau_ms)
    variance = max(kept / (1 - kept) ** 2 - 0.25, 1e-3)
    return float(f"{TICK_MS / (2 * math.asinh(0.5 / math.sqrt(variance))):.6g}")


def _boost(tau_m_ms: float, fall_ms: float, rise_ms: float) -> float:
    """Half of the way to restoring the peak that leaks away while an event arrives.

    All of it would make sustained input as much too strong as lone events are too weak now.
    """
    peak = potentials(rise_ms, fall_ms, tau_m_ms, ticks=100).max()
    return math.sqrt(-math.expm1(-TICK_MS / tau_m_ms) / TICK_MS / peak)
