"""How the kernel's data lies in memory.

Neurons in use are packed, across chips, into blocks of `LANES`. A block is one vector per field,
so that a tick reads it front to back. A *cell* is the index of a neuron's first field.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from somchip.backends.emulator.lanes import LANES
from somchip.hwmodel.records import Int32s, Ints


def _field(number: int) -> int:
    return number * LANES


# State. A field that has one vector per synapse class takes three places.
VOLTAGE, HOLD, CALCIUM, FIRST_STAGE, SECOND_STAGE = map(_field, (0, 1, 2, 3, 6))
STATE_SIZE = _field(9)
# Parameters.
RISE_RATE, FALL_RATE, MEMBRANE_RATE, CALCIUM_RATE, CALCIUM_JUMP = map(_field, (9, 12, 15, 16, 17))
ALIVE, OHMIC, OFFSET, THRESHOLD, RESET, FLOOR = map(_field, range(18, 24))
REFRACTORY, NOISE_GAIN, NOISE_KEY = map(_field, range(24, 27))
THETA_V, UP_WINDOW, DOWN_WINDOW = map(_field, (27, 28, 30))
BLOCK_SIZE = _field(32)

# A *bundle* is the routes from one source to one vector of cells, with a lane for each cell.
# A fixed one adds SURE, and MAYBE if its draw passes. Empty lanes are all zero.
SURE, MAYBE, CHANCE, KEY = map(_field, range(4))
LOW, SPAN, JUMP_UP, JUMP_DOWN = map(_field, range(4))
BUNDLE_SIZE = _field(4)

# Entries of `State.counters`.
TICK, IN_FLIGHT, SATURATIONS = range(3)

#: A route passes an event when its draw, from 0 to 2^32 - 1, is below its `chance`.
ALWAYS = 1 << 32

FIXED_ROUTE = np.dtype(
    [("chance", "i8"), ("key", "u4"), ("stage", "u4"), ("weight", "i4")], align=True
)
PLASTIC_ROUTE = np.dtype(
    [("chance", "i8"), ("key", "u4"), ("cell", "u4"), ("synapse", "u4")]
    + [(name, "i4") for name in ("low", "high", "theta_state", "drift", "a", "b")],
    align=True,
)


class Bundles(NamedTuple):
    """Bundles ``first[s]`` up to ``first[s + 1]`` are source s's. Each has a cell and its lanes."""

    first: NDArray[np.uint64]
    cell: NDArray[np.uint32]
    lanes: Int32s


class Routes(NamedTuple):
    """Where events go. Sources are the neurons in use, then the host's input lines.

    The routes of source s are ``fixed[first_fixed[s]:first_fixed[s + 1]]``, and likewise plastic.
    Those that have enough company are in bundles instead.
    """

    first_fixed: NDArray[np.uint64]
    fixed: NDArray[np.void]
    first_plastic: NDArray[np.uint64]
    plastic: NDArray[np.void]
    fixed_bundles: Bundles
    plastic_bundles: Bundles


class Image(NamedTuple):
    """All that biases, mismatch and the mapper table decide, for some chips."""

    #: The address of each source of `routes`, ascending. They begin with `neurons`.
    sources: Ints
    neurons: Ints
    #: Blocks with their parameters filled in.
    cells: Int32s
    routes: Routes
    #: Where each plastic state is in `State.states`, shape (rows, plastic slots). The array
    #: begins with a vector for each plastic bundle.
    places: Ints
    #: Per row, for the drift that is still due when states are read.
    theta_state: Int32s
    drift: Int32s
    noisy: bool
    binary: bool


class State(NamedTuple):
    """All that the kernel changes."""

    cells: Int32s
    #: Plastic states, and the tick up to which each one's drift has been applied.
    states: Int32s
    drifted: Ints
    #: The neurons that fired in the last tick.
    in_flight: Ints
    counters: Ints


def cell_of(neuron: Ints) -> Ints:
    """The cells of neurons, given their places among those in use."""
    return neuron // LANES * BLOCK_SIZE + neuron % LANES


def aligned_zeros(size: int) -> Int32s:
    """An array that is placed so that no vector straddles two cache lines."""
    spare = np.zeros(size + LANES, np.int32)
    start = -spare.ctypes.data // spare.itemsize % LANES
    return spare[start : start + size]


def new_cells(neurons: int) -> Int32s:
    """Zeroed blocks for some neurons."""
    return aligned_zeros(-(-neurons // LANES) * BLOCK_SIZE)
