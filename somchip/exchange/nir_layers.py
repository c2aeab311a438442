"""A graph as the chip sees it: what spikes, and one matrix between each two that do."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from somchip.exchange.nir_file import Graph, Node
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.limits import MAX_INPUT_LINES
from somchip.hwmodel.records import Floats

NEURONS = ("LIF", "CubaLIF", "IF")
_MATRICES, _SHAPING = ("Linear", "Affine"), ("Flatten", "Identity", "Output")
_KINDS = ("Input", *NEURONS, *_MATRICES, "Scale", *_SHAPING)
_LONGEST_CHAIN = 100

_NO_SPIKES = "Only spikes leave a neuron of the chip. Use LIF, CubaLIF or IF"
_UNROLL = "Write it as a Linear node"
_WAYS_OUT = {
    **dict.fromkeys(("LI", "CubaLI", "I", "Threshold"), _NO_SPIKES),
    **dict.fromkeys(("Conv1d", "Conv2d", "SumPool2d", "AvgPool2d"), _UNROLL),
    "Delay": "The mapper has no delays. Remove it",
}


class Signal(NamedTuple):
    """A weighted sum of spikes, plus a constant. Each matrix is sparse, (values, senders)."""

    weights: dict[str, sparse.csr_array]
    bias: Floats


class Layer(NamedTuple):
    """A node of neurons, and all that reaches it."""

    node: Node
    signal: Signal


def find_layers(graph: Graph) -> tuple[dict[str, int], list[Layer]]:
    """The size of each input, and the layers. What the chip has no part for is refused."""
    for node in graph.nodes.values():
        if node.kind not in _KINDS:
            way_out = _WAYS_OUT.get(node.kind, f"Use {', '.join(_KINDS)}")
            raise node.error(f"has no counterpart on the chip. {way_out}.")
    graph = replace(graph, nodes={name: _sized(graph, node) for name, node in graph.nodes.items()})
    signals, inputs, layers = _Signals(graph), {}, []
    for name, node in graph.nodes.items():
        if node.kind == "Input":
            if graph.feeders[name]:
                raise node.error(f"is fed by '{graph.feeders[name][0]}'. Remove that edge.")
            inputs[name] = _size(node)
        elif node.kind in NEURONS:
            layers.append(Layer(node, signals.into(node, _size(node))))
    if not layers:
        raise SomchipError(f"the graph has no node of neurons: {', '.join(NEURONS)}.")
    for name, node in graph.nodes.items():
        if node.kind in (*_MATRICES, "Scale") and name not in signals.known:
            raise node.error(
                "reaches no neuron, and only spikes leave the chip. "
                "Remove it, and apply it to the recorded spikes."
            )
    return inputs, layers


def _sized(graph: Graph, node: Node) -> Node:
    """Some tools write one number for a whole layer. The matrix before it then gives its size."""
    if node.kind not in NEURONS or (threshold := node.numbers("v_threshold")).ndim:
        return node
    before = (graph.nodes[name] for name in graph.feeders[node.name])
    sides = [each.numbers("weight").shape[:1] for each in before if each.kind in _MATRICES]
    thresholds = np.full(max(sides, default=()), threshold)
    return replace(node, fields={**node.fields, "v_threshold": thresholds})


def _size(node: Node) -> int:
    if node.kind != "Input":
        return node.numbers("v_threshold").size
    sides = node.numbers("shape").ravel()
    size = math.prod(map(int, sides))
    if (sides < 1).any() or (sides % 1).any() or size > MAX_INPUT_LINES:
        shape = " by ".join(f"{side:g}" for side in sides)
        raise node.error(f"has the shape {shape}; an input has 1 to {MAX_INPUT_LINES:,} lines.")
    return size


class _Signals:
    """Works out what each node puts out, once."""

    def __init__(self, graph: Graph) -> None:
        self.known: dict[str, Signal] = {}
        self._graph = graph
        self._open: list[Node] = []

    def into(self, node: Node, size: int | None) -> Signal:
        """The sum of a node's feeders, which must have `size` values if that is given."""
        parts = {name: self._out_of(self._graph.nodes[name]) for name in self._feeders(node, size)}
        size = size or next(iter(parts.values())).bias.size
        weights: dict[str, sparse.csr_array] = {}
        for name, part in parts.items():
            if part.bias.size != size:
                raise node.error(
                    f"takes {counted(size, 'value')}, but '{name}' gives it {part.bias.size:,}."
                )
            for sender, matrix in part.weights.items():
                weights[sender] = weights[sender] + matrix if sender in weights else matrix
        return Signal(weights, sum((part.bias for part in parts.values()), np.zeros(size)))

    def _feeders(self, node: Node, size: int | None) -> list[str]:
        if not (self._graph.feeders[node.name] or size):
            raise node.error("is fed by nothing. Remove it.")
        return self._graph.feeders[node.name]

    def _out_of(self, node: Node) -> Signal:
        if node.name not in self.known:
            if node in self._open or len(self._open) > _LONGEST_CHAIN:
                raise node.error(
                    f"is in a loop, or a chain of over {_LONGEST_CHAIN} nodes, with no neuron in "
                    "it. The mapper passes an event on only once."
                )
            self._open.append(node)
            self.known[node.name] = self._work_out(node)
            self._open.pop()
        return self.known[node.name]

    def _work_out(self, node: Node) -> Signal:
        if node.kind in ("Input", *NEURONS):
            size = _size(node)
            return Signal({node.name: sparse.csr_array(sparse.identity(size))}, np.zeros(size))
        if node.kind in _SHAPING:
            return self.into(node, None)
        if node.kind == "Scale":
            matrix = sparse.csr_array(sparse.diags(node.numbers("scale").ravel()))
        elif (weight := node.numbers("weight")).ndim == 2:
            matrix = sparse.csr_array(weight)
        else:
            raise node.error(f"has a 'weight' of shape {weight.shape}. Give it two sides.")
        signal = self.into(node, matrix.shape[1])
        bias = each(node, "bias", matrix.shape[0]) if node.kind == "Affine" else 0
        return Signal(
            {sender: matrix @ before for sender, before in signal.weights.items()},
            matrix @ signal.bias + bias,
        )


def each(node: Node, key: str, size: int, default: float | None = None) -> Floats:
    """A parameter for each of `size` values. One number stands for all."""
    values = node.numbers(key, default).ravel()
    if values.size not in (1, size):
        raise node.error(f"has {counted(values.size, 'number')} in '{key}', but needs {size:,}.")
    return np.broadcast_to(values, size)
