"""The layout of the kernel's data in memory.

The *kernel* is the compiled loop that simulates the chips. A *mapper row* is an entry of the
routing table, from one source to one synapse.

Neurons in use are packed, across chips, into blocks of `LANES`. A block is one vector per field, so
that a tick reads it front to back. A *cell* is the index of a neuron's first field. A *route* is a
mapper row or a hard wire in the form that the kernel delivers events along.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from somchip.hwmodel.records import Bools, Floats, Int32s, Ints

LANES = 16


def _field(number: int) -> int:
    """Return the offset of a field within a block."""
    return number * LANES


# State. A field that has one vector per synapse class takes three places.
VOLTAGE, HOLD, CALCIUM, FIRST_STAGE, SECOND_STAGE, ADAPTATION = map(_field, (0, 1, 2, 3, 6, 9))
STATE_SIZE = _field(10)
# Parameters.
# A field named KEPT is 1 less a rate, in units of 2^-32.
RISE_KEPT, FALL_KEPT, FALL_RATE = map(_field, (10, 13, 16))
MEMBRANE_RATE, CALCIUM_KEPT, ALIVE, OHMIC, OFFSET, THRESHOLD, FLOOR = map(_field, range(19, 26))
RESET, REFRACTORY, CALCIUM_JUMP, NOISE_GAIN, NOISE_KEY = map(_field, range(26, 31))
THETA_V, UP_WINDOW, DOWN_WINDOW = map(_field, (31, 32, 34))
ADAPTATION_KEPT, ADAPTATION_JUMP = map(_field, (36, 37))
# Scratch: what one pass over the blocks hands to the next.
HANDED = _field(38)
# An odd number of vectors, so that one field of many blocks spreads over all of the cache's sets.
BLOCK_SIZE = _field(39)

# A *bundle* is the routes from one source to one vector of cells, with a lane for each cell.
# A fixed one has its keys stirred, and the top bit of its chances flipped for a signed comparison.
KEY, CHANCE, FIXED_BUNDLE_SIZE = map(_field, range(3))
LOW, SPAN, JUMP_UP, JUMP_DOWN, PLASTIC_BUNDLE_SIZE = map(_field, range(5))
#: A bundle's first cell. A fixed one adds the weights at `sure`, and those at `maybe` that pass.
BUNDLE_HEAD = np.dtype([("cell", "u4"), ("sure", "u4"), ("maybe", "u4")])
#: The place of a vector of zeros among the weights.
NO_WEIGHTS = 0

#: Two threads can each take a *half* of the blocks.
HALVES = 2
#: The `half` of a thread that runs alone.
BOTH = -1
# Their *mail* begins with what the host writes. Then come a thread's boxes for even and odd ticks.
GIVEN_UP, PATIENCE, BOXES = 0, 1, 16
STAMP, NEWS, COUNT, NEURONS = range(4)
_LINE = 16  # words; no two boxes share a cache line

# Entries of `KernelState.counters`.
TICK, IN_FLIGHT, SATURATIONS = range(3)

#: A route passes an event when its draw, from 0 to 2^32 - 1, is below its `chance`.
ALWAYS = 1 << 32
TOP_BIT = 1 << 31

FIXED_ROUTE = np.dtype(
    [("chance", "i8"), ("key", "u4"), ("stage", "u4"), ("weight", "i4")], align=True
)
#: A depressing synapse has a state too, so it takes this kind of route, with a `depth` above 0.
#: Its `synapse` indexes `KernelState.depressed`, `high` is its weight, `drift` its recovery rate.
PLASTIC_ROUTE = np.dtype(
    [("chance", "i8"), ("key", "u4"), ("cell", "u4"), ("synapse", "u4")]
    + [(name, "i4") for name in ("low", "high", "theta_state", "drift", "a", "b", "depth")],
    align=True,
)
#: How much of a depressing synapse was used up by its last event, and when that was.
DEPRESSED = np.dtype([("spent", "i8"), ("tick", "i8")])
#: A row behind a queue. The `stage` of a plastic one is its place among the plastic routes.
#: So many `copies` of it, itself included, follow on end and can be sent as one.
ORDERED_ROW = np.dtype(
    [("chance", "i8"), ("chip", "u2"), ("plastic", "?"), ("copies", "u1")]
    + [(name, "u4") for name in ("key", "stage")]
    + [("weight", "i4")],
    align=True,
)
#: An event in the queue: when it came, and the key of its draws.
WAITING = np.dtype([("source", "i8"), ("tick", "i8"), ("key", "u8")])
# Entries of `Queue.counters`: where the events are, how far the first has got, and the counts.
HEAD, LENGTH, ROWS_DONE, DELIVERED, DROPPED, LOGGED = range(6)
NOT_LOOKED_UP = -1


class Bundles(NamedTuple):
    """Bundles ``first[p]`` up to ``first[p + 1]`` are path p's. Each has a head and its lanes."""

    first: NDArray[np.uint64]
    heads: NDArray[np.void]
    lanes: Int32s


class Routes(NamedTuple):
    """The kernel's connections. Sources are the neurons in use, then the host's input lines.

    The *path* ``HALVES * s + h`` leads from source s to half h. The routes of path p are
    ``fixed[first_fixed[p]:first_fixed[p + 1]]``, and likewise plastic. Where several reach one
    vector of cells, they are in bundles instead.
    """

    first_fixed: NDArray[np.uint64]
    fixed: NDArray[np.void]
    first_plastic: NDArray[np.uint64]
    plastic: NDArray[np.void]
    fixed_bundles: Bundles
    plastic_bundles: Bundles
    #: Vectors that fixed bundles share, since a large map waits for memory more than it computes.
    weights: Int32s


