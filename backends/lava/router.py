"""The mapper with no chips: which synapses the events of a tick reach."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.machine_code import count_arrivals, queue_arrivals
from somchip.backends.emulator.memory import OrderedTable
from somchip.backends.emulator.ordering import ordered_table
from somchip.backends.emulator.queueing import MapperQueue
from somchip.backends.emulator.routing import mapper_routes
from somchip.backends.interface import check_lines
from somchip.hwmodel import draws
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.events import Events
from somchip.hwmodel.queueing import QueueCounts
from somchip.hwmodel.records import Int32s, Ints


class Table(NamedTuple):
    """A deployment's input lines, and its mapper rows in the form that the kernel takes."""

    lines: Ints
    rows: OrderedTable | tuple[NDArray[np.uint64], NDArray[np.void]]

    @classmethod
    def of(cls, deployment: Deployment) -> "Table":
        """Return the table of a deployment."""
        if deployment.board.mapper.queue:
            return cls(deployment.lines, ordered_table(deployment)[0])
        return cls(deployment.lines, mapper_routes(deployment))


class Router:
    """The mapper's state: its table, the spikes that wait for the next tick, and any queue."""

    def __init__(self, deployment: Deployment, seed: int) -> None:
        self.board, self.chips = deployment.board, deployment.chips
        self.neurons, self.port_lines = deployment.neurons, deployment.lines
        self._key = draws.key(draws.Stream.MAPPER, seed)[0]
        self._queue: MapperQueue | None = None
        self.load(Table.of(deployment))
        self.rest()
        # Compile before the fork, so that it is done once and is not taken for a deadlock.
        self.route(Events(), 0)

    def load(self, table: Table) -> None:
        """Replace the table. Events in the queue stay there."""
        self._lines, sources = table.lines, np.concatenate([self.neurons, table.lines])
        if not isinstance(table.rows, OrderedTable):
            self._routes = table.rows
        elif self._queue:
            self._queue.load(table.rows, sources)
        else:
            self._queue = MapperQueue(table.rows, sources)

    def rest(self) -> None:
        """Drop the events on their way."""
        self.in_flight: Ints = np.empty(0, np.int64)
        if self._queue:
            self._queue.clear()

    def route(self, events: Events, tick: int) -> Int32s:
        """Return how many events reach each synapse in this tick, shape (chips, neurons, slots)."""
        if len(events):
            check_lines(self._lines, events)
        from_host = self.neurons.size + np.searchsorted(self._lines, events.addresses)
        sources = np.concatenate([np.searchsorted(self.neurons, self.in_flight), from_host])
        layout = self.board.layout
        arrivals = np.zeros((self.chips, layout.neurons, layout.slots), np.int32)
        if self._queue:
            unread = np.empty(arrivals.size, bool)
            counts = at.new_state(0)._replace(cells=arrivals.ravel(), live=unread)
            queue_arrivals(self._queue.memory, sources, tick, self._key, counts)
            self._queue.collect()
        else:
            count_arrivals(*self._routes, sources, tick, self._key, arrivals.ravel())
        return arrivals

    def take_queue_counts(self) -> QueueCounts | None:
        """Return the queue's counts since the last call, or None on a board without a queue."""
        return self._queue.take_counts() if self._queue else None
