"""What a deployment's spikes cost on the bus, and what the compiler says when that is too much."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from somchip.hwmodel.deployment import TRIM_TICKS, Deployment
from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICK_MS, TICKS_PER_S
from somchip.mapping.network import Network

#: A spike that holds the bus for longer is as late as a membrane is slow, and is refused.
_LONGEST_SPIKE_MS = 10
_WAYS_OUT = (
    "Use fewer connections or synapses, shared inhibitory neurons, or a board with more chips "
    "or a faster bus."
)


@dataclass(frozen=True)
class Cost:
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


def costs(deployment: Deployment) -> dict[str, Cost]:
    """Return the bus cost of each input and population that has mapper rows."""
    named, found = {**deployment.inputs, **deployment.populations}, {}
    events = fan_out(deployment, np.concatenate(list(named.values())))
    ends = np.cumsum([members.size for members in named.values()])
    for name, mine in zip(named, np.split(events, ends[:-1]), strict=True):
        if mine.any():
            found[name] = Cost(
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


def check_bill(network: Network, deployment: Deployment) -> None:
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
            raise SomchipError(f"{spike}; the limit is {_LONGEST_SPIKE_MS} ms. {_WAYS_OUT}")
        if cost.spike_ms > network.wait.ms:
            warn(f"{spike}; the aim is {network.wait}. {_WAYS_OUT}")
        elif population and cost.volley_ms > max(population.refractory.ms, network.wait.ms):
            warn(
                f"if all of '{name}' fire, their {size * cost.events_per_spike:,.0f} events keep "
                f"the bus of board '{board.name}' busy for {cost.volley_ms:.3g} ms. They can fire "
                f"again after {population.refractory}, so the queue may overflow. {_WAYS_OUT}"
            )
        if size > board.mapper.queue:
            warn(
                f"'{name}' has {size:,} members, and the queue of board '{board.name}' holds "
                f"{board.mapper.queue:,} events. If more fire at once, the rest are dropped. "
                "Spread their spikes over time, or use fewer."
            )


def _ms(ticks: Floats) -> float:
    return round(float(ticks) * TICK_MS, 4)
