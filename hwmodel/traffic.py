"""How busy the event bus gets, judged from the events that go in and come out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import TRIM_TICKS, Deployment
from somchip.hwmodel.errors import warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import TICKS_PER_S


@dataclass(frozen=True)
class Bus:
    """What a run asked of a board's bus. A row with a probability is that share of an event.

    Attributes:
        mapper_hz: The events per second out of the mapper in the busiest tick, and `chip_hz` the
            most into any one chip.
        events: How many reached a synapse. None for a stored run that did not count them.
    """

    board: Board
    mapper_hz: float = 0
    chip_hz: float = 0
    events: int | None = 0
    dropped: int = 0
    longest_wait_ms: float = 0

    @classmethod
    def join(cls, runs: Sequence["Bus"]) -> "Bus":
        """Several runs on one board as one."""
        return cls(
            runs[0].board,
            max(run.mapper_hz for run in runs),
            max(run.chip_hz for run in runs),
            sum(run.events or 0 for run in runs),
            sum(run.dropped for run in runs),
            max(run.longest_wait_ms for run in runs),
        )

    @property
    def overloaded(self) -> bool:
        """Whether a real board would have fallen behind."""
        _, peak, limit = self._bottleneck()
        return peak > limit

    def describe(self) -> str:
        """The load beside the limit that it came nearest to, in a sentence or two."""
        place, peak, limit = self._bottleneck()
        load = (
            f"events reached {peak / 1e6:.4g} MHz in one tick; {place} on board "
            f"'{self.board.name}' carries at most {limit / 1e6:.4g} MHz."
        )
        if self.overloaded:
            return f"The bus was overloaded: {load} A real one would deliver them late."
        return f"The bus kept up: {load}"

    def warn_if_overloaded(self) -> None:
        """Say so, with a way out."""
        if self.overloaded:
            warn(f"t{self.describe()[1:]} Use fewer levels, neurons or inputs.")

    def summary(self) -> dict[str, Any]:
        """The key ``bus`` of every command's JSON, and the peak rates beside their limits."""
        counts = ("events", "dropped", "longest_wait_ms", "overloaded")
        return {
            "bus": {key: getattr(self, key) for key in counts},
            "peak_event_rate_hz": self.mapper_hz,
            "event_rate_limit_hz": self.board.mapper.event_rate.hz,
            "peak_chip_event_rate_hz": self.chip_hz,
            "chip_event_rate_limit_hz": self.board.mapper.chip_event_rate.hz,
        }

    def _bottleneck(self) -> tuple[str, float, float]:
        return max(
            ("the mapper", self.mapper_hz, self.board.mapper.event_rate.hz),
            ("one chip", self.chip_hz, self.board.mapper.chip_event_rate.hz),
            key=lambda passage: passage[1] / (passage[2] or 1),
        )


def pooled(summaries: Sequence[Mapping[str, Any] | None]) -> dict[str, Any] | None:
    """The key ``bus`` of many runs as one. None stands for a run that did not count."""
    counted = [summary for summary in summaries if summary]
    ways: dict[str, Any] = {
        "events": sum,
        "dropped": sum,
        "longest_wait_ms": max,
        "overloaded": any,
    }
    return {key: way(s[key] for s in counted) for key, way in ways.items()} if counted else None


class Traffic:
    """Follows a run piece by piece, from tick 0 on. `bus` holds the result so far."""

    def __init__(self, deployment: Deployment) -> None:
        self.bus, self._in_flight = Bus(deployment.board), Events()
        self._tick = self._codes = 0  # whole probability codes, so that cuts cannot change the sum
        self.configure(deployment)

    def capture(self) -> dict[str, ArrayLike]:
        """All that a checkpoint needs."""
        return {
            "traffic": (self._tick, self._codes, self.bus.mapper_hz, self.bus.chip_hz),
            "traffic_in_flight": self._in_flight.addresses,
        }

    def restore(self, captured: Mapping[str, NDArray[Any]]) -> None:
        """Go on from what was captured."""
        self._tick, self._codes, mapper_hz, chip_hz = captured["traffic"].tolist()
        senders = captured["traffic_in_flight"]
        self._in_flight = Events(np.full_like(senders, self._tick), senders)
        self.bus = replace(self.bus, mapper_hz=mapper_hz, chip_hz=chip_hz)
        self._count(0)

    def configure(self, deployment: Deployment) -> None:
        """Count with another mapper table from now on."""
        table, mapper, chips = deployment.mapper, deployment.board.mapper, deployment.chips
        self._sources = np.concatenate([deployment.neurons, deployment.lines])
        pair = np.searchsorted(self._sources, table.source) * chips
        pair += (table.target >> mapper.shift) - mapper.channels
        codes = np.bincount(pair, table.probability, self._sources.size * chips)
        self._fan_out = codes.reshape(-1, chips)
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
        phases = np.arange(TRIM_TICKS)
        beats = (stop - 1 - phases) // TRIM_TICKS - (self._tick - 1 - phases) // TRIM_TICKS
        source = np.searchsorted(self._sources, arriving.addresses)
        self._tick, codes, trim = stop, self._total[source], self._trim.sum(axis=1)
        self._count(codes.sum() + beats @ trim)
        if not len(arriving):
            return
        starts = np.flatnonzero(np.diff(arriving.ticks, prepend=-1))
        beat = arriving.ticks[starts] % TRIM_TICKS
        # No chip can beat its record in a tick whose total does not.
        busy = self._hz(np.add.reduceat(codes, starts) + trim[beat]) > self.bus.chip_hz
        if busy.any():
            sizes = np.diff(starts, append=source.size)
            fan_out = self._fan_out[source[busy.repeat(sizes)]]
            loads = np.add.reduceat(fan_out, np.cumsum(sizes[busy]) - sizes[busy])
            self._raise_peak(loads + self._trim[beat[busy]])

    def _hz(self, codes: Floats) -> Floats:
        return codes * (TICKS_PER_S / self.bus.board.mapper.certain)

    def _count(self, codes: float) -> None:
        self._codes += int(codes)
        self.bus = replace(self.bus, events=round(self._codes / self.bus.board.mapper.certain))

    def _raise_peak(self, loads: Floats) -> None:
        self.bus = replace(
            self.bus,
            mapper_hz=max(self.bus.mapper_hz, round(self._hz(loads.sum(axis=1)).max())),
            chip_hz=max(self.bus.chip_hz, round(self._hz(loads).max())),
        )
