"""`Core`: the kernel with the state of its chips and of the mapper's queue, as Python objects.

The emulator holds one, and so does each of Lava's process models.

The *kernel* is the compiled loop that simulates the chips. The *mapper* routes spikes to synapses.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.memory import LANES, Image, KernelJob, OrderedTable
from somchip.backends.emulator.threads import Threads
from somchip.backends.interface import CURRENTS, Stops
from somchip.hwmodel import draws
from somchip.hwmodel.errors import counted, warn
from somchip.hwmodel.events import Events, positions
from somchip.hwmodel.fixedpoint import LIMIT, ONE, WHOLE
from somchip.hwmodel.queueing import QueueCounts
from somchip.hwmodel.records import Floats, Int32s, Ints

_LOG_SIZE = 1 << 16


class MapperQueue:
    """The mapper's queue between calls of the kernel, which works on its `memory`.

    `sources` holds the address of each source of the table. The queue starts empty.
    """

    def __init__(self, table: OrderedTable, sources: Ints) -> None:
        self._sources = sources
        self._logs: list[Ints] = []
        self.memory = at.Queue(
            table=table,
            waiting=np.zeros(table.depth, at.WAITING),
            counters=np.zeros(at.LOGGED + 1, np.int64),
            room=np.zeros(table.chips, np.int64),
            trial_room=np.zeros(table.chips, np.int64),
            log=np.empty((2, _LOG_SIZE), np.int64),
        )
        self.clear()

    @property
    def length(self) -> int:
        """How many events wait."""
        return int(self.memory.counters[at.LENGTH])

    def load(self, table: OrderedTable, sources: Ints) -> None:
        """Serve the waiting events from another table."""
        held = self.capture()
        self.memory, self._sources = self.memory._replace(table=table), sources
        self.restore(held)

    def clear(self) -> None:
        """Forget the waiting events."""
        self.memory.counters[[at.HEAD, at.LENGTH, at.ROWS_DONE]] = 0, 0, at.NOT_LOOKED_UP

    def collect(self) -> None:
        """Move the kernel's log of waits into this object, to make room for more."""
        if logged := int(self.memory.counters[at.LOGGED]):
            self._logs.append(self.memory.log[:, :logged].copy())
            self.memory.counters[at.LOGGED] = 0

    def count_events(self, events: int) -> None:
        """Count events as delivered in ticks that were skipped."""
        self.memory.counters[at.DELIVERED] += events

    def fingerprint(self) -> list[int]:
        """Return numbers that stay the same over time only if no event waited or was dropped."""
        return [self.length, int(self.memory.counters[at.DROPPED]), len(self._logs)]

    def take_counts(self) -> QueueCounts:
        """Return the counts since the last call, and reset them."""
        counters, log = self.memory.counters, np.hstack([self.memory.log[:, :0], *self._logs])
        counts = QueueCounts(int(counters[at.DELIVERED]), int(counters[at.DROPPED]), *log)
        counters[at.DELIVERED :], self._logs = 0, []
        return counts

    def capture(self) -> dict[str, NDArray[Any]]:
        """Return the waiting events, and how many of the first one's rows are done."""
        counters = self.memory.counters
        events = self.memory.waiting.take(counters[at.HEAD] + np.arange(self.length), mode="wrap")
        return {
            "queue_addresses": self._sources[events["source"]],
            "queue_ticks": events["tick"].copy(),
            "queue_keys": events["key"].copy(),
            "queue_rows": np.array(counters[at.ROWS_DONE]),
        }

    def restore(self, captured: Mapping[str, NDArray[Any]]) -> None:
        """Continue from what `capture` returned. Events from lines that are gone are dropped."""
        counters, addresses = self.memory.counters, captured["queue_addresses"]
        known = np.isin(addresses, self._sources)
        # The kernel checks no index. More events than fit the queue fail in numpy, here.
        events = self.memory.waiting[: known.sum()]
        events["source"] = np.searchsorted(self._sources, addresses[known])
        events["tick"] = captured["queue_ticks"][known]
        events["key"] = captured["queue_keys"][known]
        self.clear()
        counters[at.LENGTH] = events.size
        counters[at.DROPPED] += known.size - events.size
        if known[:1].any():
            counters[at.ROWS_DONE] = max(int(captured["queue_rows"]), at.NOT_LOOKED_UP)


