"""A lab bench: every neuron in use, and one host line to each slot number of each chip."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from somchip.backends.interface import Backend
from somchip.hwmodel import addresses
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment, MapperTable
from somchip.hwmodel.events import Events
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.records import Floats, Ints

#: Opens a deployment on the instance that is being calibrated.
Opener = Callable[[Deployment], Backend]

#: The gap between the events of a test train.
TRAIN_TICKS = 5


class Bench:
    """Sets biases, sends trains and times spikes, on all neurons at once."""

    def __init__(self, device: Backend) -> None:
        self._device = device

    @property
    def ticks(self) -> int:
        """The chip time spent so far."""
        return self._device.tick

    def set(self, biases: Biases) -> None:
        """Give every chip these biases."""
        deployment = self._device.deployment
        self._device.configure(replace(deployment, biases=(biases,) * deployment.chips))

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
        lines = deployment.lines.reshape(deployment.chips, -1)[:, list(slots)].ravel()
        times = np.arange(start, start + ticks, TRAIN_TICKS)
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
    deployment = Deployment(
        board=board,
        biases=(biases,) * chips,
        mapper=MapperTable(
            source=addresses.host_address(board, row // layout.neurons * layout.slots + slot),
            target=addresses.synapse_address(board, row, slot),
            probability=np.full(row.size, board.mapper.certain, np.uint8),
        ),
        states=np.full((chips * layout.neurons, layout.plastic), WHOLE, np.int32),
        inputs={"slots": addresses.host_address(board, np.arange(chips * layout.slots))},
        populations={"all": addresses.neuron_address(board, np.arange(chips * layout.neurons))},
    )
    with opener(deployment) as device:
        yield Bench(device)
