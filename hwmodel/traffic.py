"""How busy the event bus gets, judged from the events that go in and come out."""

from dataclasses import dataclass

import numpy as np

from somchip.hwmodel.deployment import TRIM_TICKS, Deployment
from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import TICKS_PER_S


@dataclass(frozen=True)
class Peak:
    """The events per second in the busiest tick: out of the mapper, and into any one chip.

    A row with a probability counts as that share of an event.
    """

    mapper_hz: float = 0
    chip_hz: float = 0

    def summary(self, deployment: Deployment) -> dict[str, float]:
        """The rates beside the board's limits."""
        mapper = deployment.board.mapper
        return {
            "peak_event_rate_hz": self.mapper_hz,
            "event_rate_limit_hz": mapper.event_rate.hz,
            "peak_chip_event_rate_hz": self.chip_hz,
            "chip_event_rate_limit_hz": mapper.chip_event_rate.hz,
        }


class Traffic:
    """Follows a run piece by piece. `peak` holds the result so far."""

    def __init__(self, deployment: Deployment, peak: Peak | None = None) -> None:
        self.peak, self._in_flight = peak or Peak(), Events()
        self.configure(deployment)

    def configure(self, deployment: Deployment) -> None:
        """Count with another mapper table from now on."""
        table, mapper, chips = deployment.mapper, deployment.board.mapper, deployment.chips
        self._sources = np.concatenate([deployment.neurons, deployment.lines])
        pair = np.searchsorted(self._sources, table.source) * chips
        pair += (table.target >> mapper.shift) - mapper.channels
        codes = np.bincount(pair, table.probability, self._sources.size * chips)
        self._fan_out = codes.reshape(-1, chips) * (TICKS_PER_S / mapper.certain)
        self._total = self._fan_out.sum(axis=1)
        self._trim = np.zeros((TRIM_TICKS, chips))
        trim = self._fan_out[np.searchsorted(self._sources, deployment.trim)]
        np.add.at(self._trim, np.arange(len(trim)) % TRIM_TICKS, trim)
        self._raise_peak(self._trim)

    def add(self, inputs: Events, spikes: Events, stop: int) -> None:
        """Take the input and the spikes of the next piece, which ends before tick `stop`."""
        arriving = Events.join(
            [self._in_flight, inputs, Events(spikes.ticks + 1, spikes.addresses)]
        )
        self._in_flight, arriving = arriving.between(stop, stop + 1), arriving.between(0, stop)
        if not len(arriving):
            return
        source = np.searchsorted(self._sources, arriving.addresses)
        starts = np.flatnonzero(np.diff(arriving.ticks, prepend=-1))
        beat = arriving.ticks[starts] % TRIM_TICKS
        totals = np.add.reduceat(self._total[source], starts) + self._trim.sum(axis=1)[beat]
        # No chip can beat its record in a tick whose total does not.
        busy = totals > self.peak.chip_hz
        if busy.any():
            sizes = np.diff(starts, append=source.size)
            fan_out = self._fan_out[source[busy.repeat(sizes)]]
            loads = np.add.reduceat(fan_out, np.cumsum(sizes[busy]) - sizes[busy])
            self._raise_peak(loads + self._trim[beat[busy]])

    def _raise_peak(self, loads: Floats) -> None:
        self.peak = Peak(
            max(self.peak.mapper_hz, round(loads.sum(axis=1).max())),
            max(self.peak.chip_hz, round(loads.max())),
        )
