"""Reduce a NIR graph to layers of neurons, with one sparse weight matrix between each two.

The chip has only neurons and weighted connections. So every chain of linear nodes (Linear, Affine,
Scale, convolution, pooling, Flatten) is multiplied out into one matrix and a bias.
"""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from somchip.hwmodel.deployment import MAX_INPUT_LINES
from somchip.hwmodel.errors import SomchipError, counted, suggest
from somchip.hwmodel.records import Floats
from somchip.importers.nir.graph import Graph, Node, fed_by
from somchip.importers.nir.windows import WINDOWS, ArrayShape, nir_shape_readings, window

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
    """A node of neurons or integrators, with its shape and the signal that it receives.

    `late` names the senders that close a loop, whose spikes it receives one frame later.
    """

    node: Node
    shape: ArrayShape
    signal: Signal
    late: frozenset[str] = frozenset()

    def parameter(self, key: str, default: float | None = None) -> Floats:
        """Return one of the node's parameters, with a value for each neuron."""
        return self.node.each(key, self.shape, default)


class GraphOutput(NamedTuple):
    """An Output node, or a layer that stands for one.

    Attributes:
        read_out: The nodes that lie between the last spikes and this output.
        depth: The most layers on a way to it from an input, without going round a loop. A read-out
            counts as half a layer.
    """

    name: str
    signal: Signal
    read_out: list[str]
    depth: float


@dataclass(frozen=True, eq=False)
class GraphLayers:
    """A whole graph. Layers come after those that feed them, except around a loop.

    Attributes:
        input_shapes: The shape of each input, in the order of the samples' columns.
        integrators: The layers after the last spikes, which the host runs.
        outputs: The outputs, the deepest first. The first one gives the scores.
        notes: How shapes that do not fit together were read.
    """

    input_shapes: dict[str, ArrayShape]
    spiking: list[GraphLayer]
    integrators: list[GraphLayer]
    outputs: list[GraphOutput]
    notes: tuple[str, ...] = ()

    @property
    def inputs(self) -> dict[str, int]:
        """The number of lines of each input."""
        return {name: math.prod(shape) for name, shape in self.input_shapes.items()}

    @property
    def output_population(self) -> str:
        """The name of the spiking layer that is nearest to the output."""
        signals = [self.outputs[0].signal, *(each.signal for each in reversed(self.integrators))]
        names = [layer.node.name for layer in self.spiking]
        senders = (sender for signal in signals for sender in signal.weights if sender in names)
        return next(senders, names[-1])

    def with_output(self, name: str) -> "GraphLayers":
        """Return these layers with one output, given by the name of an Output node or a layer."""
        known = {
            each.node.name: GraphOutput(each.node.name, _spikes_of(each.node, each.shape), [], 0)
            for each in (*self.spiking, *self.integrators)
        }
        for output in reversed(self.outputs):  # a layer's name means the Output that it feeds
            layers = [sender for sender in output.signal.weights if sender in known]
            known |= dict.fromkeys((*layers, output.name), output)
        if name not in known:
            raise SomchipError(
                f"output: the graph has no Output or layer '{name}'. {suggest(name, known)}"
            )
        return replace(self, outputs=[known[name]])

    def with_inputs(self, order: Sequence[str]) -> "GraphLayers":
        """Return these layers with the inputs in another order."""
        if sorted(order) != sorted(self.input_shapes):
            names = ",".join(self.input_shapes)
            raise SomchipError(f"input_order: name each of the graph's Inputs once, as in {names}.")
        return replace(self, input_shapes={name: self.input_shapes[name] for name in order})


def find_layers(graph: Graph, lines: int | None = None) -> GraphLayers:
    """Return a graph's layers, with all linear nodes between them multiplied into one matrix.

    A node that neither the chip nor a read-out on the host can run is refused. Where the shapes can
    be read in several ways, one is preferred that has so many input `lines`.
    """
    try:
        return _find_layers(graph)
    except SomchipError:
        found = []
        for other, notes in nir_shape_readings(graph):
            with suppress(SomchipError):
                found.append(replace(_find_layers(other), notes=notes))
        if not found:
            raise
    return max(found, key=lambda layers: sum(layers.inputs.values()) == lines)