_FIELDS = {"voltage": at.VOLTAGE, "calcium": at.CALCIUM} | {
    name: at.SECOND_STAGE + kind * LANES for kind, name in enumerate(CURRENTS)
}


class Core:
    """The kernel together with the state of the chips that it runs, from tick 0 on.

    It does not check its arguments. Without noise, `seed` may hold one seed for each source.
    """

    def __init__(self, image: Image, states: Int32s, seed: int | Ints) -> None:
        neurons = image.neurons.size
        self._state = at.new_state(neurons, image.excitatory)
        self._blocks = self._state.cells.reshape(-1, at.BLOCK_SIZE)
        self._cells = at.cell_of(np.arange(neurons))
        self._threads, self._seed = Threads(neurons), seed
        self._noise_key = draws.key(draws.Stream.NOISE, seed)[0]
        self.queue = MapperQueue(image.ordered, image.sources) if image.ordered else None
        self._take(image, states)
        self.rest()
        # Compile or load the kernel now, so that no run and no forked process is charged for it.
        self.advance(Events(), 0)

    @property
    def tick(self) -> int:
        """The first tick that has not run yet."""
        return int(self._state.counters[at.TICK])

    def load(self, image: Image) -> None:
        """Take other parameters and routes for the same neurons, leaving the state alone."""
        # Drift so far happened under the old biases.
        self._take(image, self.read_states())
        if self.queue and image.ordered:
            self.queue.load(image.ordered, image.sources)

    def _take(self, image: Image, states: Int32s) -> None:
        self.image = image
        self._mapper_keys = draws.key(draws.Stream.MAPPER, np.full(image.sources.size, self._seed))
        size = image.routes.plastic_bundles.heads.size * LANES + image.places.size
        self._state = self._state._replace(
            states=at.aligned_zeros(size), drifted=np.zeros(size, np.int64)
        )
        self.write_states(states)
        parameters = image.cells.reshape(self._blocks.shape)[:, at.STATE_SIZE :]
        self._blocks[:, at.STATE_SIZE :] = parameters

    def advance(self, events: Events, stop: int) -> Events:
        """Run up to tick `stop` with events from the image's sources, and return the spikes."""
        return self.run(events, stop, Stops())[0]

    def run(self, events: Events, stop: int, stops: Stops) -> tuple[Events, dict[str, Floats]]:
        """Run up to tick `stop` with rests and samples. Return the spikes and the traces.

        The traces are by variable name, each of shape (samples, neurons).
        """
        image = self.image
        first_line = image.neurons.size  # only lines send input
        lines = positions(image.sources[first_line:], events.addresses)
        ticks, sources = events.ticks, first_line + lines
        settings = self._mapper_keys, self._noise_key, image.noisy, image.binary
        fields = np.array([_FIELDS[name] for name in stops.record], np.int64)
        traces = np.empty((fields.size, len(stops.samples), image.neurons.size))
        rests, samples = _beat(stops.rests), _beat(stops.samples)
        pieces, queue = [], self.queue.memory if self.queue else None
        while True:
            job = KernelJob(ticks, sources, int(stop), *settings, rests, samples, fields, traces)
            taken, (when, who) = self._threads.advance(self._state, image.routes, queue, job)
            if self.queue:
                self.queue.collect()
            pieces.append(Events(when.copy(), image.neurons[who]))
            if self.tick == stop:
                return Events.join(pieces), dict(zip(stops.record, traces, strict=True))
            ticks, sources = ticks[taken:], sources[taken:]

    def fingerprint(self) -> bytes:
        """Return bytes that are equal at two ticks only if the neurons' state is.

        They include the counts of spikes in flight, saturations and queued events.
        """
        counts = self._state.counters[[at.IN_FLIGHT, at.SATURATIONS]]
        if self.queue:
            counts = np.r_[counts, self.queue.fingerprint()]
        return self._blocks[:, : at.STATE_SIZE].tobytes() + counts.tobytes()

    def skip_to(self, tick: int) -> None:
        """Move the clock over a stretch that is known to leave the state as it is."""
        self._state.counters[at.TICK] = tick

    def rest(self) -> None:
        """Put neurons, currents and calcium at zero, and drop the events on their way."""
        if self.queue:
            self.queue.clear()
        blocks = self._blocks
        blocks[:, : at.STATE_SIZE] = 0
        blocks[:, at.HOLD : at.HOLD + LANES] = 1 - blocks[:, at.ALIVE : at.ALIVE + LANES]
        self._state.depressed[:] = 0
        self._state.counters[at.IN_FLIGHT] = 0

    def read_states(self) -> Int32s:
        """Return the plastic states, shape (rows, plastic slots), with pending drift applied."""
        image = self.image
        states = self._state.states[image.places]
        if not image.binary:
            return states
        idle = np.minimum(self.tick - self._state.drifted[image.places], WHOLE)
        drift = image.drift[:, None] * idle
        high = states > image.theta_state
        return np.asarray(np.clip(states + np.where(high, drift, -drift), 0, WHOLE), np.int32)

    def write_states(self, states: Int32s) -> None:
        """Set the plastic states, which drift from now on."""
        self._state.states[self.image.places] = states.reshape(self.image.places.shape)
        self._state.drifted[:] = self.tick

    def capture(self) -> dict[str, NDArray[Any]]:
        """Return copies of all the arrays that the kernel changes."""
        spent, tick = (self._state.depressed[name] for name in ("spent", "tick"))
        return {
            "cells": self._blocks[:, : at.STATE_SIZE].copy(),
            "states": self.read_states(),
            "in_flight": self._state.in_flight[: self._state.counters[at.IN_FLIGHT]].copy(),
            "counters": self._state.counters.copy(),
            **({"depressed": np.stack([spent, tick])} if spent.any() else {}),
            **(self.queue.capture() if self.queue else {}),
        }

    def restore(self, captured: Mapping[str, NDArray[Any]]) -> None:
        """Continue from what `capture` returned."""
        # The kernel checks no index, so stored ones pass through one that numpy does check.
        in_flight = np.arange(self.image.neurons.size)[captured["in_flight"]]
        self._state.in_flight[: in_flight.size] = in_flight
        self._state.counters[:] = captured["counters"]
        self._state.counters[at.IN_FLIGHT] = in_flight.size
        cells, depressed = captured["cells"], self._state.depressed
        self._blocks[:, : at.STATE_SIZE] = 0  # the first release stored no adaptation
        self._blocks[:, : min(cells.shape[-1], at.STATE_SIZE)] = cells
        depressed["spent"], depressed["tick"] = captured.get("depressed", (0, 0))
        self.write_states(captured["states"])
        if self.queue:
            self.queue.restore(captured)

    def read_neurons(self, variable: str) -> Floats:
        """Return the voltage, the calcium or a synaptic current of each of the image's neurons."""
        return self._state.cells[self._cells + _FIELDS[variable]] / ONE

    def take_queue_counts(self) -> QueueCounts | None:
        """Return the counts of the mapper's queue since the last call; None with no queue."""
        return self.queue.take_counts() if self.queue else None

    def take_saturations(self) -> int:
        """Return how often a level has saturated since the last call."""
        saturations = int(self._state.counters[at.SATURATIONS])
        self._state.counters[at.SATURATIONS] = 0
        return saturations


def _beat(readings: range) -> at.Beat:
    """Return a range of ticks as its first tick and its step, or `NEVER` if it is empty."""
    step = min(readings.step, at.NEVER.first)  # any longer one would overflow
    return at.Beat(readings.start, step) if readings else at.NEVER


def report_saturations(saturations: int) -> None:
    """Warn that currents or calcium saturated, unless the count is 0."""
    if saturations:
        warn(
            f"a synaptic current or calcium level saturated at {LIMIT // ONE} "
            f"({counted(saturations, 'time')}). Lower the weights or the rates."
        )
