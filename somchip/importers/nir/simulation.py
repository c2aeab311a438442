"""Simulate a NIR graph in floating point, with the arithmetic of the tool that wrote it.

A *step* is one time step of the input. A *frame* is one update of the graph, and a step has one or
more of them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from somchip.hwmodel import portable
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Floats
from somchip.importers.nir.conventions import Convention, LayerRules, Summary
from somchip.importers.nir.frameworks import membrane_key
from somchip.importers.nir.layers import NEURONS, GraphLayer, GraphLayers, Signal

#: Spikes or counts of them, shape (samples, steps, members).
SpikeCounts = NDArray[Any]
#: The most spikes that a neuron fires in one frame, if it can fire several.
_MOST_SPIKES = 1000


@dataclass(frozen=True, eq=False)
class LayerDynamics:
    """One layer. With x its signal, and a value of everything for each neuron, a frame does::

        v += leak * (rest - v) + input_gain * (carried * i + (1 - carried) * x) + bias
        i += synapse_decay * (x - i)

    Attributes:
        synapse_decay: None where the graph has no synapse, so that x acts at once.
        rules: How its neurons fire and reset.
        start: The potential at the start of a sample.
        floor: The lowest potential.
        variance: The variance of each weight from spike to spike. No graph has one, nor a neuron
            that is `deaf` to its own layer as it fires. They measure what the chip does.
    """

    layer: GraphLayer
    leak: Floats
    synapse_decay: Floats | None
    input_gain: Floats
    carried: Floats | float
    rest: Floats
    threshold: Floats
    reset: Floats
    rules: LayerRules
    bias: Floats | float = 0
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

    A layer receives spikes in the frame in which they are fired, unless they close a loop.
    With `framewise`, spikes are given and counted for each frame, not for each step.

    Attributes:
        inputs: The number of lines of each input, in the order of the samples' columns.
        integrators: The layers without spikes that follow the last spiking one.
        output: The weighted sum that gives the scores.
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
                trains[:, step] += (sent[name].T / self.convention.frames).astype(np.int16)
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
        if summary == "mean" and not hosted:  # the sum of a linear read-out is that of the counts
            counts = {name: trains.sum(axis=1).T for name, trains in given.items()}
            steps = next(iter(spikes.values())).shape[1]
            return _sum(self.output._replace(bias=steps * self.output.bias), counts, count).T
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
        frames = self.convention.frames
        states = [_LayerState(each, self.convention, count) for each in layers]
        sent: dict[str, Floats] = {e.name: np.zeros((e.leak.size, count)) for e in layers}
        steps = max((trains.shape[1] for trains in given.values()), default=0)
        random = np.random.default_rng(0)
        for step, frame in np.ndindex(steps, 1 if self.framewise else frames):
            # A spike is worth a whole step, and all of that comes in one frame.
            worth, before = float(frames * (frame == 0)), dict(sent)
            sent |= {name: trains[:, step].T * worth for name, trains in given.items()}
            for each, state in zip(layers, states, strict=True):
                if not each.rules.input_delay:
                    heard = sent | {name: before[name] for name in each.layer.late}
                    signal = _signal(each, heard, count, random)
                elif step or frame:
                    signal = _signal(each, before, count, random)
                else:
                    signal = np.zeros((count, each.leak.size))
                sent[each.name] = state.advance(signal).T
            yield step, sent


class _LayerState:
    """The potentials and currents of one layer, shape (samples, neurons)."""

    def __init__(self, dynamics: LayerDynamics, convention: Convention, samples: int) -> None:
        self._dynamics, self._convention = dynamics, convention
        self._current, self._fired, self._held = np.zeros((3, samples, dynamics.leak.size))
        self._potential = self._current + dynamics.start
        self._span = dynamics.threshold - dynamics.reset

    def advance(self, signal: Floats) -> Floats:
        """Advance one frame. Return the spikes, each worth a step, or an integrator's potential."""
        each, rules, before = self._dynamics, self._dynamics.rules, self._potential
        if each.synapse_decay is not None:
            current = self._current
            self._current = current + each.synapse_decay * (signal - current)
            signal = signal + each.carried * (current - signal)
        potential = before + each.leak * (each.rest - before) + each.input_gain * signal + each.bias
        if each.layer.node.kind not in NEURONS:
            self._potential = potential
            return potential
        subtracts = rules.reset == "subtract"
        if subtracts and rules.reset_delay:
            potential = potential - self._fired * self._span
        potential = tested = np.maximum(potential, each.floor)
        if subtracts and not rules.reset_delay and self._convention.framework == "snntorch":
            # snnTorch tests a neuron that a subtraction left above its threshold as if reset again.
            tested = potential - (before > each.threshold) * self._span
        self._fired = self._spikes(tested)
        if rules.refractory_steps:
            held = self._held > 0
            potential, self._fired = np.where(held, before, potential), self._fired * ~held
            frames = rules.refractory_steps * self._convention.frames
            self._held = np.where(self._fired, frames, self._held - 1)
        if not subtracts:
            potential = np.where(self._fired, each.reset, potential)
        elif not rules.reset_delay:
            potential = potential - self._fired * self._span
        self._potential = potential
        return self._fired * float(self._convention.frames)

    def _spikes(self, potential: Floats) -> SpikeCounts:
        """Return how many spikes each neuron fires at some potentials."""
        each, rules = self._dynamics, self._dynamics.rules
        threshold = each.threshold
        fired = potential >= threshold if rules.fire_at_threshold else potential > threshold
        if not rules.multispike:
            return fired
        spans = np.floor((potential - each.reset) / self._span)
        return np.where(fired, spans.clip(1, _MOST_SPIKES), 0)