def _find_layers(graph: Graph) -> GraphLayers:
    """Return a graph's layers with its shapes taken as they stand, trying no other reading."""
    for name, node in graph.nodes.items():
        if node.kind not in _KINDS:
            way_out = _REMEDIES.get(node.kind, f"Use {', '.join(_KINDS)}")
            raise node.error(f"has no counterpart on the chip. {way_out}.")
        if node.kind == "Input" and graph.feeders[name]:
            raise node.error(f"is fed by '{graph.feeders[name][0]}'. Remove that edge.")
    shapes = _shapes(graph)
    signals = _Signals(graph, shapes)
    layers = [
        GraphLayer(node, shape, signals.into(node, math.prod(shape)))
        for name, shape in shapes.items()
        if (node := graph.nodes[name]).kind in (*NEURONS, *INTEGRATORS)
    ]
    ends = [n for n in graph.nodes.values() if n.kind == "Output" and graph.feeders[n.name]]
    layers = _in_order(layers, [name for end in ends for name in signals.out_of(end).weights])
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
    depths: dict[str, int] = {}
    for layer in layers:
        depths[layer.node.name] = 1 + _deepest(layer.signal.weights.keys() - layer.late, depths)
    outputs = []
    for end in ends or [layers[-1].node]:
        signal, read_out = signals.out_of(end), _read_out(graph, end)
        depth = _deepest(signal.weights, depths) + bool(read_out) / 2
        outputs.append(GraphOutput(end.name, signal, read_out, depth))
    for name, node in graph.nodes.items():
        if node.kind in _WEIGHTS and name not in signals.known:
            raise node.error("reaches no neuron and no Output. Remove it, or connect it.")
    inputs = {name: shapes[name] for name in sorted(shapes) if graph.nodes[name].kind == "Input"}
    integrators = [layer for layer in layers if layer.node.kind in INTEGRATORS]
    return GraphLayers(inputs, spiking, integrators, sorted(outputs, key=lambda each: -each.depth))


def listed_layers(graph: Graph, layers: GraphLayers) -> list[str]:
    """Return the names of the spiking layers in the order in which a tuned file's `gains` count.

    Senders come first. Layers side by side follow the order in which the graph lists its nodes.
    """
    nodes = {name: graph.nodes[name] for name in graph.listed}
    as_listed = Graph(nodes, {name: graph.feeders[name] for name in nodes}, graph.metadata)
    senders = {each.node.name: set(each.signal.weights) for each in layers.spiking}
    fed = fed_by(as_listed)
    reached: dict[str, None] = {}
    for start in sorted(nodes, key=lambda name: (nodes[name].kind != "Input", name not in senders)):
        queue = deque([start])
        while queue:
            if (name := queue.popleft()) not in reached:
                reached[name] = None
                queue += fed[name]
    left, ordered = [name for name in reached if name in senders], []
    while left:
        ordered.append(next((n for n in left if senders[n].intersection(left) <= {n}), left[0]))
        left.remove(ordered[-1])
    return ordered


def _deepest(senders: Iterable[str], depths: Mapping[str, int]) -> int:
    """Return the greatest depth among the senders, or 0 if none has one."""
    return max((depths.get(name, 0) for name in senders), default=0)


def _spikes_of(node: Node, shape: ArrayShape) -> Signal:
    """Return the signal that is just the output of an input or a layer."""
    size = math.prod(shape)
    return Signal({node.name: sparse.csr_array(sparse.identity(size))}, np.zeros(size))


def _read_out(graph: Graph, end: Node) -> list[str]:
    """Return the names of the nodes between the last spiking layer and the node `end`.

    Nodes that only reshape are left out, so the list is empty if the output is just spikes.
    """
    found, waiting = {}, [end]
    while waiting:
        node = waiting.pop()
        if node.kind not in ("Input", *NEURONS) and node.name not in found:
            found[node.name] = node
            waiting += [graph.nodes[name] for name in graph.feeders[node.name]]
    return [name for name in reversed(found) if found[name].kind not in _SHAPING]


