"""What crosses our ports: counts of events, or address events in packets.

Lava's messages have a fixed size, so one step's events take as many packets as they need. A
packet holds the tick at which the step ends, how many events are still to come including its
own, then ticks, then addresses. An unconnected port reads as zeros, which is an empty step.
"""

from typing import Any

import numpy as np
from lava.magma.core.model.py.ports import PyInPort, PyOutPort
from lava.magma.core.model.py.type import LavaPyType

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
