"""`Emulator`: the kernel behind the backend interface.

The *kernel* is the compiled loop that simulates the chips. *Trim* trains are steady input events
that shift neurons' resting potentials.

It also skips long stretches in which the only input is the trim trains. The kernel skips ticks in
which nothing changes, but under trim something always does. The trains repeat, though, so once one
of their periods leaves everything as it was, all later ones will.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somchip.backends.emulator.core import Core, report_saturations
from somchip.backends.emulator.loading import board_image
from somchip.backends.interface import VARIABLES, Backend, Stops
from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import TRIM_TICKS, Deployment, depression_depth_at
from somchip.hwmodel.events import Events
from somchip.hwmodel.queueing import QueueCounts
from somchip.hwmodel.records import Floats, Int32s

#: A gap repays looking at it from so many ticks, and so many neuron-ticks.
LEAST_TICKS, LEAST_NEURON_TICKS = 1000, 1 << 19


def least_gap(neurons: int) -> int:
    """Return the fewest ticks without input that are worth trying to skip."""
    return max(LEAST_TICKS, LEAST_NEURON_TICKS // max(neurons, 1))


def long_gaps(events: Events, start: int, stop: int, least: int) -> Iterator[range]:
    """Yield the stretches of `least` ticks or more without an event, between two ticks."""
    busy = np.concatenate([[start - 1], events.between(start, stop).ticks, [stop]])
    for place in np.flatnonzero(np.diff(busy) > least):
        yield range(busy[place] + 1, busy[place + 1])


def repeats_exactly(deployment: Deployment) -> bool:
    """Return whether all periods of the trim trains act alike: no draws, learning or depression."""
    board, table = deployment.board, deployment.mapper
    trim = table.select(np.isin(table.source, deployment.trim))
    depressed = depression_depth_at(deployment, trim.target) > 0
    drawn = trim.probability != board.mapper.certain
    return not (drawn | addresses.is_plastic(board, trim.target) | depressed).any()


def period_events(deployment: Deployment) -> int:
    """Return how many events the mapper passes in one period of the trim trains."""
    return int(np.isin(deployment.mapper.source, deployment.trim).sum())


class Emulator(Backend):
    """Runs the integer device model on the CPU, with the same bits on every machine."""

    recordable = VARIABLES
    has_queue = True

    def __init__(self, deployment: Deployment, *, chip: int | None = None, seed: int = 0) -> None:
        super().__init__(deployment, chip=chip, seed=seed)
        self._core = Core(board_image(deployment, self.chip), deployment.states, seed)
        self._repeats: bool | None = None  # found out at the first long gap

    def read_states(self) -> Int32s:
        """Return all plastic states, including the drift that the kernel has not applied yet."""
        return self._core.read_states()

    def rest(self) -> None:
        """Put neurons, currents and calcium at zero, and drop the events on their way."""
        self._core.rest()

    def capture(self) -> dict[str, NDArray[Any]]:
        """Return the clock, the neurons' state, the plastic states and the undelivered events."""
        return self._core.capture()

    def restore(self, captured: Mapping[str, NDArray[Any]]) -> None:
        """Continue from what `capture` returned on an emulator with the same neurons."""
        self._core.restore(captured)
        self.tick = self._core.tick

    def close(self) -> None:
        """Report any saturation."""
        report_saturations(self._core.take_saturations())

    def _run_piece(
        self, events: Events, stop: int, stops: Stops
    ) -> tuple[Events, dict[str, Floats]]:
        """Run up to tick `stop`, and return the spikes and the traces.

        Frequent samples and rests are taken inside the kernel. Rare ones are left to the base
        class, so that idle stretches between them can be skipped.
        """
        least = least_gap(self.deployment.neurons.size)
        frequent = any(each and each.step < least for each in (stops.samples, stops.rests))
        if "states" in stops.record or not frequent:
            return super()._run_piece(events, stop, stops)
        trim = self.deployment.trim_events(self.tick, stop)
        found = self._core.run(Events.join([events, trim]), stop, stops)
        self.tick = stop
        return found

    def _run_until(self, events: Events, stop: int) -> Events:
        """Run up to tick `stop` and return the spikes, skipping long gaps that hold only trim."""
        least, spikes = least_gap(self.deployment.neurons.size), []
        if self.deployment.trim.size and not self._core.image.noisy and stop - self.tick >= least:
            for gap in long_gaps(events, self.tick, stop, least):
                spikes += [super()._run_until(events, gap.start), *self._idle(gap.stop, least)]
        return Events.join([*spikes, super()._run_until(events, stop)])

    def _idle(self, stop: int, least: int) -> list[Events]:
        """Run towards tick `stop` on the trim trains alone, and return the spikes in pieces.

        Once a period of the trains changes nothing, the remaining periods are skipped.
        """
        if self._repeats is None:
            self._repeats = repeats_exactly(self.deployment)
        spikes, run, wait = [], super()._run_until, LEAST_TICKS
        while self._repeats and stop - self.tick >= least:
            before = self._core.fingerprint()
            spikes.append(run(Events(), self.tick + TRIM_TICKS))
            if not len(spikes[-1]) and self._core.fingerprint() == before:
                periods = (stop - self.tick) // TRIM_TICKS
                self.tick += periods * TRIM_TICKS
                self._core.skip_to(self.tick)
                if self._core.queue:
                    self._core.queue.count_events(periods * period_events(self.deployment))
            else:
                spikes.append(run(Events(), min(self.tick + wait, stop)))
                wait *= 2
        return spikes

    def _advance(self, events: Events, stop: int) -> Events:
        """Run the kernel up to tick `stop` with these input events, and return the spikes."""
        return self._core.advance(events, stop)

    def _take_queue_counts(self) -> QueueCounts | None:
        """Return the queue's counts since the last call, or None without a queue."""
        return self._core.take_queue_counts()

    def _configure(self, deployment: Deployment) -> None:
        self._core.load(board_image(deployment, self.chip))
        self._repeats = None

    def _write_states(self, states: Int32s) -> None:
        self._core.write_states(states)

    def _read_neurons(self, variable: str) -> Floats:
        """Return a recordable variable's present value for each neuron in use."""
        return self._core.read_neurons(variable)
