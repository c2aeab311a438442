"""Lists the pairs of neurons that a chip's hard-wired connections join.

These bypass the routing table. Each kind has one weight, a *bias* that the whole chip shares.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from somchip.hwmodel.biases import EXCITATORY, INHIBITORY, Biases
from somchip.hwmodel.board import Layout
from somchip.hwmodel.records import Ints


class Wires(NamedTuple):
    """The hard-wired connections that one bias sets.

    `source` and `target` are neuron numbers on the chip, and `entry` is the bias's index in
    `Wiring.weights`.
    """

    source: Ints
    target: Ints
    entry: int
    synapse_class: int


def hard_wires(layout: Layout, biases: Biases) -> Iterator[Wires]:
    """Yield the hard-wired connections that are on, among neurons that are not merged away."""
    stride = 1 << biases.multiplexer
    for wires in _all_wires(layout, biases) if any(biases.wiring.weights) else ():
        if biases.wiring.weights[wires.entry]:
            live = (wires.source % stride == 0) & (wires.target % stride == 0)
            yield wires._replace(source=wires.source[live], target=wires.target[live])


def _all_wires(layout: Layout, biases: Biases) -> Iterator[Wires]:
    """Yield the wires between neighbours, then to the inhibitory pool, then back from it."""
    array, pool = np.split(np.arange(layout.neurons), [layout.first_pool_neuron])
    reach = len(biases.wiring.neighbours)
    for step in range(1 - reach, reach):
        target = array + step
        joined = biases.wiring.closed | ((target >= 0) & (target < array.size))
        yield Wires(array[joined], target[joined] % array.size, abs(step), EXCITATORY)
    each_neuron, each_of_pool = np.repeat(array, pool.size), np.tile(pool, array.size)
    yield Wires(each_neuron, each_of_pool, reach, EXCITATORY)
    yield Wires(each_of_pool, each_neuron, reach + 1, INHIBITORY)
