"""A lab bench: every neuron in use, and one host line to each slot number of each chip.

On a bus that queues, one line serves that slot on all chips, in turns, and trains are slower.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from somchip.backends.interface import Backend
from somchip.hwmodel import addresses
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.board import Board
from somchip.hwmodel.contents import MapperTable
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.events import Events
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.records import Floats, Ints
from somchip.mapping.thrift import chip_rate

#: Opens a deployment on the instance that is being calibrated.
Opener = Callable[[Deployment], Backend]

#: The gap between the events of a test train, unless the bus needs longer.
_TRAIN_TICKS = 5
#: The share of the bus's time that trains may take. The rest lets each burst clear.
_MOST_LOAD = 0.8


def train_gap(board: Board, chips: int, slots: int) -> int:
    """The ticks between the events of trains that drive so many slots of every neuron."""
    if not board.mapper.queue:
        return _TRAIN_TICKS
    rate = _MOST_LOAD * chip_rate(board, chips)
    return max(_TRAIN_TICKS, math.ceil(slots * board.layout.neurons / rate))


class Bench:
    """Sets biases, sends trains and times spikes, on all neurons at once."""

    def __init__(self, device: Backend) -> None:
        self._device = device

    @property
    def ticks(self) -> int:
        """The chip time spent so far."""
        return self._device.tick

    def gap(self, slots: int) -> int:
        """The `train_gap` of this bench."""
        deployment = self._device.deployment
        return train_gap(deployment.board, deployment.chips, slots)

    def delays(self, slots: int) -> Floats:
        """The ticks for which each neuron's events wait, shape (neurons, slots driven)."""
        board, chips = self._device.deployment.board, self._device.deployment.chips
        neurons = board.layout.neurons
        ahead = np.arange(chips * neurons)[:, None] % neurons + neurons * np.arange(slots)
        return np.asarray(ahead // (chip_rate(board, chips) if board.mapper.queue else math.inf))

    def set(self, biases: Biases) -> None:
        """Give every chip these biases."""
        deployment = self._device.deployment
        everywhere = (biases.on(deployment.board),) * deployment.chips
        self._device.configure(replace(deployment, biases=everywhere))

    def periods(self, ticks: int, slots: Sequence[int] = (), settle: int = 0) -> Floats:
        """Each neuron's mean ticks between spikes after settling, or infinity if under two."""
        first, last, count = self._listen(ticks + settle, slots, settle)
        # Half a tick is what a threshold crossing waits, on average, to be noticed.
        return np.where(count > 1, (last - first) / np.maximum(count - 1, 1) - 0.5, np.inf)

    def latencies(self, ticks: int, slots: Sequence[int] = ()) -> Floats:
        """The ticks until each neuron's first threshold crossing, or infinity."""
        first, _, count = self._listen(ticks, slots, 0)
        return np.where(count > 0, first + 0.5, np.inf)

    def _listen(self, ticks: int, slots: Sequence[int], settle: int) -> tuple[Ints, Ints, Ints]:
        deployment, start = self._device.deployment, self._device.tick
        by_slot = deployment.lines.reshape(-1, deployment.board.layout.slots)
        lines = by_slot[:, list(slots)].ravel()
        times = np.arange(start, start + ticks, self.gap(len(slots)))
        events = Events(times.repeat(lines.size), np.tile(lines, times.size))
        spikes = self._device.run(events, ticks).spikes.between(start + settle, start + ticks)
        rows = addresses.neuron_row(deployment.board, spikes.addresses)
        first, last = np.full((2, deployment.neurons.size), [[ticks], [0]])
        np.minimum.at(first, rows, spikes.ticks - start)
        np.maximum.at(last, rows, spikes.ticks - start)
        return first, last, np.bincount(rows, minlength=first.size)


@contextmanager
def open_bench(opener: Opener, board: Board, chips: int, biases: Biases) -> Iterator[Bench]:
    """Open the first `chips` chips, with every plastic synapse high."""
    layout = board.layout
    row, slot = np.indices((chips * layout.neurons, layout.slots)).reshape(2, -1)
    if board.mapper.queue:
        order = np.lexsort((row, row % layout.neurons, slot))
        row, slot = row[order], slot[order]
    line = slot if board.mapper.queue else row // layout.neurons * layout.slots + slot
    deployment = Deployment(
        board=board,
        biases=(biases.on(board),) * chips,
        mapper=MapperTable(
            source=addresses.host_address(board, line),
            target=addresses.synapse_address(board, row, slot),
            probability=np.full(row.size, board.mapper.certain, np.uint8),
        ),
        states=np.full((chips * layout.neurons, layout.plastic), WHOLE, np.int32),
        inputs={"slots": addresses.host_address(board, np.unique(line))},
        populations={"all": addresses.neuron_address(board, np.arange(chips * layout.neurons))},
    )
    with opener(deployment) as device:
        yield Bench(device)
