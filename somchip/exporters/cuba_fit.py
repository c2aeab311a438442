"""Fit the few numbers of a CUBA layer so that it fires when the chip's neurons did.

The layer is given the chip's own input spikes, so each layer is fitted alone. CMA-ES searches, and
all candidates of a generation run at once, as arrays.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from somchip.exporters.cuba import Decay
from somchip.hwmodel.records import Bools, Floats
from somchip.hwmodel.units import TICK_MS

_Singles = NDArray[np.float32]

_CANDIDATES, _GENERATIONS, _FIRST_STEP = 16, 30, 0.2
#: Spike trains are compared in bins of so many ticks, after two filters. One has this time
#: constant, and asks for the right spike times. The other never decays, and asks for the counts.
_BIN_TICKS, _TIMING_MS = 2, 2.0
#: How much each of those counts. Spike times alone would favour a layer that fires too little.
_SHARES = np.array([1, 3])
#: A number that the spikes say nothing about is held near its start by this cost.
_STIFFNESS = 0.002


class LayerFit(NamedTuple):
    """The numbers that a layer's neurons share.

    Attributes:
        excitation: The gain on positive weights, as `inhibition` is on negative ones.
        bias: The gain on the steady input.
        jump: What a neuron's own spike adds to its potential in the end, in thresholds.
        current_decay: The share that the current loses in a step, as `leak` is for the potential.
    """

    excitation: float
    inhibition: float
    bias: float
    jump: float
    current_decay: float
    leak: float


def fit_layer(
    charges: Floats, bias: Floats, fired: Bools, start: LayerFit, decay: Decay, *, jumps: bool
) -> LayerFit:
    """Return the numbers at which a layer's spikes are nearest to `fired`.

    If the chip's neurons never fired, the result is `start`.

    Args:
        charges: What the excitatory and the inhibitory spikes of each tick add to the potential
            in the end, shape (ticks, 2, probes, neurons).
        bias: What each neuron's steady input adds to it in a tick.
        fired: The chip's spikes, shape (probes, ticks, neurons).
        start: Where the search begins.
        decay: The decays that the tool can hold.
        jumps: Whether a neuron may inhibit itself.
    """
    if not fired.any():
        return start
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cma

    def slowed(share: float, log_factor: float) -> float:
        """Return a decay with its time constant multiplied by ``exp(log_factor)``.

        A decay of 0 stays, and no other becomes 0.
        """
        return (share and decay(-TICK_MS / math.log1p(-share) * math.exp(log_factor))) or share

    def numbers(position: Floats) -> LayerFit:
        """Return the layer's numbers at a point of the search. The origin stands for the start."""
        position = np.clip(position, -4, 4)
        return LayerFit(
            excitation=math.exp(position[0]),
            inhibition=math.exp(position[1]),
            bias=math.exp(position[2] / 2),
            jump=float(start.jump + position[3] * max(1, abs(start.jump))) * jumps,
            current_decay=slowed(start.current_decay, position[4]),
            leak=slowed(start.leak, position[5]),
        )

    drives = charges.reshape(len(charges), 2, -1).astype(np.float32)
    steady = np.tile(bias, len(fired)).astype(np.float32)
    edges = np.arange(0, len(drives), _BIN_TICKS)
    wanted = np.add.reduceat(fired.swapaxes(0, 1), edges, dtype=np.float32).reshape(
        edges.size, 1, -1
    )
    silence = _distances(wanted)

    random = np.random.default_rng(0)
    options: dict[str, Any] = {"popsize": _CANDIDATES - 1, "verbose": -9, "seed": np.nan}
    options["randn"] = lambda *shape: random.standard_normal(shape)
    search = cma.CMAEvolutionStrategy(np.zeros(len(start)), _FIRST_STEP, options)
    best, lowest = start, math.inf
    for _ in range(_GENERATIONS):
        positions = [*search.ask(), search.mean]
        candidates = [numbers(position) for position in positions]
        misses = _distances(_binned_spikes(candidates, drives, steady) - wanted) / silence
        costs = _SHARES @ np.sqrt(misses) + _STIFFNESS * np.square(positions).sum(axis=1)
        search.tell(positions[:-1], costs[:-1].tolist())
        if costs.min() < lowest:
            best, lowest = candidates[int(costs.argmin())], costs.min()
    return best


def _binned_spikes(candidates: list[LayerFit], drives: _Singles, steady: _Singles) -> _Singles:
    """Run every candidate, and return its spike counts, shape (bins, candidates, neurons)."""
    up, down, bias, jump, decay, leak = np.array(candidates, np.float32).T[:, :, None]
    gains, kick, bias = np.hstack([up, down]) * decay, jump * decay, bias * steady
    current_kept, voltage_kept = 1 - decay, 1 - leak
    current, voltage = np.zeros((2, *bias.shape), np.float32)
    counts = np.zeros((math.ceil(len(drives) / _BIN_TICKS), *bias.shape), np.float32)
    for tick, drive in enumerate(drives):
        current += gains @ drive
        voltage *= voltage_kept
        voltage += current + bias
        spikes = voltage > 1
        voltage[spikes] = 0
        current *= current_kept
        current += kick * spikes
        counts[tick // _BIN_TICKS] += spikes
    return counts


def _distances(differences: _Singles) -> Floats:
    """Return the squared van Rossum distance of each candidate, shape (2 filters, candidates)."""
    kept = np.exp(-_BIN_TICKS * TICK_MS / np.array([[[_TIMING_MS]], [[np.inf]]], np.float32))
    traces, totals = np.zeros((2, 2, *differences.shape[1:]), np.float32)
    for difference in differences:
        traces *= kept
        traces += difference
        totals += traces * traces
    return np.asarray(totals.sum(axis=2, dtype=np.float64))
