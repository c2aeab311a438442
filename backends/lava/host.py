"""The host's two ends of a graph: events going in, and spikes coming out."""

from typing import Any

import numpy as np
from lava.magma.core.decorator import implements, requires
from lava.magma.core.model.py.model import PyLoihiProcessModel
from lava.magma.core.process.ports.ports import InPort, OutPort
from lava.magma.core.process.variable import Var
from lava.magma.core.resources import CPU
from lava.magma.core.sync.protocols.loihi_protocol import LoihiProtocol

from somchip.backends.lava import ports
from somchip.backends.lava.link import LinkedProcess
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.events import Events


class _Schedule:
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
        super().__init__(_Schedule(), "input")
        self.e_out = OutPort(ports.PACKET_SHAPE)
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

    e_out = ports.EVENTS_OUT
    sent = ports.INTEGERS

    def __init__(self, proc_params: Any) -> None:
        super().__init__(proc_params)
        self._schedule: _Schedule = proc_params["link"].serve()

    def run_spk(self) -> None:
        """Send one step's events."""
        events = self._schedule.step()
        ports.send_events(self.e_out, events, self._schedule.tick)
        self.sent += len(events)


class _Log:
    """The spikes that have not been read yet."""

    def __init__(self) -> None:
        self.pieces: list[Events] = []

    def take(self) -> Events:
        pieces, self.pieces = self.pieces, []
        return Events.join(pieces)


class SpikeMonitor(LinkedProcess):
    """Keeps output spikes until the host reads them.

    Attributes:
        e_in: InPort, for a `Mapper` or a `WholeBoard`.
        received: Var, shape (1,): how many spikes have come in.
    """

    def __init__(self) -> None:
        super().__init__(_Log(), "monitor")
        self.e_in = InPort(ports.PACKET_SHAPE)
        self.received = Var((1,), 0)

    def read(self) -> Events:
        """Return the spikes since the last call."""
        spikes: Events = self._call("take")
        return spikes


@implements(proc=SpikeMonitor, protocol=LoihiProtocol)
@requires(CPU)
class SpikeMonitorModel(PyLoihiProcessModel):  # type: ignore[misc]
    """Adds each step's spikes to the log."""

    e_in = ports.EVENTS_IN
    received = ports.INTEGERS

    def __init__(self, proc_params: Any) -> None:
        super().__init__(proc_params)
        self._log: _Log = proc_params["link"].serve()

    def run_spk(self) -> None:
        """Receive one step's spikes."""
        spikes, _ = ports.receive_events(self.e_in)
        if len(spikes):
            self._log.pieces.append(spikes)
            self.received += len(spikes)
