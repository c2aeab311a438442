"""What a deployment's spikes cost on the event bus, and how the compiler keeps that cost low.

On a bus that queues, events cost time. The measure is a *volley*, in which every source fires once.
A chip that cannot take a volley within the network's `wait` gets help from idle chips, and then
coarser weights. Each source's rows are also put in the order that keeps waits short.

A *deployment* is the compiled network. Each *row* of its mapper table turns a spike into one event
for one synapse, so a weight that needs more rows costs more.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from somchip.hwmodel import addresses, draws
from somchip.hwmodel.biases import slot_classes
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import TRIM_TICKS, Deployment, MapperTable
from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICK_MS, TICKS_PER_MS, TICKS_PER_S, Time
from somchip.mapping.connect import Connections
from somchip.mapping.network import DistanceProfile, Network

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
    """Return the events that a population gets if all its sources fire, at one per synapse."""
    events = 0
    for made in connections:
        if (projection := made.projection).target == population:
            # A distance profile counts as all to all, so that a new radius moves no neuron.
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
    """Return two arrays: each connection's best column of `sizes`, and its mean events per spike.

    The best slot needs the fewest rows and has the least variance. `sizes` is the weight of one
    event in each slot, shape (connections, slots).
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


#: A spike that holds the bus for longer is as late as a membrane is slow, and is refused.
_LONGEST_SPIKE_MS = 10
_REMEDIES = (
    "Use fewer connections or synapses, shared inhibitory neurons, or a board with more chips "
    "or a faster bus."
)


@dataclass(frozen=True)
class BusCost:
    """The bus events of one input or population.

    A row with a probability counts as part of an event.

    Attributes:
        events_per_spike: The mean over its members.
        most_events: The events of its costliest member.
        spike_ms: The longest that one spike keeps the bus busy.
        volley_ms: How long the bus takes if all members fire at once.
    """

    events_per_spike: float
    most_events: float
    spike_ms: float
    volley_ms: float


def fan_out(deployment: Deployment, senders: Ints) -> Floats:
    """Return the mean events that a spike brings to each chip, shape (senders, chips)."""
    known = np.concatenate([deployment.neurons, deployment.lines])
    codes = deployment.fan_out(weighted=True)[np.searchsorted(known, senders)]
    return np.asarray(codes / deployment.board.mapper.certain)


def busy_ticks(deployment: Deployment, look_ups: Floats | float, events: Floats) -> Floats:
    """Return the ticks that the bus needs for some look-ups and events.

    The last axis of `events` is the chip.
    """
    mapper = deployment.board.mapper
    sending = events.sum(axis=-1) / (mapper.event_rate.hz / TICKS_PER_S or 1)
    taking = events.max(axis=-1) / (mapper.chip_event_rate.hz / TICKS_PER_S or 1)
    return np.asarray(np.maximum(look_ups / mapper.look_ups_per_tick + sending, taking))


def costs(deployment: Deployment) -> dict[str, BusCost]:
    """Return the bus cost of each input and population that has mapper rows."""
    named, found = {**deployment.inputs, **deployment.populations}, {}
    events = fan_out(deployment, np.concatenate(list(named.values())))
    ends = np.cumsum([members.size for members in named.values()])
    for name, mine in zip(named, np.split(events, ends[:-1]), strict=True):
        if mine.any():
            found[name] = BusCost(
                events_per_spike=round(float(mine.sum(axis=1).mean()), 2),
                most_events=round(float(mine.sum(axis=1).max()), 2),
                spike_ms=_ms(busy_ticks(deployment, 1, mine).max()),
                volley_ms=_ms(busy_ticks(deployment, len(mine), mine.sum(axis=0))),
            )
    return found


def bus_summary(deployment: Deployment) -> dict[str, Any]:
    """Return the keys about the bus that ``somchip compile --json`` prints."""
    named, each = {**deployment.inputs, **deployment.populations}, costs(deployment)
    events = sum(cost.events_per_spike * named[name].size for name, cost in each.items())
    trim = fan_out(deployment, deployment.trim).sum() * TICKS_PER_S / TRIM_TICKS
    return {
        "events_per_spike": round(events / (sum(named[name].size for name in each) or 1), 2),
        "senders": {name: vars(cost) for name, cost in each.items()},
        "trim_event_rate_hz": round(float(trim)),
    }


def check_bus_cost(network: Network, deployment: Deployment) -> None:
    """On a bus that queues, refuse a spike that takes far too long, and warn of long waits."""
    board = deployment.board
    if not board.mapper.queue:
        return
    for name, cost in costs(deployment).items():
        spike = (
            f"one spike of '{name}' makes up to {cost.most_events:,.0f} events, which keep the bus "
            f"of board '{board.name}' busy for {cost.spike_ms:.3g} ms"
        )
        size, population = network.size(name), network.populations.get(name)
        if cost.spike_ms > _LONGEST_SPIKE_MS:
            raise SomchipError(f"{spike}; the limit is {_LONGEST_SPIKE_MS} ms. {_REMEDIES}")
        if cost.spike_ms > network.wait.ms:
            warn(f"{spike}; the aim is {network.wait}. {_REMEDIES}")
        elif population and cost.volley_ms > max(population.refractory.ms, network.wait.ms):
            warn(
                f"if all of '{name}' fire, their {size * cost.events_per_spike:,.0f} events keep "
                f"the bus of board '{board.name}' busy for {cost.volley_ms:.3g} ms. They can fire "
                f"again after {population.refractory}, so the queue may overflow. {_REMEDIES}"
            )
        if size > board.mapper.queue:
            warn(
                f"'{name}' has {size:,} members, and the queue of board '{board.name}' holds "
                f"{board.mapper.queue:,} events. If more fire at once, the rest are dropped. "
                "Spread their spikes over time, or use fewer."
            )


def _ms(ticks: Floats) -> float:
    """Return a number of ticks in ms, rounded to four decimals."""
    return round(float(ticks) * TICK_MS, 4)


def order_rows(table: MapperTable, board: Board) -> MapperTable:
    """Return the mapper table with each source's urgent rows first, and the chips taking turns.

    Inhibition is the most urgent, since each spike that it fails to stop brings more events. Within
    a class, every neuron gets one event before any gets a second, the strongest connection first.
    """
    row, slot = addresses.synapse_position(board, table.target)
    kind, events = slot_classes(board.layout)[slot], table.probability.astype(np.int64)
    _, connection = np.unique((table.source << 24 | row) << 2 | kind, return_inverse=True)
    turn = _before(connection, np.ones_like(events), np.argsort(connection, kind="stable"))
    strength = np.bincount(connection, events)[connection]
    # Equals are shuffled for each source, or the same neurons would always hear last.
    lot = draws.fold(draws.key(draws.Stream.CONNECTIONS), table.source, table.target)
    chip = row // board.layout.neurons
    lane = table.source * board.chips + chip
    # The mapper stalls at the first chip that is full, so all are kept equally busy.
    busy = _before(lane, events, np.lexsort((lot, -strength, turn, kind, lane)))
    order = np.lexsort((chip, busy, table.source))
    return MapperTable(table.source[order], table.target[order], table.probability[order])


def _before(group: Ints, amount: Ints, order: Ints) -> Ints:
    """Return, for each item, the sum of the amounts before it in its group.

    `order` must keep each group together.
    """
    sums, before = np.cumsum(amount[order]) - amount[order], np.empty_like(amount)
    starts = np.diff(group[order], prepend=-1) != 0
    before[order] = sums - np.maximum.accumulate(sums * starts)
    return before
