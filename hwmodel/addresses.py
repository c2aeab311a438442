"""Physical addresses on the event bus, in the convention of pyNCS.

Chip k sends on channel k and listens on channel k + ``mapper.channels``. The host's input lines are
numbered on from the end of those. Inside somchip a neuron is also known by its *row*, ``chip *
layout.neurons + neuron``, which counts across the board.

A *slot* is the place of a synapse among those of its neuron.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from somchip.hwmodel.board import Board
from somchip.hwmodel.records import Bools, Ints


def neuron_address(board: Board, row: ArrayLike) -> Ints:
    """Return the address that the neuron in each row sends: ``channel << shift | neuron``."""
    chip, neuron = np.divmod(np.asarray(row, np.int64), board.layout.neurons)
    return np.asarray(chip << board.mapper.shift | neuron)


def neuron_row(board: Board, address: ArrayLike) -> Ints:
    """Return the row of the neuron that sends each address."""
    address, shift = np.asarray(address, np.int64), board.mapper.shift
    return np.asarray((address >> shift) * board.layout.neurons + (address & (1 << shift) - 1))


def synapse_address(board: Board, row: ArrayLike, slot: ArrayLike) -> Ints:
    """Return the address of each synapse: ``channel << shift | reversed(neuron) << 5 | slot``."""
    row, layout = np.asarray(row, np.int64), board.layout
    channel = (row >> layout.neuron_bits) + board.mapper.channels << board.mapper.shift
    wires = _reversed_bits(layout.neuron_bits)[row & layout.neurons - 1] << layout.slot_bits
    return np.asarray(channel | wires | np.asarray(slot, np.int64))


def synapse_position(board: Board, address: ArrayLike) -> tuple[Ints, Ints]:
    """Return the row and the slot of the synapse at each address."""
    address, layout = np.asarray(address, np.int64), board.layout
    neuron = _reversed_bits(layout.neuron_bits)[address >> layout.slot_bits & layout.neurons - 1]
    chip = (address >> board.mapper.shift) - board.mapper.channels
    return chip * layout.neurons + neuron, synapse_slot(board, address)


def synapse_slot(board: Board, address: Ints) -> Ints:
    """Return the slot of the synapse at each address."""
    return address & (1 << board.layout.slot_bits) - 1


def is_plastic(board: Board, address: Ints) -> Bools:
    """Return a mask of the synapse addresses that belong to plastic slots."""
    return np.asarray(synapse_slot(board, address) >= board.layout.fixed)


def state_index(board: Board, address: Ints) -> Ints:
    """Return the index of each plastic synapse in the flattened array of plastic states."""
    row, slot = synapse_position(board, address)
    return row * board.layout.plastic + slot - board.layout.fixed


def host_address(board: Board, line: ArrayLike) -> Ints:
    """Return the address that the host sends on each of its numbered input lines."""
    return (2 * board.mapper.channels << board.mapper.shift) + np.asarray(line, np.int64)


def is_neuron(board: Board, address: Ints, chips: int) -> Bools:
    """Return a mask of the addresses that a neuron on the first `chips` chips sends."""
    chip, neuron = np.divmod(address, 1 << board.mapper.shift)
    return np.asarray((chip >= 0) & (chip < chips) & (neuron < board.layout.neurons))


def is_synapse(board: Board, address: Ints, chips: int) -> Bools:
    """Return a mask of the addresses that reach a synapse on the first `chips` chips."""
    row, slot = synapse_position(board, address)
    exists = (row >= 0) & (row < chips * board.layout.neurons) & (slot < board.layout.slots)
    return np.asarray(exists & (synapse_address(board, row, slot) == address))


@cache
def _reversed_bits(width: int) -> Ints:
    """Return a look-up table that reverses the bits of a number that is `width` bits wide."""
    # The decoder's pins are wired from the lowest bit of the neuron's number down.
    bits = np.arange(width)
    neurons = np.arange(1 << width)[:, None]
    return np.asarray(((neurons >> bits & 1) << bits[::-1]).sum(axis=1), np.int64)
