"""The Lava Processes through which the host sends input events and reads output spikes.

The two forms of message on our ports are defined here too: counts of events, and packets of address
events.
"""

from typing import Any

import numpy as np
from lava.magma.core.decorator import implements, requires
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.model.py.ports import PyInPort, PyOutPort
from lava.magma.core.model.py.type import LavaPyType
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.variable import Var
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from somchip.backends.lava.link import LinkedProcess
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Ints

_CAPACITY = 1024
PACKET_SHAPE = (2 + 2 * _CAPACITY,)

# How a model declares each kind of port and Var.
EVENTS_IN = LavaPyType(PyInPort.VEC_DENSE, np.int64)
EVENTS_OUT = LavaPyType(PyOutPort.VEC_DENSE, np.int64)
COUNTS_IN = LavaPyType(PyInPort.VEC_DENSE, np.int32)
COUNTS_OUT = LavaPyType(PyOutPort.VEC_DENSE, np.int32)
INTEGERS = LavaPyType(np.ndarray, np.int64)
FLOATS = LavaPyType(np.ndarray, np.float64)


def send_events(port: Any, events: Events, stop: int) -> None:
    """Send the events of a step that ends before tick `stop`."""
    for first in range(0, max(len(events), 1), _CAPACITY):
        packet = np.zeros(PACKET_SHAPE, np.int64)
        packet[:2] = stop, len(events) - first
        part = events.ticks[first : first + _CAPACITY], events.addresses[first : first + _CAPACITY]
        packet[2:].reshape(2, -1)[:, : part[0].size] = part
        port.send(packet)


def receive_events(port: Any) -> tuple[Events, int]:
    """Return one step's events, and the tick at which the step ends."""
    if len(port.csp_ports) > 1:
        raise SomchipError("an event port takes one sender; Lava would add up their packets.")
    parts = []
    while True:
        packet = port.recv()
        stop, left = packet[:2]
        parts.append(packet[2:].reshape(2, -1)[:, :left])
        if left <= _CAPACITY:
            return Events(*np.concatenate(parts, axis=1)), int(stop)


def receive_counts(port: Any) -> Ints:
    """Return the flat index of each event on a port of counts, in ascending order."""
    counts = port.recv().ravel()
    active = np.flatnonzero(counts)
    counts = counts[active]
    if (bad := ~((counts > 0) & (counts % 1 == 0))).any():
        raise SomchipError(
            f"it was sent {counts[bad][0]} events at index {active[bad][0]}; a count is a whole "
            "number, 0 or more."
        )
    return np.repeat(active, counts.astype(np.int64))


class _InputSchedule:
    """The input events that have not been sent yet, and the tick that has been reached."""

    def __init__(self) -> None:
        self.tick, self._stride, self._waiting = 0, 1, Events()

    def add(self, events: Events, stride: int) -> None:
        """Add events, and make each step last `stride` ticks from now on."""
        if len(events) and events.ticks[0] < self.tick:
            raise SomchipError(
                f"an input event is at tick {events.ticks[0]}, but ticks before {self.tick} are "
                "past. Ticks count on from one run to the next."
            )
        left = self._waiting.between(self.tick, np.iinfo(np.int64).max)
        self._waiting, self._stride = Events.join([left, events]), stride

    def step(self) -> Events:
        """Move on by one step, and return its events."""
        self.tick += self._stride
        return self._waiting.between(self.tick - self._stride, self.tick)


class SpikeInput(LinkedProcess):
    """Sends the host's address events, each in the step that holds its tick.

    Attributes:
        e_out: OutPort, for a `Mapper` or a `WholeBoard`.
        sent: Var, shape (1,): how many events have been sent.
    """

    def __init__(self) -> None:
        super().__init__(_InputSchedule(), "input")
        self.e_out = OutPort(PACKET_SHAPE)
        self.sent = Var((1,), 0)

    def send(self, events: Events, *, ticks_per_step: int = 1) -> None:
        """Add events to those waiting, and set the length of a step from now on."""
        if not isinstance(events, Events):
            raise SomchipError("events must be somchip.Events; Deployment.events makes them.")
        if not isinstance(ticks_per_step, int | np.integer) or ticks_per_step < 1:
            raise SomchipError(
                f"ticks_per_step must be a whole number, 1 or more; it is {ticks_per_step}."
            )
        self._call("add", events, int(ticks_per_step))


@implements(proc=SpikeInput, protocol=LoihiProtocol)
@requires(CPU)
class SpikeInputModel(PyLoihiProcessModel):  # type: ignore[misc]
    """Sends the scheduled events, one step at a time."""

    e_out = EVENTS_OUT
    sent = INTEGERS

    def __init__(self, proc_params: Any) -> None:
        super().__init__(proc_params)
        self._schedule: _InputSchedule = proc_params["link"].serve()

    def run_spk(self) -> None:
        """Send one step's events."""
        events = self._schedule.step()
        send_events(self.e_out, events, self._schedule.tick)
        self.sent += len(events)


class _SpikeLog:
    """The spikes that have not been read yet."""

    def __init__(self) -> None:
        self.pieces: list[Events] = []

    def take(self) -> Events:
        """Return the spikes so far, and forget them."""
        pieces, self.pieces = self.pieces, []
        return Events.join(pieces)


class SpikeMonitor(LinkedProcess):
    """Keeps output spikes until the host reads them.

    Attributes:
        e_in: InPort, for a `Mapper` or a `WholeBoard`.
        received: Var, shape (1,): how many spikes have come in.
    """

    def __init__(self) -> None:
        super().__init__(_SpikeLog(), "monitor")
        self.e_in = InPort(PACKET_SHAPE)
        self.received = Var((1,), 0)

    def read(self) -> Events:
        """Return the spikes since the last call."""
        spikes: Events = self._call("take")
        return spikes


@implements(proc=SpikeMonitor, protocol=LoihiProtocol)
@requires(CPU)
class SpikeMonitorModel(PyLoihiProcessModel):  # type: ignore[misc]
    """Adds each step's spikes to the log."""

    e_in = EVENTS_IN
    received = INTEGERS

    def __init__(self, proc_params: Any) -> None:
        super().__init__(proc_params)
        self._log: _SpikeLog = proc_params["link"].serve()

    def run_spk(self) -> None:
        """Receive one step's spikes."""
        spikes, _ = receive_events(self.e_in)
        if len(spikes):
            self._log.pieces.append(spikes)
            self.received += len(spikes)
