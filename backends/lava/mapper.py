"""The address-event mapper as a Lava Process.

`Router` works out which synapses the events of a tick reach. `Mapper` gives it ports.

The mapper's table comes from a *deployment*, a compiled network. Each *row* of it leads from a
source to one synapse.
"""

from abc import ABCMeta
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from lava.magma.core.decorator import implements, requires
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.variable import Var
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol
from numpy.typing import NDArray

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.core import MapperQueue
from somchip.backends.emulator.machine_code import count_arrivals, queue_arrivals
from somchip.backends.emulator.memory import OrderedTable
from somchip.backends.emulator.routing import mapper_routes, ordered_table
from somchip.backends.interface import check_lines, check_same_neurons
from somchip.backends.lava import host
from somchip.backends.lava.chips import Chip
from somchip.backends.lava.link import LinkedProcess
from somchip.hwmodel import addresses, draws
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.events import Events
from somchip.hwmodel.queueing import QueueCounts
from somchip.hwmodel.records import Int32s, Ints


class RoutingTable(NamedTuple):
    """A deployment's input lines, and its mapper rows in the form that the kernel takes.

    With a queue, `rows` is an `OrderedTable`. Without one, it is a pair of arrays: the index at
    which each source's routes begin, and the routes.
    """

    lines: Ints
    rows: OrderedTable | tuple[NDArray[np.uint64], NDArray[np.void]]

    @classmethod
    def of(cls, deployment: Deployment) -> "RoutingTable":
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
        self.load(RoutingTable.of(deployment))
        self.rest()
        # Compile before the fork, so that it is done once and is not taken for a deadlock.
        self.route(Events(), 0)

    def load(self, table: RoutingTable) -> None:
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


_TO_CHIP, _FROM_CHIP = "a_out_", "s_in_"


class Mapper(LinkedProcess):
    """A deployment's mapper table, at one tick a step.

    In a step it receives the host's events, sends them and the last tick's spikes to the chips,
    receives the chips' new spikes, and sends those out. Any port may be left unconnected.

    Args:
        deployment: Gives the table, the input lines and the neurons.
        seed: Keys the draws of the rows that have a probability.

    Attributes:
        s_in: InPort, one entry for each of `Deployment.lines`: its events in this tick.
        s_out: OutPort, one entry for each of `Deployment.neurons`: 1 if it fired in this tick.
        e_in: InPort for a `SpikeInput`. Its events are added to those of `s_in`.
        e_out: OutPort for a `SpikeMonitor`.
        delivered: Var, shape (1,): how many events have been passed on to synapses.
    """

    def __init__(self, deployment: Deployment, *, seed: int = 0) -> None:
        draws.check_seed("seed", seed)
        super().__init__(Router(deployment, seed), "mapper")
        self._deployment, layout = deployment, deployment.board.layout
        self.s_in, self.s_out = InPort(deployment.lines.shape), OutPort(deployment.neurons.shape)
        self.e_in, self.e_out = InPort(host.PACKET_SHAPE), OutPort(host.PACKET_SHAPE)
        self.delivered = Var((1,), 0)
        for slot in range(deployment.chips):
            setattr(self, f"{_TO_CHIP}{slot}", OutPort((layout.neurons, layout.slots)))
            setattr(self, f"{_FROM_CHIP}{slot}", InPort((layout.neurons,)))

    def connect_chips(self, chips: Iterable[Chip]) -> None:
        """Connect chips of the same deployment to the mapper, in both directions."""
        for chip in chips:
            check_same_neurons(self._deployment, chip._deployment)
            to_chip = getattr(self, f"{_TO_CHIP}{chip.slot}")
            if to_chip.out_connections:
                raise SomchipError(f"the mapper already has a chip in slot {chip.slot}.")
            to_chip.connect(chip.a_in)
            chip.s_out.connect(getattr(self, f"{_FROM_CHIP}{chip.slot}"))

    def configure(self, deployment: Deployment) -> None:
        """Load the table of another deployment of the same neurons. `s_in` keeps its lines."""
        check_same_neurons(self._deployment, deployment)
        self._call("load", RoutingTable.of(deployment))

    def rest(self) -> None:
        """Drop the spikes in flight, and the events in the queue."""
        self._call("rest")

    def read_queue(self) -> QueueCounts | None:
        """Return the queue's counts since the last call, or None on a board without a queue."""
        counts: QueueCounts | None = self._call("take_queue_counts")
        return counts


class _PortsPerChip(ABCMeta):
    """Gives the model's class a port type for any number of chips. Lava looks them up there."""

    def __getattr__(cls, name: str) -> Any:
        """Return the Lava type of a numbered port to or from a chip."""
        if name.startswith((_TO_CHIP, _FROM_CHIP)):
            return host.COUNTS_OUT if name.startswith(_TO_CHIP) else host.COUNTS_IN
        raise AttributeError(name)


@implements(proc=Mapper, protocol=LoihiProtocol)
@requires(CPU)
class MapperModel(PyLoihiProcessModel, metaclass=_PortsPerChip):  # type: ignore[misc]
    """The mapper's lookups and draws, on the CPU."""

    s_in = host.COUNTS_IN
    s_out = host.COUNTS_OUT
    e_in = host.EVENTS_IN
    e_out = host.EVENTS_OUT
    delivered = host.INTEGERS

    def __init__(self, proc_params: Any) -> None:
        super().__init__(proc_params)
        self._router: Router = proc_params["link"].serve()

    def run_spk(self) -> None:
        """Run one tick."""
        router, tick = self._router, self.time_step - 1
        arrivals = router.route(self._receive_input(tick), tick)
        self.delivered += arrivals.sum()
        for slot, counts in enumerate(arrivals):
            getattr(self, f"{_TO_CHIP}{slot}").send(counts)

        fired = [getattr(self, f"{_FROM_CHIP}{slot}").recv() for slot in range(router.chips)]
        named = np.concatenate(fired)[addresses.neuron_row(router.board, router.neurons)]
        router.in_flight = router.neurons[named > 0]
        self.s_out.send(named)
        spikes = Events(np.full(router.in_flight.size, tick), router.in_flight)
        host.send_events(self.e_out, spikes, tick + 1)

    def _receive_input(self, tick: int) -> Events:
        """Return this tick's host events, from both input ports."""
        events, stop = host.receive_events(self.e_in)
        if stop > tick + 1:
            raise SomchipError(
                f"its input sent {stop - tick} ticks in one step, and a Mapper runs one. "
                "Leave ticks_per_step at 1, or use a WholeBoard."
            )
        lines = self._router.port_lines[host.receive_counts(self.s_in)]
        return Events.join([events, Events(np.full(lines.size, tick), lines)])
