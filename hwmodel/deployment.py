"""The deployment: exactly what a real board would be sent. It holds no mismatch."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from somchip.hwmodel import addresses
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, suggest
from somchip.hwmodel.events import Events
from somchip.hwmodel.limits import check_limits
from somchip.hwmodel.records import Bools, Int32s, Ints

#: The gap between the events of a trim train: 1 kHz, which the synapse and membrane smooth out.
TRIM_TICKS = 10


@dataclass(frozen=True, eq=False)
class MapperTable:
    """Rows of source address, target address and probability code. Rows may repeat."""

    source: Ints
    target: Ints
    probability: NDArray[np.uint8]

    def __len__(self) -> int:
        return self.source.size

    def select(self, rows: Bools) -> "MapperTable":
        """Some of the rows."""
        return MapperTable(self.source[rows], self.target[rows], self.probability[rows])


@dataclass(frozen=True, eq=False)
class PlasticSynapses:
    """One plastic projection: per synapse, its source index, target index and address."""

    pre: Ints
    post: Ints
    address: Ints


@dataclass(frozen=True, eq=False)
class Deployment:
    """Biases, mapper table and first states, checked against the board when constructed.

    Attributes:
        board: The kind of board this is for.
        biases: One record per chip in use, from chip 0 on.
        mapper: Every connection that is not hard-wired.
        states: Plastic states, shape (rows of the chips in use, plastic slots); 2**30 is 1.
        inputs: The host addresses of each named input.
        populations: The neuron addresses of each named population. Only these neurons run.
        plastic: The synapses of each named plastic projection.
        trim: Host addresses that carry a steady train. Line k fires when the clock reads k,
            modulo `TRIM_TICKS`. Every backend sends these by itself.
        calibrated_for: The instance whose profile this was compiled with, if any.
    """

    board: Board
    biases: tuple[Biases, ...]
    mapper: MapperTable
    states: Int32s
    inputs: Mapping[str, Ints]
    populations: Mapping[str, Ints]
    plastic: Mapping[str, PlasticSynapses] = field(default_factory=dict)
    trim: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    calibrated_for: int | None = None

    def __post_init__(self) -> None:
        check_limits(self)

    @property
    def chips(self) -> int:
        """How many chips are in use."""
        return len(self.biases)

    @cached_property
    def neurons(self) -> Ints:
        """The addresses of all named neurons, ascending."""
        return np.sort(np.concatenate([np.empty(0, np.int64), *self.populations.values()]))

    @cached_property
    def lines(self) -> Ints:
        """The addresses of all named inputs and of the trim lines, ascending."""
        return np.sort(np.concatenate([self.trim, *self.inputs.values()]))

    @cached_property
    def owners(self) -> Ints:
        """For each row of synapses, the row of the neuron that the multiplexer feeds it to."""
        merges = np.repeat([chip.multiplexer for chip in self.biases], self.board.layout.neurons)
        return np.asarray(np.arange(merges.size) >> merges << merges, np.int64)

    @cached_property
    def named_states(self) -> Ints:
        """Where the named plastic synapses, end to end, are in a flattened array of states."""
        named = [np.empty(0, np.int64), *(synapses.address for synapses in self.plastic.values())]
        return addresses.state_index(self.board, np.concatenate(named))

    def events(self, name: str, ticks: ArrayLike, indices: ArrayLike) -> Events:
        """Input events for members of a named input."""
        if name not in self.inputs:
            raise SomchipError(f"there is no input '{name}'. {suggest(name, self.inputs)}")
        lines, events = self.inputs[name], Events(ticks, indices)
        outside = events.addresses[(events.addresses < 0) | (events.addresses >= lines.size)]
        if outside.size:
            raise SomchipError(
                f"input '{name}' has no index {outside[0]}; they run from 0 to {lines.size - 1}."
            )
        return Events(events.ticks, lines[events.addresses])

    def trim_events(self, start: int, stop: int) -> Events:
        """The trim trains from tick `start` up to tick `stop`."""
        beats = np.arange(start - start % TRIM_TICKS, stop, TRIM_TICKS)
        ticks = beats[:, None] + np.arange(self.trim.size) % TRIM_TICKS
        return Events(ticks.ravel(), np.tile(self.trim, beats.size)).between(start, stop)

    def spikes(self, name: str, events: Events) -> tuple[Ints, Ints]:
        """The ticks and the indices of one named population's spikes among output events."""
        if name not in self.populations:
            raise SomchipError(
                f"there is no population '{name}'. {suggest(name, self.populations)}"
            )
        members = self.populations[name]
        # Addresses from elsewhere find a place too, which the comparison then rules out.
        index = np.zeros(self.neurons.size + 1, np.int64)
        index[np.searchsorted(self.neurons, members)] = np.arange(members.size)
        found = index[np.searchsorted(self.neurons, events.addresses)]
        mine = np.append(members, -1)[found] == events.addresses
        return events.ticks[mine], found[mine]

    def frozen(self) -> "Deployment":
        """The same deployment with learning off on every chip."""
        biases = tuple(
            chip.replace(learning=chip.learning.replace(enabled=False)) for chip in self.biases
        )
        return replace(self, biases=biases)