def _in_order(layers: list[GraphLayer], last: list[str]) -> list[GraphLayer]:
    """Return the layers with each after its senders, and with the senders that close loops marked.

    Within a loop, a layer is the earlier the nearer it is to the inputs and the further from the
    layers in `last`. Layers of a loop that tie in this both receive each other a frame late.
    """
    by_name = {layer.node.name: layer for layer in layers}
    senders = {n: [s for s in each.signal.weights if s in by_name] for n, each in by_name.items()}
    receivers: dict[str, list[str]] = {name: [] for name in by_name}
    for name, own in senders.items():
        for sender in own:
            receivers[sender].append(name)
    first = [n for n, each in by_name.items() if len(each.signal.weights) > len(senders[n])]
    from_inputs, to_outputs = _distances(first, receivers), _distances(last, senders)
    rank = {name: (from_inputs[name] - to_outputs[name], -to_outputs[name]) for name in by_name}
    loop = _loops(senders)
    late = {
        name: frozenset(s for s in senders[name] if loop[s] == loop[name] and rank[s] >= rank[name])
        for name in by_name
    }
    ordered: dict[str, GraphLayer] = {}
    while by_name:
        name = next(n for n in by_name if all(s in ordered or s in late[n] for s in senders[n]))
        ordered[name] = by_name.pop(name)._replace(late=late[name])
    return list(ordered.values())


def _distances(starts: list[str], neighbours: Mapping[str, list[str]]) -> dict[str, int]:
    """Return the fewest edges from any of `starts` to each layer.

    A layer that cannot be reached gets the number of layers, which is further than any other.
    """
    found = {name: 0 for name in starts if name in neighbours}
    waiting = deque(found)
    while waiting:
        name = waiting.popleft()
        further = [each for each in neighbours[name] if each not in found]
        found |= dict.fromkeys(further, found[name] + 1)
        waiting += further
    return {name: found.get(name, len(neighbours)) for name in neighbours}


def _loops(senders: Mapping[str, list[str]]) -> dict[str, int]:
    """Return a number for each layer, which is the same for layers that lie on a loop together."""
    index = {name: number for number, name in enumerate(senders)}
    edges = [(index[sender], index[name]) for name in senders for sender in senders[name]]
    ends = np.array(edges, np.int32).reshape(-1, 2).T
    matrix = sparse.csr_matrix((np.ones(len(edges)), tuple(ends)), (len(index) + 1,) * 2)
    return dict(zip(index, connected_components(matrix, connection="strong")[1], strict=False))


def _shapes(graph: Graph) -> dict[str, ArrayShape]:
    """Return the shape of each node's output.

    Shapes are passed on from the inputs, since some tools leave sizes unstated.
    """
    fed = fed_by(graph)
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
        return _flattened(node, fed) if node.kind == "Flatten" else fed
    key = "scale" if node.kind == "Scale" else "v_threshold" if node.kind in NEURONS else "r"
    own = node.numbers(key).shape
    if math.prod(own) == math.prod(fed):
        return max(fed, own, key=len)
    spreads = all(side in (1, full) for side, full in zip(own[::-1], fed[::-1], strict=False))
    return fed if spreads and math.prod(own) < math.prod(fed) else own


def _flattened(node: Node, fed: ArrayShape) -> ArrayShape:
    """Return a shape with the sides from a Flatten's 'start_dim' to its 'end_dim' merged."""
    stated = np.ravel(node.fields.get("input_type", ()))
    if stated.dtype.kind in "iu" and math.prod(stated.tolist()) == math.prod(fed):
        fed = tuple(stated.tolist())
    first, last = (
        int(np.clip(side + len(fed) * (side < 0), 0, len(fed) - 1))
        for side in (node.each("start_dim", (1,), 1)[0], node.each("end_dim", (1,), -1)[0])
    )
    if first > last:
        raise node.error(f"has its 'start_dim' after its 'end_dim', for the shape {fed}.")
    return (*fed[:first], math.prod(fed[first : last + 1]), *fed[last + 1 :])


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
        """Return a node's output as a weighted sum of the outputs of inputs and layers."""
        size = math.prod(shape)
        if node.kind in _SHAPING:
            return self.into(node, size)
        if node.kind not in _WEIGHTS:
            return _spikes_of(node, shape)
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
