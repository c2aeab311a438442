"""Unroll a NIR graph's convolution and pooling nodes into sparse matrices.

This module also repairs graphs whose shapes nir accepts and torch would not. A *side* is one
spatial axis, such as an image's height.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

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
        # 'same' pads until each side of the output is that of the input over the stride.
        padding = [
            max(span - (size - 1) % step, 0) if word == "same" else 0
            for size, span, step in zip(takes[1:], reach, stride, strict=True)
        ]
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
    """Return a parameter such as a stride as a tuple with one whole number for each side."""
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


def nir_shape_readings(graph: Graph) -> Iterator[tuple[Graph, tuple[str, ...]]]:
    """Yield each way to read a graph that torch would refuse, as a changed copy with notes.

    nir 1.0 ignores 'groups' when it counts a convolution's input channels, and 'stride' when the
    padding is 'same'. So such a graph passes its type check. There may be no reading.
    """
    convolutions = [node for node in graph.nodes.values() if node.kind.startswith("Conv")]
    strided = [
        node
        for node in convolutions
        if str(node.fields.get("padding")) == "same" and (node.numbers("stride") != 1).any()
    ]
    readings: list[tuple[Graph, tuple[str, ...]]] = [(graph, ())]
    if strided:
        note = f"{_names(strided)} is read with a stride of 1, since the next node has that shape."
        readings.append((_changed(graph, {node.name: {"stride": 1} for node in strided}), (note,)))
        yield readings[-1]
    if grouped := [node for node in convolutions if _lacks_channels(graph, node)]:
        for reading, notes in readings:
            yield from ((copy, (*notes, note)) for copy, note in _group_readings(reading, grouped))


def _lacks_channels(graph: Graph, node: Node) -> bool:
    """Return whether a convolution has groups, and no feeder that states the channels of all."""
    (groups,) = _whole(node, "groups", 1, default=1)
    needed = groups * math.prod(node.numbers("weight").shape[1:2])
    shapes = [_stated_shape(graph.nodes[name]) for name in graph.feeders[node.name]]
    return groups > 1 and (needed,) not in [s[-1 - WINDOWS[node.kind] :][:1] for s in shapes]


def _stated_shape(node: Node) -> ArrayShape:
    """Return the shape of an Input, or that of a layer's thresholds, or () if there is none."""
    if node.kind == "Input":
        return tuple(map(int, node.numbers("shape").ravel()))
    return tuple(np.shape(node.fields.get("v_threshold", ())))


def _group_readings(graph: Graph, grouped: list[Node]) -> Iterator[tuple[Graph, str]]:
    """Yield up to two readings of grouped convolutions, each with a note that describes it.

    One widens the Inputs. The other gives each group its own part of the kernel.
    """
    wider: dict[str, dict[str, Any]] = {}
    blocks: dict[str, dict[str, Any]] = {}
    for node in grouped:
        kernel, (groups,) = node.numbers("weight"), _whole(node, "groups", 1)
        if kernel.ndim < 3 or len(kernel) % groups:
            return
        for name in graph.feeders[node.name]:
            if graph.nodes[name].kind == "Input":
                sides = _stated_shape(graph.nodes[name])[-WINDOWS[node.kind] :]
                wider[name] = {"shape": np.array([groups * kernel.shape[1], *sides])}
        if not kernel.shape[1] % groups:
            rows = enumerate(np.split(kernel, groups))
            parts = [np.split(row, groups, axis=1)[group] for group, row in rows]
            blocks[node.name] = {"weight": np.concatenate(parts)}
    names = _names(grouped)
    if wider:
        note = f"the Input of {names} is taken to have the channels of all groups, as in torch."
        yield _changed(graph, wider), note
    note = f"the kernel of {names} spans all channels, so each group uses only its own part of it."
    yield _changed(graph, blocks), note


def _changed(graph: Graph, changes: dict[str, dict[str, Any]]) -> Graph:
    """Return a copy of a graph with other values for some fields of some nodes."""
    nodes = {
        name: replace(node, fields={**node.fields, **changes.get(name, {})})
        for name, node in graph.nodes.items()
    }
    return replace(graph, nodes=nodes)


def _names(nodes: list[Node]) -> str:
    """Return the nodes' names in quotes, joined by ``and``, for a note."""
    return " and ".join(f"'{node.name}'" for node in nodes)
