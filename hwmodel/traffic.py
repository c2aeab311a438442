"""The load on the event bus during a run, and whether the bus was overloaded.

Without a queue, the load is estimated from the events that go in and come out. With a queue, the
backend counts it exactly.

The bus carries events through the *mapper*, which sends one for each row of its table that a spike
matches. *Trim* events are steady trains from the host that shift resting potentials.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import TRIM_TICKS, Deployment
from somchip.hwmodel.errors import counted, warn
from somchip.hwmodel.events import Events, in_order, positions
from somchip.hwmodel.queueing import QueueCounts, Waits
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICKS_PER_MS, TICKS_PER_S

#: A longer wait counts as an overload. It is a synapse's usual time constant.
MOST_WAIT_MS = 5


@dataclass(frozen=True)
class Bus:
    """What a run asked of a board's bus. A row with a probability is that share of an event.

    Behind a queue, `events`, `dropped` and the waits are the backend's exact counts.

    Attributes:
        mapper_hz: The events per second out of the mapper in the busiest tick, and `chip_hz` the
            most into any one chip.
        events: How many reached a synapse. None for a stored run that did not count them.
        mapper_load: The most of the mapper's time that one tick asked for, look-ups included.
        waits: The wait over the time of one run behind a queue.
    """

    board: Board
    mapper_hz: float = 0
    chip_hz: float = 0
    events: int | None = 0
    dropped: int = 0
    longest_wait_ms: float = 0
    mapper_load: float = 0
    waits: Waits | None = None

    @classmethod
    def join(cls, runs: Sequence["Bus"]) -> "Bus":
        """Return the combined load of several runs on one board."""
        return cls(
            runs[0].board,
            max(run.mapper_hz for run in runs),
            max(run.chip_hz for run in runs),
            sum(run.events or 0 for run in runs),
            sum(run.dropped for run in runs),
            max(run.longest_wait_ms for run in runs),
            max(run.mapper_load for run in runs),
        )

    @property
    def overloaded(self) -> bool:
        """Whether a queue lost events or held them too long; without one, whether any were late."""
        if self.board.mapper.queue:
            return self.dropped > 0 or self.longest_wait_ms > MOST_WAIT_MS
        _, peak, limit = self._bottleneck()
        return peak > limit or self.mapper_load > 1

    def describe(self) -> str:
        """Return a few sentences that compare the load with the limit that it came nearest to."""
        verdict = "The bus was overloaded" if self.overloaded else "The bus kept up"
        mapper, name = self.board.mapper, self.board.name
        if mapper.queue:
            return (
                f"{verdict}: the queue of {mapper.queue:,} on board '{name}' dropped "
                f"{counted(self.dropped, 'event')}, and the longest wait was "
                f"{self.longest_wait_ms:g} ms, where up to {MOST_WAIT_MS} ms counts as in time."
            )
        place, peak, limit = self._bottleneck()
        text = (
            f"{verdict}: events reached {peak / 1e6:.4g} MHz in one tick; {place} on board "
            f"'{name}' carries at most {limit / 1e6:.4g} MHz."
        )
        if self.mapper_load > 1:
            text += (
                f" With a look-up for each spike and input event, of which "
                f"{mapper.look_ups_per_tick:,} fill a tick, the mapper needed "
                f"{self.mapper_load:.3g} times the time that it had."
            )
        return f"{text} A real one would deliver them late." if self.overloaded else text

    def warn_if_overloaded(self, way_out: str = "") -> None:
        """Warn if the bus was overloaded. `way_out` replaces the usual advice."""
        if self.overloaded:
            spread = ", or spread the input over more time" * (self.mapper_load > 1)
            way_out = way_out or f"Use fewer levels, neurons or inputs{spread}."
            warn(f"t{self.describe()[1:]} {way_out}")

    def summary(self) -> dict[str, Any]:
        """Return the key ``bus`` of every command's JSON, and the peak rates with their limits."""
        counts = ("events", "dropped", "longest_wait_ms", "overloaded")
        telling = self.mapper_load > 1 or self.board.mapper.queue
        return {
            "bus": {key: getattr(self, key) for key in counts},
            "peak_event_rate_hz": self.mapper_hz,
            "event_rate_limit_hz": self.board.mapper.event_rate.hz,
            "peak_chip_event_rate_hz": self.chip_hz,
            "chip_event_rate_limit_hz": self.board.mapper.chip_event_rate.hz,
            **({"peak_mapper_load": self.mapper_load} if telling else {}),
        }

    def _bottleneck(self) -> tuple[str, float, float]:
        """Return the name, the peak rate and the limit in Hz of the busiest part of the bus."""
        return max(
            ("the mapper", self.mapper_hz, self.board.mapper.event_rate.hz),
            ("one chip", self.chip_hz, self.board.mapper.chip_event_rate.hz),
            key=lambda passage: passage[1] / (passage[2] or 1),
        )


