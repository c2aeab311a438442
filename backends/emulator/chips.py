"""The chips that a kernel runs, and the parameters of their neurons in its memory."""

from dataclasses import dataclass

import numpy as np

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.bundling import stirred
from somchip.backends.emulator.memory import LANES, cell_of
from somchip.hwmodel import addresses, draws
from somchip.hwmodel.circuits import Circuits
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.fixedpoint import FRACTION_BITS, WHOLE
from somchip.hwmodel.records import Bools, Int32s, Ints


@dataclass(frozen=True, eq=False)
class ChipGroup:
    """Chips that one kernel runs, with the circuits of their whole board.

    `first_neuron` and `first_row` count those of other boards that come before them in the kernel.
    """

    deployment: Deployment
    circuits: Circuits
    chips: range
    first_neuron: int = 0
    first_row: int = 0

    @property
    def rows(self) -> slice:
        """The rows of these chips, as a slice of the board's rows."""
        size = self.deployment.board.layout.neurons
        return slice(self.chips.start * size, self.chips.stop * size)

    @property
    def neurons(self) -> Ints:
        """The addresses of the neurons in use on these chips, ascending."""
        named = self.deployment.neurons
        chip = named >> self.deployment.board.mapper.shift
        return named[(chip >= self.chips.start) & (chip < self.chips.stop)]

    def has_state(self, target: Ints) -> Bools:
        """Return a mask of the synapse addresses that are plastic or depress.

        Those have a state, so they must take their events one at a time.
        """
        board, depth = self.deployment.board, self.circuits.depth
        if not depth.any():
            return addresses.is_plastic(board, target)
        stateful = np.ones(self.circuits.weight.shape, bool)
        stateful[:, : board.layout.inhibitory] = False
        stateful[:, board.layout.inhibitory : board.layout.fixed] = depth > 0
        return stateful[addresses.synapse_position(board, target)]

    def cell_of_row(self, row: Ints) -> Ints:
        """Return the cell, in the kernel's memory, of the neuron in each row."""
        everyone = addresses.neuron_row(self.deployment.board, self.neurons)
        cells = np.zeros(self.rows.stop, np.int64)
        cells[everyone] = cell_of(self.first_neuron + np.arange(everyone.size))
        return cells[row]


def set_parameters(cells: Int32s, group: ChipGroup) -> None:
    """Write the parameters of a group's neurons into the kernel's blocks."""
    circuits = group.circuits
    rows = addresses.neuron_row(group.deployment.board, group.neurons)
    cell = group.cell_of_row(rows)
    for field, values in {
        at.RISE_KEPT: _kept(circuits.rise_rate),
        at.FALL_KEPT: _kept(circuits.fall_rate),
        at.FALL_RATE: circuits.fall_rate,
        at.MEMBRANE_RATE: circuits.membrane_rate,
        at.CALCIUM_KEPT: _kept(circuits.calcium_rate),
        at.CALCIUM_JUMP: circuits.calcium_jump,
        at.ALIVE: circuits.alive,
        at.OHMIC: -circuits.ohmic,  # all bits set, to mask V with
        at.OFFSET: circuits.offset,
        at.THRESHOLD: circuits.threshold,
        at.RESET: circuits.reset,
        at.FLOOR: circuits.floor,
        at.REFRACTORY: circuits.refractory_ticks,
        at.NOISE_GAIN: circuits.noise_gain,
        at.THETA_V: circuits.theta_v,
        at.UP_WINDOW: circuits.up_window,
        at.DOWN_WINDOW: circuits.down_window,
        at.ADAPTATION_KEPT: _kept(circuits.adaptation_rate),
        at.ADAPTATION_JUMP: circuits.adaptation_jump,
    }.items():
        for number, vector in enumerate(np.atleast_2d(values[rows].T)):
            cells[cell + field + number * LANES] = vector
    cells[cell + at.NOISE_KEY] = stirred(draws.key(group.neurons))


def _kept(rate: Int32s) -> Int32s:
    """Return the share of a level that is left after one tick of decay, in units of 2^-32."""
    # With no rate at all, one unit less than all of a level still rounds to all of it.
    kept = (WHOLE - rate.astype(np.int64)) << 32 - FRACTION_BITS
    return np.asarray(np.minimum(kept, 0xFFFFFFFF).astype(np.int32))
