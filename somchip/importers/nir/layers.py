"""Reduce a NIR graph to layers of neurons, with one sparse weight matrix between each two.

The chip has only neurons and weighted connections. So every chain of linear nodes (Linear, Affine,
Scale, convolution, pooling, Flatten) is multiplied out into one matrix and a bias.
"""

import math
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from somchip.hwmodel.deployment import MAX_INPUT_LINES
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.records import Floats
from somchip.importers.nir.graph import Graph, Node
from somchip.mapping.connect import MAX_CONNECTIONS

ArrayShape = tuple[int, ...]

#: The kinds of node that slide a window, and along how many sides.
WINDOWS = {"Conv1d": 1, "Conv2d": 2, "SumPool2d": 2, "AvgPool2d": 2}


@dataclass(frozen=True, eq=False)
class Window:
    """A convolution or pooling over values of the shape (channels, sides...), as in torch.

    Attributes:
        takes: The shape of its input.
        gives: The shape of its output.
        kernel: Shape (channels out, channels in a group, sides...).
        before: How many zeros pad the start of each side.
    """

    takes: ArrayShape
    gives: ArrayShape
    kernel: Floats
    stride: ArrayShape
    dilation: ArrayShape
    before: ArrayShape

    def matrix(self) -> sparse.csr_array:
        """Return it as a sparse matrix, shape (values out, values in), both row-major."""
        out, member, *taps = (axis[:, None] for axis in np.nonzero(self.kernel))
        places = np.indices(self.gives[1:]).reshape(len(taps), 1, -1)
        width = self.kernel.shape[1]
        rows, columns = out, out // (self.gives[0] * width // self.takes[0]) * width + member
        inside = np.ones((out.size, places[0].size), bool)
        for side, (tap, place) in enumerate(zip(taps, places, strict=True)):
            source = place * self.stride[side] + tap * self.dilation[side] - self.before[side]
            inside &= (source >= 0) & (source < self.takes[side + 1])
            rows = rows * self.gives[side + 1] + place
            columns = columns * self.takes[side + 1] + source
        weights = np.broadcast_to(self.kernel[self.kernel != 0][:, None], inside.shape)
        shape = math.prod(self.gives), math.prod(self.takes)
        return sparse.csr_array((weights[inside], (rows[inside], columns[inside])), shape)


