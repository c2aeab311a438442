"""A graph as the chip sees it: what has a state, and one matrix between each two that do."""

import math
from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np
from scipy import sparse

from somchip.graphs.file import Graph, Node
from somchip.graphs.windows import WINDOWS, Shape, window
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.limits import MAX_INPUT_LINES
from somchip.hwmodel.records import Floats

NEURONS = ("LIF", "CubaLIF", "IF")
#: These have a potential and no spikes, so only the host can run them.
INTEGRATORS = ("LI", "CubaLI", "I")
_MATRICES, _SHAPING = ("Linear", "Affine"), ("Flatten", "Identity", "Output")
_WEIGHTS = (*_MATRICES, "Scale", *WINDOWS)
_KINDS = ("Input", *NEURONS, *INTEGRATORS, *_WEIGHTS, *_SHAPING)
_LONGEST_CHAIN = 100

_WAYS_OUT = {
    "Threshold": "Only spikes leave a neuron of the chip. Use LIF, CubaLIF or IF",
    "Delay": "The mapper has no delays. Remove it",
}


class Signal(NamedTuple):
    """A weighted sum of the outputs of inputs and layers, plus a constant.

    `weights` has a matrix of the shape (values, members of the sender) for each sender's name.
    """

    weights: dict[str, sparse.csr_array]
    bias: Floats


class Layer(NamedTuple):
    """A node of neurons or integrators, with its shape and the signal that it receives."""

    node: Node
    shape: Shape
    signal: Signal

    def parameter(self, key: str, default: float | None = None) -> Floats:
        """Return one of the node's parameters, with a value for each neuron."""
        return self.node.each(key, self.shape, default)


class Layers(NamedTuple):
    """A whole graph. Layers come after those that feed them, except around a loop.

    Attributes:
        inputs: The size of each.
        integrators: The layers after the last spikes, which the host runs.
        output: What reaches the first Output node, or else what the last layer puts out.
        read_out: The nodes that lie between the last spikes and that output.
    """

    inputs: dict[str, int]
    spiking: list[Layer]
    integrators: list[Layer]
    output: Signal
    read_out: list[str]

    def heard(self) -> list[str]:
        """Return the names of the senders that the read-out uses, nearest the output first."""
        signals = [self.output, *(layer.signal for layer in reversed(self.integrators))]
        return [sender for signal in signals for sender in signal.weights]


def find_layers(graph: Graph) -> Layers:
    """Return a graph's layers, with all linear nodes between them multiplied into one matrix.

    A node that neither the chip nor a read-out on the host can run is refused.
    """
    for name, node in graph.nodes.items():
        if node.kind not in _KINDS:
            way_out = _WAYS_OUT.get(node.kind, f"Use {', '.join(_KINDS)}")
            raise node.error(f"has no counterpart on the chip. {way_out}.")
        if node.kind == "Input" and graph.feeders[name]:
            raise node.error(f"is fed by '{graph.feeders[name][0]}'. Remove that edge.")
    shapes = _shapes(graph)
    signals = _Signals(graph, shapes)
    layers = _in_order(
        [
            Layer(node, shape, signals.into(node, math.prod(shape)))
            for name, shape in shapes.items()
            if (node := graph.nodes[name]).kind in (*NEURONS, *INTEGRATORS)
        ]
    )
    spiking = [layer for layer in layers if layer.node.kind in NEURONS]
    if not spiking:
        raise SomchipError(f"the graph has no node of neurons: {', '.join(NEURONS)}.")
    for layer in spiking:
        for sender in (graph.nodes[name] for name in layer.signal.weights):
            if sender.kind in INTEGRATORS:
                raise sender.error(
                    f"feeds '{layer.node.name}'. Only spikes leave a neuron of the chip, so it can "
                    "only come last, as a read-out on the host. Use LIF, CubaLIF or IF."
                )
    ends = [node for node in graph.nodes.values() if node.kind == "Output"]
    ends = [node for node in ends if graph.feeders[node.name]] or [layers[-1].node]
    output, *_ = (signals.out_of(node) for node in ends)
    for name, node in graph.nodes.items():
        if node.kind in _WEIGHTS and name not in signals.known:
            raise node.error("reaches no neuron and no Output. Remove it, or connect it.")
    inputs = {n: math.prod(shapes[n]) for n, node in graph.nodes.items() if node.kind == "Input"}
    integrators = [layer for layer in layers if layer.node.kind in INTEGRATORS]
    return Layers(inputs, spiking, integrators, output, _read_out(graph, ends[0]))


def _read_out(graph: Graph, end: Node) -> list[str]:
    """Return the names of the nodes between the last spiking layer and the node `end`."""
    found, waiting = {}, [end]
    while waiting:
        node = waiting.pop()
        if node.kind not in ("Input", *NEURONS) and node.name not in found:
            found[node.name] = node
            waiting += [graph.nodes[name] for name in graph.feeders[node.name]]
    return [name for name in reversed(found) if found[name].kind not in _SHAPING]


