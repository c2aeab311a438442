"""What the compiler can afford on a bus that queues.

Events cost time there. The measure is a *volley*, in which every source fires once: a chip that
cannot take one within the network's `wait` gets help from idle chips, and then coarser weights.
"""

from collections.abc import Sequence

import numpy as np

from somchip.hwmodel.board import Board
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICKS_PER_MS, Time
from somchip.mapping.connect import Connections
from somchip.mapping.network import Network
from somchip.mapping.patterns import DistanceProfile

#: With a profile, a weight this near a whole number of events gets no random one.
_NEAR_ENOUGH = 0.05
#: What a connection's variance costs, in rows: a toss of a coin for one event is worth a row.
_VARIANCE_COST = 4


def chip_rate(board: Board, chips: int) -> float:
    """Return the events per tick that each chip can receive when so many chips share the bus."""
    return min(board.mapper.chip_events_per_tick, board.mapper.events_per_tick / chips)


def allowance(board: Board, chips: int, wait: Time) -> float:
    """Return the events that each of so many chips can receive within the time `wait`."""
    return chip_rate(board, chips) * wait.ms * TICKS_PER_MS


def volley(network: Network, connections: Sequence[Connections], population: str) -> int:
    """Return the events that a population receives if all its sources fire, at one for each
    synapse.
    """
    events = 0
    for made in connections:
        if (projection := made.projection).target == population:
            # A profile counts as all to all, so that rewriting its radius moves no neuron.
            everyone = network.size(projection.source) * network.size(population)
            pairs = everyone if isinstance(projection.connect, DistanceProfile) else made.pre.size
            events += pairs * projection.synapses
    return events


def graded_slots(weights: Floats, unit: float, slots: int, *, exact: bool) -> list[float]:
    """Return a weight bias for each slot that a group of connections has to itself.

    If `exact` is allowed and there is a slot for each different weight, every connection needs only
    one certain event. Otherwise weights below the unit get finer slots, where less is left to
    chance.
    """
    distinct = np.unique(weights)
    if exact and 1 < distinct.size <= slots:
        return [float(weight) for weight in np.resize(distinct, slots)]
    finer = bool((distinct < unit * (1 - _NEAR_ENOUGH)).any())
    return [unit / 2**slot if finer else unit for slot in range(slots)]


def cheapest_slot(weights: Floats, sizes: Floats, *, measured: bool) -> tuple[Ints, Floats]:
    """Return each connection's best slot, and its mean events there.

    The best needs the fewest rows and has the least variance.

    `sizes` is the weight of one event in each slot, shape (connections, slots).
    """
    live = sizes > 0
    events = (weights[:, None] / np.where(live, sizes, 1)).round(9)
    if measured:
        whole = np.maximum(np.rint(events), 1)
        events = np.where(np.abs(events - whole) <= _NEAR_ENOUGH, whole, events)
    chance, largest = events % 1, sizes.max(axis=1, keepdims=True)
    cost = np.ceil(events) + _VARIANCE_COST * chance * (1 - chance) * (sizes / largest) ** 2
    best = np.where(live, cost.round(9), np.inf).argmin(axis=1)
    return best, events[np.arange(best.size), best]