def _signal(
    each: LayerDynamics, sent: Mapping[str, Floats], count: int, random: np.random.Generator
) -> Floats:
    """Return what reaches a layer in one frame, shape (samples, neurons)."""
    signal = _sum(each.layer.signal, sent, count)
    if each.deaf:
        own = sent[each.name]
        signal -= (each.layer.signal.weights[each.name] @ own) * (own > 0)
    if each.variance:
        spread = sum(matrix @ sent[name] ** 2 for name, matrix in each.variance.items())
        signal += np.sqrt(spread) * random.standard_normal(signal.T.shape).T
    return signal.T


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
    return GraphModel(convention, layers.inputs, spiking, integrators, layers.outputs[0].signal)


def _layer_dynamics(layer: GraphLayer, convention: Convention) -> LayerDynamics:
    """Return the update rule of one layer under a convention."""
    zeros, key = np.zeros(layer.signal.bias.size), membrane_key(layer)
    rules = convention.rules[layer.node.name]
    leak = _decay_per_frame(layer, key, convention) if key else zeros
    rest = layer.parameter("v_leak") if key else zeros
    synapse_decay, carried = None, zeros
    input_gain = _membrane_gain(layer, leak, convention)
    if key == "tau_mem":
        synapse_decay = _decay_per_frame(layer, "tau_syn", convention)
        input_gain = input_gain * _synapse_gain(layer, synapse_decay, convention)
        carried = _carried_share(layer, synapse_decay, convention).clip(0, 1)
        synapse_decay = synapse_decay.clip(0, 1)
    # A gain of 1 that the file has rounded would move a potential off the threshold it lands on.
    input_gain = np.where(np.isclose(input_gain, 1, rtol=1e-6, atol=0), 1, input_gain)
    spikes = layer.node.kind in NEURONS
    threshold = layer.parameter("v_threshold") if spikes else zeros + np.inf
    reset = layer.parameter("v_reset", 0)
    start = {"norse": rest, "spikingjelly": reset}.get(convention.framework, zeros)
    return LayerDynamics(
        layer=layer,
        # snnTorch holds a trained decay between 0 and 1 as it runs, but exports it as it is.
        leak=leak.clip(0, 1),
        synapse_decay=synapse_decay,
        input_gain=input_gain,
        carried=carried,
        rest=rest,
        threshold=threshold,
        reset=reset,
        rules=rules,
        bias=zeros + np.asarray(rules.bias or 0) / convention.frames,
        start=np.where(start < threshold, start, reset),
        floor=-np.inf if rules.floor is None else rules.floor,
    )


def _membrane_gain(layer: GraphLayer, leak: Floats, convention: Convention) -> Floats:
    """Return how far a current of 1 moves each potential in a frame."""
    r, framework = layer.parameter("r"), convention.framework
    if not membrane_key(layer):
        return r if framework in ("norse", "spyx") else r * convention.frame
    if framework == "rockpool" and layer.node.kind not in NEURONS:  # its LI is a synapse
        return 1 - leak
    if framework in ("rockpool", "spyx") or not convention.norm_input:  # 'r' is no resistance
        return np.ones_like(r)
    return r * leak


def _synapse_gain(layer: GraphLayer, decay: Floats, convention: Convention) -> Floats:
    """Return the current that a steady signal of 1 settles to."""
    gain = layer.parameter("w_in", 1)
    if convention.framework in ("norse", "spyx"):  # a spike adds its weight to the current
        return gain / decay
    if convention.framework == "rockpool":  # the same, but the current then decays at once
        return gain / decay * (1 - decay)
    return gain


def _carried_share(layer: GraphLayer, decay: Floats, convention: Convention) -> Floats:
    """Return the share of a frame's mean current that comes from the current at its start."""
    if convention.euler or convention.framework in ("norse", "rockpool"):
        return 1 - decay
    synapse, membrane = layer.parameter("tau_syn"), layer.parameter("tau_mem") * (1 + 1e-6)
    leak = 1 - portable.exp(-convention.frame / membrane)
    return np.asarray(synapse / (synapse - membrane) * (leak - decay) / leak)


def _decay_per_frame(layer: GraphLayer, key: str, convention: Convention) -> Floats:
    """Return the share by which a state with the time constant `key` decays in one frame."""
    taus = layer.parameter(key)
    if (wrong := taus[taus == 0 if convention.framework == "snntorch" else taus <= 0]).size:
        raise layer.node.error(f"has a '{key}' of {1000 * wrong[0]:g} ms. It must be above 0.")
    steps = convention.frame / taus
    return steps if convention.euler else 1 - portable.exp(-np.minimum(steps, 100))