def _in_order(layers: list[Layer]) -> list[Layer]:
    """Return the layers with each after its senders.

    A loop starts at the layer that is given first.
    """
    waiting, ordered = {layer.node.name: layer for layer in layers}, []
    while waiting:
        ready = (n for n, each in waiting.items() if waiting.keys() & each.signal.weights <= {n})
        ordered.append(waiting.pop(next(ready, next(iter(waiting)))))
    return ordered


def _shapes(graph: Graph) -> dict[str, Shape]:
    """Return the shape of each node's output.

    Shapes are passed on from the inputs, since some tools leave sizes unstated.
    """
    fed = defaultdict(list)
    for name, feeders in graph.feeders.items():
        for feeder in feeders:
            fed[feeder].append(name)
    shapes: dict[str, Shape] = {}
    ranks = {"Input": 0, **dict.fromkeys((*NEURONS, *INTEGRATORS), 1)}
    starts = sorted(graph.nodes, key=lambda name: ranks.get(graph.nodes[name].kind, 2))
    for start in starts:
        waiting: deque[tuple[str, Shape]] = deque([(start, (1,))])
        while waiting:
            name, given = waiting.popleft()
            if name not in shapes:
                shapes[name] = _shape(graph.nodes[name], given)
                waiting += [(target, shapes[name]) for target in fed[name]]
    return shapes


def _shape(node: Node, fed: Shape) -> Shape:
    """Return the shape of a node's output, given the shape of its input."""
    if node.kind == "Input":
        sides = node.numbers("shape").ravel()
        if (sides < 1).any() or (sides % 1).any() or math.prod(map(int, sides)) > MAX_INPUT_LINES:
            shape = " by ".join(f"{side:g}" for side in sides)
            raise node.error(f"has the shape {shape}; an input has 1 to {MAX_INPUT_LINES:,} lines.")
        return tuple(map(int, sides))
    if node.kind in WINDOWS:
        return window(node, fed).gives
    if node.kind in _MATRICES:
        if (weight := node.numbers("weight")).ndim != 2:
            raise node.error(f"has a 'weight' of shape {weight.shape}. Give it two sides.")
        return weight.shape[:1]
    if node.kind in _SHAPING:
        return (math.prod(fed),) if node.kind == "Flatten" else fed
    key = "scale" if node.kind == "Scale" else "v_threshold" if node.kind in NEURONS else "r"
    own = node.numbers(key).shape
    if math.prod(own) == math.prod(fed):
        return max(fed, own, key=len)
    spreads = all(side in (1, full) for side, full in zip(own[::-1], fed[::-1], strict=False))
    return fed if spreads and math.prod(own) < math.prod(fed) else own


class _Signals:
    """Computes each node's output as a `Signal`, and remembers it in `known`."""

    def __init__(self, graph: Graph, shapes: dict[str, Shape]) -> None:
        self.known: dict[str, Signal] = {}
        self._graph, self._shapes = graph, shapes
        self._open: list[Node] = []

    def into(self, node: Node, size: int) -> Signal:
        """Return the sum of the signals that feed a node. Each must have `size` values."""
        weights: dict[str, sparse.csr_array] = {}
        bias = np.zeros(size)
        for name in self._graph.feeders[node.name]:
            part = self.out_of(self._graph.nodes[name])
            if part.bias.size != size:
                raise node.error(
                    f"takes {counted(size, 'value')}, but '{name}' gives it {part.bias.size:,}."
                )
            bias = bias + part.bias
            for sender, matrix in part.weights.items():
                weights[sender] = weights[sender] + matrix if sender in weights else matrix
        return Signal(weights, bias)

    def out_of(self, node: Node) -> Signal:
        """Return a node's output, as a weighted sum of the graph's inputs and layers."""
        if node.name not in self.known:
            if node in self._open or len(self._open) > _LONGEST_CHAIN:
                raise node.error(
                    f"is in a loop, or a chain of over {_LONGEST_CHAIN} nodes, with no neuron in "
                    "it. The mapper passes an event on only once."
                )
            self._open.append(node)
            self.known[node.name] = self._work_out(node, self._shapes[node.name])
            self._open.pop()
        return self.known[node.name]

    def _work_out(self, node: Node, shape: Shape) -> Signal:
        size = math.prod(shape)
        if node.kind in _SHAPING:
            return self.into(node, size)
        if node.kind not in _WEIGHTS:
            return Signal({node.name: sparse.csr_array(sparse.identity(size))}, np.zeros(size))
        bias = np.zeros(size)
        if node.kind == "Scale":
            matrix = sparse.csr_array(sparse.diags(node.each("scale", shape)))
        elif node.kind in WINDOWS:
            fed = (self._shapes[name] for name in self._graph.feeders[node.name])
            matrix = window(node, max(fed, key=len)).matrix()
            bias = np.repeat(node.each("bias", shape[:1], 0), size // shape[0])
        else:
            matrix = sparse.csr_array(node.numbers("weight"))
            bias = node.each("bias", shape) if node.kind == "Affine" else bias
        signal = self.into(node, matrix.shape[1])
        return Signal(
            {sender: matrix @ before for sender, before in signal.weights.items()},
            matrix @ signal.bias + bias,
        )
