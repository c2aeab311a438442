"""Present samples to an open backend, each from rest, and sort its spikes by sample.

Every task tests a network this way. Without the rest, what is left over from one sample, such as
inhibition, would steer the next.

A *backend* is the emulator, simulator or chip that runs a compiled network, its *deployment*.
"""

from dataclasses import dataclass

import numpy as np

from somchip.backends.interface import Backend
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Ints
from somchip.hwmodel.traffic import Traffic


@dataclass(frozen=True, eq=False)
class Presentation:
    """The spikes of some samples that followed each other, `period` ticks apart.

    Attributes:
        spikes: All of the chip's spikes, at the backend's own ticks.
        start: The backend's tick at which the first sample began.
    """

    deployment: Deployment
    spikes: Events
    start: int
    period: int

    def of(self, population: str) -> tuple[Ints, Ints, Ints]:
        """Return the sample, the tick within it and the neuron of each spike of a population."""
        ticks, neurons = self.deployment.spikes(population, self.spikes)
        samples, ticks = np.divmod(ticks - self.start, self.period)
        return samples, ticks, neurons


def present_from_rest(
    device: Backend, events: Events, samples: int, period: int, traffic: Traffic | None = None
) -> Presentation:
    """Run some samples of `period` ticks each, and put the chip at rest before each.

    The ticks of `events` count from the start of the first sample, so sample n begins at tick
    ``n * period``. The load on the bus is added to `traffic`.
    """
    start = device.tick
    sent = events.delayed(start)
    recording = device.run(sent, samples * period, rest_every=period)
    if traffic:
        traffic.add(sent, recording.spikes, recording.stop, recording.queue)
    return Presentation(device.deployment, recording.spikes, start, period)
