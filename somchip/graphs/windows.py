"""Convolution and pooling, unrolled into sparse matrices."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from somchip.graphs.file import Node
from somchip.hwmodel.records import Floats
from somchip.mapping.connect import MAX_CONNECTIONS

Shape = tuple[int, ...]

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

    takes: Shape
    gives: Shape
    kernel: Floats
    stride: Shape
    dilation: Shape
    before: Shape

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


def window(node: Node, fed: Shape) -> Window:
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


def _convolution(node: Node, fed: Shape) -> tuple[Floats, Shape]:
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


def _pooling(node: Node, fed: Shape) -> tuple[Floats, Shape]:
    """Return the kernel that does the same as a pooling node, and the shape of its input."""
    if len(fed) < 2:
        raise node.error(f"needs values with a height and a width, but is fed the shape {fed}.")
    size, channels = _whole(node, "kernel_size", 2), math.prod(fed[:-2])
    _check_connections(node, channels * math.prod(size))
    weight = 1 / math.prod(size) if node.kind == "AvgPool2d" else 1.0
    return np.full((channels, 1, *size), weight), (channels, *fed[-2:])


def _whole(node: Node, key: str, sides: int, default: int | None = None, least: int = 1) -> Shape:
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
