"""The address-event mapper as a Lava Process."""

from abc import ABCMeta
from collections.abc import Iterable
from typing import Any

import numpy as np
from lava.magma.core.decorator import implements, requires
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.variable import Var
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from somchip.backends.interface import check_same_neurons
from somchip.backends.lava import ports
from somchip.backends.lava.chip import Chip
from somchip.backends.lava.link import LinkedProcess
from somchip.backends.lava.router import Router, Table
from somchip.hwmodel import addresses, draws
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.events import Events
from somchip.hwmodel.queueing import QueueCounts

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
        self.e_in, self.e_out = InPort(ports.PACKET_SHAPE), OutPort(ports.PACKET_SHAPE)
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
        self._call("load", Table.of(deployment))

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
        if name.startswith((_TO_CHIP, _FROM_CHIP)):
            return ports.COUNTS_OUT if name.startswith(_TO_CHIP) else ports.COUNTS_IN
        raise AttributeError(name)


@implements(proc=Mapper, protocol=LoihiProtocol)
@requires(CPU)
class MapperModel(PyLoihiProcessModel, metaclass=_PortsPerChip):  # type: ignore[misc]
    """The mapper's lookups and draws, on the CPU."""

    s_in = ports.COUNTS_IN
    s_out = ports.COUNTS_OUT
    e_in = ports.EVENTS_IN
    e_out = ports.EVENTS_OUT
    delivered = ports.INTEGERS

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
        ports.send_events(self.e_out, spikes, tick + 1)

    def _receive_input(self, tick: int) -> Events:
        """Return this tick's host events, from both input ports."""
        events, stop = ports.receive_events(self.e_in)
        if stop > tick + 1:
            raise SomchipError(
                f"its input sent {stop - tick} ticks in one step, and a Mapper runs one. "
                "Leave ticks_per_step at 1, or use a WholeBoard."
            )
        lines = self._router.port_lines[ports.receive_counts(self.s_in)]
        return Events.join([events, Events(np.full(lines.size, tick), lines)])
