"""Simulate a NIR graph in floating point, with the arithmetic of the tool that wrote it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from somchip.hwmodel import portable
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Floats
from somchip.importers.nir.conventions import Convention, Summary, membrane_key
from somchip.importers.nir.layers import NEURONS, GraphLayer, GraphLayers, Signal

#: Spikes or counts of them, shape (samples, steps, members).
SpikeCounts = NDArray[Any]


@dataclass(frozen=True, eq=False)
class LayerDynamics:
    """One layer. With x its signal, and a value of everything for each neuron, a frame does::

        v += leak * (rest - v) + input_gain * (carried * i + (1 - carried) * x)
        i += synapse_decay * (x - i)

    Attributes:
        synapse_decay: None where the graph has no synapse, so that x acts at once.
        floor: NIR has none, no `variance` in a weight from spike to spike, and no neuron that is
            `deaf` to its own layer as it fires. They are here to measure what the chip does.
    """

    layer: GraphLayer
    leak: Floats
    synapse_decay: Floats | None
    input_gain: Floats
    carried: Floats | float
    rest: Floats
    threshold: Floats
    reset: Floats
    start: Floats | float = 0
    floor: Floats | float = -np.inf
    variance: Mapping[str, sparse.csr_array] | None = None
    deaf: bool = False

    @property
    def name(self) -> str:
        """The name of the layer's node."""
        return self.layer.node.name


@dataclass(frozen=True, eq=False)
class GraphModel:
    """A whole graph in floating point.

    A layer receives the spikes of earlier layers in the same frame, and all others one frame later.
    With `framewise`, spikes are given and counted for each frame, not for each step.
    """

    convention: Convention
    inputs: dict[str, int]
    spiking: list[LayerDynamics]
    integrators: list[LayerDynamics]
    output: Signal
    framewise: bool = False

    def spikes(self, samples: SpikeCounts) -> dict[str, SpikeCounts]:
        """Return each spiking layer's spike counts, shape (samples, steps, neurons).

        `samples` has the lines of all inputs side by side.
        """
        lines = sum(self.inputs.values())
        if samples.ndim != 3 or samples.shape[2] != lines:
            raise SomchipError(
                f"the graph takes samples of the shape (samples, steps, {lines}); "
                f"these have {samples.shape}."
            )
        counts = {
            each.name: np.zeros((*samples.shape[:2], each.leak.size), np.int16)
            for each in self.spiking
        }
        for step, sent in self._frames(self.spiking, self.by_input(samples), len(samples)):
            for name, trains in counts.items():
                trains[:, step] += sent[name].T > 0
        return counts

    def by_input(self, samples: SpikeCounts) -> dict[str, SpikeCounts]:
        """Return the columns of `samples` that belong to each input."""
        parts = np.split(samples, np.cumsum(list(self.inputs.values()))[:-1], axis=2)
        return dict(zip(self.inputs, parts, strict=False))

    def scores(self, spikes: Mapping[str, SpikeCounts], summary: Summary) -> Floats:
        """Return the read-out's scores for some spikes, shape (samples, outputs).

        The ``mean`` over time is returned as a sum.
        """
        hosted = {each.name for each in self.integrators}
        signals = [self.output, *(each.layer.signal for each in self.integrators)]
        heard = {sender for signal in signals for sender in signal.weights} - hosted
        if missing := heard - spikes.keys():
            raise SomchipError(
                f"'{min(missing)}' reaches the graph's output without passing a neuron, so the "
                "chip's spikes do not give its scores. Remove that path."
            )
        count = len(next(iter(spikes.values())))
        given = {name: spikes[name] for name in heard}
        scores = np.full((self.output.bias.size, count), -np.inf if summary == "max" else 0.0)
        for _, sent in self._frames(self.integrators, given, count):
            value = _sum(self.output, sent, count)
            if summary == "mean":
                scores += value / self.convention.frames
            else:
                scores = np.maximum(scores, value) if summary == "max" else value
        return scores.T

    def _frames(
        self, layers: list[LayerDynamics], given: Mapping[str, SpikeCounts], count: int
    ) -> Iterator[tuple[int, dict[str, Floats]]]:
        """Simulate some layers.

        Yield each frame's step, and every sender's output, shape (members, samples).
        """
        frames, inclusive = self.convention.frames, self.convention.inclusive
        sent: dict[str, Floats] = {e.name: np.zeros((e.leak.size, count)) for e in layers}
        currents: dict[str, Floats] = {e.name: np.zeros((count, e.leak.size)) for e in layers}
        potentials = {each.name: currents[each.name] + each.start for each in layers}
        steps = max((trains.shape[1] for trains in given.values()), default=0)
        random = np.random.default_rng(0)
        for step, frame in np.ndindex(steps, 1 if self.framewise else frames):
            # A spike is worth a whole step, and all of that comes in one frame.
            worth = float(frames * (frame == 0))
            sent |= {name: trains[:, step].T * worth for name, trains in given.items()}
            for each in layers:
                x, v = _sum(each.layer.signal, sent, count).T, potentials[each.name]
                if each.deaf:
                    own = sent[each.name]
                    x = x - ((each.layer.signal.weights[each.name] @ own) * (own > 0)).T
                if each.variance:
                    spread = sum(m @ sent[name] ** 2 for name, m in each.variance.items())
                    x = x + np.sqrt(spread).T * random.standard_normal(x.shape)
                if each.synapse_decay is not None:
                    i = currents[each.name]
                    currents[each.name] = i + each.synapse_decay * (x - i)
                    x = x + each.carried * (i - x)
                v = np.maximum(v + each.leak * (each.rest - v) + each.input_gain * x, each.floor)
                if each.layer.node.kind in NEURONS:
                    fired = v >= each.threshold if inclusive else v > each.threshold
                    sent[each.name] = np.where(fired.T, float(frames), 0.0)
                    v = np.where(fired, each.reset, v)
                else:
                    sent[each.name] = v.T
                potentials[each.name] = v
            yield step, sent


