"""What a deployment holds, in the form that is checked against its board."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from somchip.hwmodel import addresses
from somchip.hwmodel.biases import Biases
from somchip.hwmodel.board import Board
from somchip.hwmodel.records import Bools, Floats, Int32s, Ints
from somchip.hwmodel.sources import Sources

#: So many rows stay in the processor's cache while they are worked on.
_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False)
class MapperTable:
    """Rows of source address, target address and probability code. Rows may repeat."""

    source: Ints
    target: Ints
    probability: NDArray[np.uint8]

    @classmethod
    def empty(cls) -> "MapperTable":
        """Return a table with no rows."""
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.uint8))

    def __len__(self) -> int:
        return self.source.size

    def select(self, rows: Bools | slice) -> "MapperTable":
        """Return a table of the rows that a mask or a slice selects."""
        return MapperTable(self.source[rows], self.target[rows], self.probability[rows])

    def pieces(self) -> Iterator["MapperTable"]:
        """Yield the table in consecutive pieces, so that a long table needs little memory."""
        for start in range(0, len(self), _ROWS_AT_ONCE):
            yield self.select(slice(start, start + _ROWS_AT_ONCE))


@dataclass(frozen=True, eq=False)
class PlasticSynapses:
    """One plastic projection: per synapse, its source index, target index and address."""

    pre: Ints
    post: Ints
    address: Ints


@dataclass(frozen=True, eq=False)
class Contents:
    """Biases, mapper table and first states, with the names that lead back to a network.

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
        sources: The spike trains that `somchip.run` makes for some of the named inputs.
        units: For the populations where it is not 1, what a potential of 1 on each neuron is in
            the network's own units.
        stretch: How many ticks of the chip stand for one tick of the network's own time.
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
    sources: Sources = field(default_factory=dict)
    units: Mapping[str, Floats] = field(default_factory=dict)
    stretch: int = 1

    @property
    def chips(self) -> int:
        """How many chips are in use."""
        return len(self.biases)

    def fan_out(self, *, weighted: bool) -> Ints:
        """Return the number of mapper rows from each source to each chip, shape (sources, chips).

        The sources are `neurons`, then `lines`. With `weighted`, each row counts as its probability
        code.
        """
        sources, mapper = np.concatenate([self.neurons, self.lines]), self.board.mapper
        counts = np.zeros(sources.size * self.chips, np.int64)
        for piece in self.mapper.pieces():
            pair = np.searchsorted(sources, piece.source) * self.chips
            pair += (piece.target >> mapper.shift) - mapper.channels
            np.add.at(counts, pair, piece.probability.astype(np.int64) if weighted else 1)
        return counts.reshape(-1, self.chips)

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
        """The index of each named plastic synapse in the flattened `states`, projection by
        projection.
        """
        named = [np.empty(0, np.int64), *(synapses.address for synapses in self.plastic.values())]
        return addresses.state_index(self.board, np.concatenate(named))