def pool_bus_summaries(summaries: Sequence[Mapping[str, Any] | None]) -> dict[str, Any] | None:
    """Return the ``bus`` summaries of many runs as one, or None if no run has one.

    Events and drops are summed. The wait is the longest, and one overloaded run is enough.
    """
    known = [summary for summary in summaries if summary]
    ways: dict[str, Any] = {
        "events": sum,
        "dropped": sum,
        "longest_wait_ms": max,
        "overloaded": any,
    }
    return {key: way(s[key] for s in known) for key, way in ways.items()} if known else None


class Traffic:
    """Counts the load on the bus, piece by piece from tick 0. `bus` holds the result so far."""

    def __init__(self, deployment: Deployment) -> None:
        self.bus, self._in_flight = Bus(deployment.board), Events()
        if deployment.board.mapper.queue:
            self.bus = replace(self.bus, waits=Waits())
        self._tick = self._codes = 0  # whole probability codes, so that cuts cannot change the sum
        self.configure(deployment)

    def capture(self) -> dict[str, ArrayLike]:
        """Return the counts so far as arrays, for a checkpoint."""
        bus = self.bus
        return {
            "traffic": (self._tick, self._codes, bus.mapper_hz, bus.chip_hz),
            "traffic_in_flight": self._in_flight.addresses,
            "traffic_counts": (bus.events or 0, bus.dropped),
            "traffic_peaks": (bus.longest_wait_ms, bus.mapper_load),
            "traffic_waits": bus.waits.longest if bus.waits else (),
        }

    def restore(self, captured: Mapping[str, NDArray[Any]]) -> None:
        """Continue from the arrays that `capture` returned."""
        self._tick, self._codes, *rates = captured["traffic"].tolist()
        senders = captured["traffic_in_flight"]
        self._in_flight = Events(np.full_like(senders, self._tick), senders)
        counts, peaks = captured["traffic_counts"].tolist(), captured["traffic_peaks"].tolist()
        waits = self.bus.waits and Waits(
            ticks=self._tick, longest=captured["traffic_waits"].tolist()
        )
        self.bus = replace(Bus(self.bus.board, *rates, *counts, *peaks), waits=waits)

    def configure(self, deployment: Deployment) -> None:
        """Count with another mapper table from now on."""
        chips = deployment.chips
        self._neurons, self._lines = deployment.neurons, deployment.lines
        self._fan_out = deployment.fan_out(weighted=True).astype(np.int64)
        self._total = self._fan_out.sum(axis=1)
        self._trim = np.zeros((TRIM_TICKS, chips), np.int64)
        trim = self._fan_out[self._neurons.size + positions(self._lines, deployment.trim)]
        np.add.at(self._trim, np.arange(len(trim)) % TRIM_TICKS, trim)
        self._trim_lines = np.bincount(np.arange(len(trim)) % TRIM_TICKS, minlength=TRIM_TICKS)
        self._raise_peak(self._trim)
        self._raise_load(self._trim.sum(axis=1), self._trim_lines)

    def add(
        self, inputs: Events, spikes: Events, stop: int, queue: QueueCounts | None = None
    ) -> None:
        """Count the inputs and spikes of the next piece of the run, up to tick `stop`."""
        fired = Events.join([self._in_flight, spikes.delayed(1)])
        self._in_flight, fired = fired.between(stop, stop + 1), fired.between(0, stop)
        # From here on, an event's address is its sender's index in `_fan_out`.
        lines = positions(self._lines, inputs.addresses) + self._neurons.size
        neurons = positions(self._neurons, fired.addresses)
        arriving = Events.join([in_order(inputs.ticks, lines), in_order(fired.ticks, neurons)])
        phases = np.arange(TRIM_TICKS)
        beats = (stop - 1 - phases) // TRIM_TICKS - (self._tick - 1 - phases) // TRIM_TICKS
        source = arriving.addresses
        self._tick, codes, trim = stop, self._total[source], self._trim.sum(axis=1)
        if queue:
            self._take(queue)
        elif self.bus.board.mapper.queue:
            raise ValueError("a queue's counts cannot be estimated; pass those of the recording")
        else:
            self._count(codes.sum() + beats @ trim)
        if not len(arriving):
            return
        ends = np.flatnonzero(np.append(arriving.ticks[1:] != arriving.ticks[:-1], True))
        ticks = arriving.ticks[ends]
        beat = ticks - ticks // TRIM_TICKS * TRIM_TICKS  # numpy's % is several times slower
        sizes = np.diff(ends, prepend=-1)
        totals = np.diff(np.cumsum(codes)[ends], prepend=0) + trim[beat]
        self._raise_load(totals, sizes + self._trim_lines[beat])
        # No chip can beat its record in a tick whose total does not.
        busy = self._hz(totals) > self.bus.chip_hz
        if busy.any():
            fan_out = self._fan_out[source[busy.repeat(sizes)]]
            loads = np.add.reduceat(fan_out, np.cumsum(sizes[busy]) - sizes[busy])
            self._raise_peak(loads + self._trim[beat[busy]])

    def _hz(self, codes: Ints) -> Floats:
        """Convert a tick's sum of probability codes to events per second."""
        return np.asarray(codes * (TICKS_PER_S / self.bus.board.mapper.certain))

    def _count(self, codes: int) -> None:
        """Add the expected number of delivered events, given as a sum of probability codes."""
        self._codes += int(codes)
        self.bus = replace(self.bus, events=round(self._codes / self.bus.board.mapper.certain))

    def _take(self, counts: QueueCounts) -> None:
        """Add the exact counts of a mapper's queue."""
        bus = self.bus
        self.bus = replace(
            bus,
            events=(bus.events or 0) + counts.events,
            dropped=bus.dropped + counts.dropped,
            longest_wait_ms=max(bus.longest_wait_ms, counts.longest_wait / TICKS_PER_MS),
            waits=bus.waits and bus.waits.extended(counts, self._tick),
        )

    def _raise_load(self, codes: Ints, look_ups: Ints) -> None:
        """Update the mapper's peak load from some ticks' probability codes and look-ups."""
        mapper = self.bus.board.mapper
        loads = self._hz(codes) / (mapper.event_rate.hz or 1) + look_ups * mapper.look_up_share
        self.bus = replace(
            self.bus, mapper_load=max(self.bus.mapper_load, round(float(loads.max()), 6))
        )

    def _raise_peak(self, loads: Ints) -> None:
        """Update the peak rates from some ticks' probability codes, shape (ticks, chips)."""
        self.bus = replace(
            self.bus,
            mapper_hz=max(self.bus.mapper_hz, round(self._hz(loads.sum(axis=1)).max())),
            chip_hz=max(self.bus.chip_hz, round(self._hz(loads).max())),
        )