def window(node: Node, fed: ArrayShape) -> Window:
    """Return the window of a convolution or pooling node whose input has the shape `fed`."""
    sides = WINDOWS[node.kind]
    kernel, takes = (_convolution if node.kind.startswith("Conv") else _pooling)(node, fed)
    stride, dilation = _whole(node, "stride", sides), _whole(node, "dilation", sides, default=1)
    reach = [gap * (taps - 1) for gap, taps in zip(dilation, kernel.shape[2:], strict=True)]
    if isinstance(word := node.fields.get("padding"), str) and word in ("same", "valid"):
        padding = [each * (word == "same") for each in reach]
    else:
        padding = [2 * each for each in _whole(node, "padding", sides, default=0, least=0)]
    gives = [
        (size + padded - span - 1) // step + 1
        for size, padded, span, step in zip(takes[1:], padding, reach, stride, strict=True)
    ]
    if min(gives) < 1:
        raise node.error(f"has a kernel that is larger than its input, of shape {takes}.")
    _check_connections(node, kernel.size * math.prod(gives))
    before = tuple(each // 2 for each in padding)
    return Window(takes, (len(kernel), *gives), kernel, stride, dilation, before)


def _convolution(node: Node, fed: ArrayShape) -> tuple[Floats, ArrayShape]:
    """Return a convolution's kernel and the shape of its input."""
    kernel, sides = node.numbers("weight"), WINDOWS[node.kind]
    (groups,) = _whole(node, "groups", 1, default=1)
    if kernel.ndim != sides + 2 or len(kernel) % groups:
        raise node.error(
            f"has a 'weight' of shape {kernel.shape}. Give it {sides + 2} sides, the first a "
            f"multiple of 'groups', {groups}."
        )
    channels, stated = groups * kernel.shape[1], node.fields.get("input_shape") is not None
    takes = (channels, *(_whole(node, "input_shape", sides) if stated else fed[-sides:]))
    if len(takes) != sides + 1 or math.prod(takes) != math.prod(fed):
        raise node.error(f"takes values of the shape {takes}, but is fed {fed}.")
    return kernel, takes


def _pooling(node: Node, fed: ArrayShape) -> tuple[Floats, ArrayShape]:
    """Return the kernel that does the same as a pooling node, and the shape of its input."""
    if len(fed) < 2:
        raise node.error(f"needs values with a height and a width, but is fed the shape {fed}.")
    size, channels = _whole(node, "kernel_size", 2), math.prod(fed[:-2])
    _check_connections(node, channels * math.prod(size))
    weight = 1 / math.prod(size) if node.kind == "AvgPool2d" else 1.0
    return np.full((channels, 1, *size), weight), (channels, *fed[-2:])


def _whole(
    node: Node, key: str, sides: int, default: int | None = None, least: int = 1
) -> ArrayShape:
    """Return a parameter that has a whole number for each side, such as a stride."""
    values = node.each(key, (sides,), default)
    if (values % 1).any() or not least <= values.min() <= values.max() <= MAX_CONNECTIONS:
        raise node.error(
            f"has {values.tolist()} in '{key}'. Give whole numbers from {least} to "
            f"{MAX_CONNECTIONS:,}."
        )
    return tuple(map(int, values))


def _check_connections(node: Node, connections: int) -> None:
    if connections > MAX_CONNECTIONS:
        raise node.error(
            f"unrolls into {connections:,} connections; the limit is {MAX_CONNECTIONS:,}. "
            "Use a smaller input, or fewer channels."
        )


NEURONS = ("LIF", "CubaLIF", "IF")
#: These have a potential and no spikes, so only the host can run them.
INTEGRATORS = ("LI", "CubaLI", "I")
_MATRICES, _SHAPING = ("Linear", "Affine"), ("Flatten", "Identity", "Output")
_WEIGHTS = (*_MATRICES, "Scale", *WINDOWS)
_KINDS = ("Input", *NEURONS, *INTEGRATORS, *_WEIGHTS, *_SHAPING)
_LONGEST_CHAIN = 100

_REMEDIES = {
    "Threshold": "Only spikes leave a neuron of the chip. Use LIF, CubaLIF or IF",
    "Delay": "The mapper has no delays. Remove it",
}


class Signal(NamedTuple):
    """A weighted sum of the outputs of inputs and layers, plus a constant.

    `weights` has a matrix of the shape (values, members of the sender) for each sender's name.
    """

    weights: dict[str, sparse.csr_array]
    bias: Floats


class GraphLayer(NamedTuple):
    """A node of neurons or integrators, with its shape and the signal that it receives."""

    node: Node
    shape: ArrayShape
    signal: Signal

    def parameter(self, key: str, default: float | None = None) -> Floats:
        """Return one of the node's parameters, with a value for each neuron."""
        return self.node.each(key, self.shape, default)


class GraphLayers(NamedTuple):
    """A whole graph. Layers come after those that feed them, except around a loop.

    Attributes:
        inputs: The size of each.
        integrators: The layers after the last spikes, which the host runs.
        output: What reaches the first Output node, or else what the last layer puts out.
        read_out: The nodes that lie between the last spikes and that output.
    """

    inputs: dict[str, int]
    spiking: list[GraphLayer]
    integrators: list[GraphLayer]
    output: Signal
    read_out: list[str]

    def heard(self) -> list[str]:
        """Return the names of the senders that the read-out uses, nearest the output first."""
        signals = [self.output, *(layer.signal for layer in reversed(self.integrators))]
        return [sender for signal in signals for sender in signal.weights]


def find_layers(graph: Graph) -> GraphLayers:
    """Return a graph's layers, with all linear nodes between them multiplied into one matrix.

    A node that neither the chip nor a read-out on the host can run is refused.
    """
    for name, node in graph.nodes.items():
        if node.kind not in _KINDS:
            way_out = _REMEDIES.get(node.kind, f"Use {', '.join(_KINDS)}")
            raise node.error(f"has no counterpart on the chip. {way_out}.")
        if node.kind == "Input" and graph.feeders[name]:
            raise node.error(f"is fed by '{graph.feeders[name][0]}'. Remove that edge.")
    shapes = _shapes(graph)
    signals = _Signals(graph, shapes)
    layers = _in_order(
        [
            GraphLayer(node, shape, signals.into(node, math.prod(shape)))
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
    return GraphLayers(inputs, spiking, integrators, output, _read_out(graph, ends[0]))


def _read_out(graph: Graph, end: Node) -> list[str]:
    """Return the names of the nodes between the last spiking layer and the node `end`."""
    found, waiting = {}, [end]
    while waiting:
        node = waiting.pop()
        if node.kind not in ("Input", *NEURONS) and node.name not in found:
            found[node.name] = node
            waiting += [graph.nodes[name] for name in graph.feeders[node.name]]
    return [name for name in reversed(found) if found[name].kind not in _SHAPING]


def _in_order(layers: list[GraphLayer]) -> list[GraphLayer]:
    """Return the layers with each after its senders.

    A loop starts at the layer that is given first.
    """
    waiting, ordered = {layer.node.name: layer for layer in layers}, []
    while waiting:
        ready = (n for n, each in waiting.items() if waiting.keys() & each.signal.weights <= {n})
        ordered.append(waiting.pop(next(ready, next(iter(waiting)))))
    return ordered


def _shapes(graph: Graph) -> dict[str, ArrayShape]:
    """Return the shape of each node's output.

    Shapes are passed on from the inputs, since some tools leave sizes unstated.
    """
    fed = defaultdict(list)
    for name, feeders in graph.feeders.items():
        for feeder in feeders:
            fed[feeder].append(name)
    shapes: dict[str, ArrayShape] = {}
    ranks = {"Input": 0, **dict.fromkeys((*NEURONS, *INTEGRATORS), 1)}
    starts = sorted(graph.nodes, key=lambda name: ranks.get(graph.nodes[name].kind, 2))
    for start in starts:
        waiting: deque[tuple[str, ArrayShape]] = deque([(start, (1,))])
        while waiting:
            name, given = waiting.popleft()
            if name not in shapes:
                shapes[name] = _shape(graph.nodes[name], given)
                waiting += [(target, shapes[name]) for target in fed[name]]
    return shapes


def _shape(node: Node, fed: ArrayShape) -> ArrayShape:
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

    def __init__(self, graph: Graph, shapes: dict[str, ArrayShape]) -> None:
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

    def _work_out(self, node: Node, shape: ArrayShape) -> Signal:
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