def _sum(signal: Signal, sent: Mapping[str, Floats], count: int) -> Floats:
    """Return the value of a signal, shape (values, samples)."""
    total: Floats = np.repeat(signal.bias[:, None], count, axis=1)
    for sender, matrix in signal.weights.items():
        total += matrix @ sent[sender]
    return total


def build_model(layers: GraphLayers, convention: Convention) -> GraphModel:
    """Return the floating-point model of a graph's layers under a convention."""
    spiking, integrators = (
        [_layer_dynamics(layer, convention) for layer in group]
        for group in (layers.spiking, layers.integrators)
    )
    return GraphModel(convention, layers.inputs, spiking, integrators, layers.output)


def _layer_dynamics(layer: GraphLayer, convention: Convention) -> LayerDynamics:
    """Return the update rule of one layer under a convention."""
    r, spikes = layer.parameter("r"), layer.node.kind in NEURONS
    framework = convention.framework
    if key := membrane_key(layer):
        leak, rest = _decay_per_frame(layer, key, convention), layer.parameter("v_leak")
        input_gain = r * leak
        if framework == "rockpool":  # its 'r' only stands for the step; its LI is a synapse
            input_gain = np.ones_like(r) if spikes else 1 - leak
    else:
        leak = rest = 0 * r
        input_gain = r if framework == "norse" else r * convention.frame
    synapse_decay, carried = None, 0 * r
    if key == "tau_mem":
        synapse_decay = _decay_per_frame(layer, "tau_syn", convention)
        input_gain, carried = input_gain * layer.parameter("w_in", 1), 1 - synapse_decay
        if framework in ("norse", "rockpool"):
            # A spike adds its weight to the current, which Rockpool lets decay at once.
            input_gain = input_gain / synapse_decay * (carried if framework == "rockpool" else 1)
        elif not convention.euler:
            synapse, membrane = layer.parameter("tau_syn"), layer.parameter(key) * (1 + 1e-6)
            slower = 1 - portable.exp(-convention.frame / membrane)
            carried = synapse / (synapse - membrane) * (slower - synapse_decay) / slower
        synapse_decay = synapse_decay.clip(0, 1)
    threshold = layer.parameter("v_threshold") if spikes else r + np.inf
    reset = layer.parameter("v_reset", 0)
    # snnTorch holds a trained decay between 0 and 1 as it runs, but exports it as it is.
    return LayerDynamics(
        layer,
        leak.clip(0, 1),
        synapse_decay,
        input_gain,
        carried.clip(0, 1),
        rest,
        threshold,
        reset,
    )


def _decay_per_frame(layer: GraphLayer, key: str, convention: Convention) -> Floats:
    """Return the share by which a state with the time constant `key` decays in one frame."""
    taus = layer.parameter(key)
    if (wrong := taus[taus == 0 if convention.framework == "snntorch" else taus <= 0]).size:
        raise layer.node.error(f"has a '{key}' of {1000 * wrong[0]:g} ms. It must be above 0.")
    steps = convention.frame / taus
    return steps if convention.euler else 1 - portable.exp(-np.minimum(steps, 100))