class OrderedTable(NamedTuple):
    """The table of a mapper with a queue. Source s has ``rows[first[s]:first[s + 1]]``.

    Those are cut into *legs* of ``2**leg_bits`` rows, which are numbered on from ``first_leg[s]``.

    `plastic` holds the routes of the rows whose synapse has a state, and `binary` says whether
    efficacy is binary. `depth` is how many events the queue holds, and `chips` how many are in use.
    """

    first: Ints
    rows: NDArray[np.void]
    plastic: NDArray[np.void]
    binary: bool
    leg_bits: int
    first_leg: Ints
    #: Per leg, fixed bundles that only count: `cell` is a chip, `sure` a number of certain rows,
    #: and `maybe` whether there are others.
    tallies: Bundles
    depth: int
    chips: int
    #: The mapper's time in a tick, and what a look-up and an event take of it.
    time: int
    look_up_time: int
    event_time: int
    #: How many events each chip takes in a tick.
    chip_events: int


class Queue(NamedTuple):
    """A table, and all that the kernel changes in serving it."""

    table: OrderedTable
    #: A ring of events.
    waiting: NDArray[np.void]
    counters: Ints
    #: How many more events each chip takes in this tick, and would after a leg.
    room: Ints
    trial_room: Ints
    #: The ticks in which events waited, and the oldest one's wait in ticks, shape (2, room).
    log: Ints


class Image(NamedTuple):
    """All that biases, mismatch and the mapper table decide, for some chips.

    `noisy` says whether any membrane has noise, and `binary` whether efficacy is binary.
    """

    #: The address of each source of `routes`, ascending. They begin with `neurons`.
    sources: Ints
    neurons: Ints
    #: Blocks with their parameters filled in.
    cells: Int32s
    routes: Routes
    #: Each plastic state's index in `KernelState.states`, shape (rows, plastic slots). The array
    #: begins with a vector for each plastic bundle.
    places: Ints
    #: Per plastic synapse and per row, for the drift that is still due when states are read.
    theta_state: Int32s
    drift: Int32s
    #: How many excitatory synapses the rows have.
    excitatory: int
    noisy: bool
    binary: bool
    #: The mapper's rows if it has a queue. The sources of `routes` are then the neurons, with
    #: their hard wires alone, and after them the legs.
    ordered: OrderedTable | None = None


class KernelState(NamedTuple):
    """All that the kernel changes.

    `cells` holds the neurons' blocks. `counters` is indexed by `TICK`, `IN_FLIGHT` and
    `SATURATIONS`.
    """

    cells: Int32s
    #: Per vector of `cells`, whether it may hold anything but zeros. The others are not updated.
    live: Bools
    #: Plastic states, and the tick up to which each one's drift has been applied.
    states: Int32s
    drifted: Ints
    #: Per excitatory synapse, row by row.
    depressed: NDArray[np.void]
    #: The neurons that fired in the last tick.
    in_flight: Ints
    counters: Ints


class Beat(NamedTuple):
    """Ticks at even steps from `first` on, without end."""

    first: int
    step: int


NEVER = Beat(1 << 61, 1)


class KernelJob(NamedTuple):
    """The input and settings of one call of the kernel.

    `ticks` and `sources` are the input events, sorted by tick and source, and the run ends before
    tick `stop`. `noisy` says whether membranes have noise, and `binary` whether efficacy is binary.
    `rests` are the ticks at which neurons are put at rest, and `samples` those that are recorded.
    """

    ticks: Ints
    sources: Ints
    stop: int
    #: The key of the mapper's draws, per source.
    mapper_keys: NDArray[np.uint64]
    noise_key: np.uint64
    noisy: bool
    binary: bool
    rests: Beat
    samples: Beat
    #: The fields to sample, and where to, shape (fields, samples, neurons).
    fields: Ints
    traces: Floats


def cell_of(neuron: Ints) -> Ints:
    """Return the cell of each neuron, given its index among the neurons in use."""
    return neuron // LANES * BLOCK_SIZE + neuron % LANES


def second_half(neurons: int) -> int:
    """Return the first cell of the second thread's half of the blocks, for so many neurons."""
    return -(-neurons // LANES) // HALVES * BLOCK_SIZE


def aligned_zeros(size: int) -> Int32s:
    """Return int32 zeros, placed so that no vector straddles two cache lines."""
    spare = np.zeros(size + LANES, np.int32)
    start = -spare.ctypes.data // spare.itemsize % LANES
    return spare[start : start + size]


def new_counters() -> Ints:
    """Return zeroed counters that have a cache line to themselves."""
    return aligned_zeros(LANES).view(np.int64)[: SATURATIONS + 1]


def new_mail(neurons: int, patience: int) -> Ints:
    """Return empty mailboxes for two threads. One counts as stalled after `patience` looks."""
    mail = np.zeros(BOXES + 2 * HALVES * (NEURONS + neurons + _LINE), np.int64)
    mail[PATIENCE] = patience
    return mail


def new_cells(neurons: int) -> Int32s:
    """Return zeroed blocks for so many neurons."""
    return aligned_zeros(-(-neurons // LANES) * BLOCK_SIZE)


def new_state(neurons: int, excitatory: int = 0) -> KernelState:
    """Return the state of so many neurons at tick 0, with no plastic synapses yet."""
    cells = new_cells(neurons)
    return KernelState(
        cells=cells,
        live=np.zeros(cells.size // LANES, bool),
        states=np.empty(0, np.int32),
        drifted=np.empty(0, np.int64),
        depressed=np.zeros(excitatory, DEPRESSED),
        in_flight=np.zeros(neurons, np.int64),
        counters=new_counters(),
    )
