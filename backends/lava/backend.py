"""The backends ``lava`` and ``lava-lockstep``, which run a deployment as a Lava graph.

A *deployment* is a compiled network. The graph's *hub* is the Process that routes its spikes: the
mapper, or the whole board.
"""

import weakref
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from somchip.backends.emulator.core import report_saturations
from somchip.backends.instance import without_calibration_mark
from somchip.backends.interface import VARIABLES, Backend
from somchip.backends.lava.chips import Chip, NeuronProcess, WholeBoard
from somchip.backends.lava.host import SpikeInput, SpikeMonitor
from somchip.backends.lava.mapper import Mapper
from somchip.backends.lava.session import Session
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.events import Events
from somchip.hwmodel.queueing import QueueCounts
from somchip.hwmodel.records import Floats, Int32s

# Keeps a step so short that it is never taken for a deadlock.
_EVENTS_PER_STEP = 1 << 16


class _Graph(Backend):
    """A backend made of a `SpikeInput`, a hub and a `SpikeMonitor`.

    The hub is a `WholeBoard`, or a `Mapper` that leads to the chips.
    """

    recordable = VARIABLES
    has_queue = True

    def __init__(self, deployment: Deployment, *, chip: int | None = None, seed: int = 0) -> None:
        super().__init__(deployment, chip=chip, seed=seed)
        self._input, self._monitor = SpikeInput(), SpikeMonitor()
        hub, self._chips = self._build(without_calibration_mark(deployment))
        self._hub = hub
        self._parts: list[Mapper | NeuronProcess] = list(dict.fromkeys([hub, *self._chips]))
        self._input.e_out.connect(hub.e_in)
        hub.e_out.connect(self._monitor.e_in)
        self._session = Session(hub)
        self._abandon = weakref.finalize(self, self._session._runtime.kill)

    def read_states(self) -> Int32s:
        """Return all plastic states, fetched from the processes that hold them."""
        return np.concatenate([chip.read_states() for chip in self._chips])

    def rest(self) -> None:
        """Set potentials, currents and calcium to zero, and drop the events in flight."""
        for part in self._parts:
            part.rest()

    def close(self) -> None:
        """End the processes, and report any saturation."""
        if not self._session.closed:
            with self._session:
                report_saturations(sum(chip._take_saturations() for chip in self._chips))

    def __exit__(self, *exception: object) -> None:
        if exception[0] is None:
            self.close()
        else:
            self._abandon()

    @abstractmethod
    def _build(self, deployment: Deployment) -> tuple[Mapper | WholeBoard, Sequence[NeuronProcess]]:
        """Return the hub, and the Processes that hold the neurons."""

    def _configure(self, deployment: Deployment) -> None:
        for part in self._parts:
            part.configure(deployment)

    def _take_queue_counts(self) -> QueueCounts | None:
        """Return the queue's counts since the last call, or None without a queue."""
        return self._hub.read_queue()

    def _write_states(self, states: Int32s) -> None:
        for chip, rows in zip(self._chips, np.split(states, len(self._chips)), strict=True):
            chip.write_states(rows)

    def _read_neurons(self, variable: str) -> Floats:
        """Return a recordable variable's present value for each neuron in use."""
        return np.concatenate([chip._read_neurons(variable) for chip in self._chips])


class Lava(_Graph):
    """``--backend lava``: the board is one Process, and a Lava step is many ticks."""

    def _build(self, deployment: Deployment) -> tuple[WholeBoard, Sequence[NeuronProcess]]:
        """Return the hub and the Processes that hold neurons. Here the board is both."""
        board = WholeBoard(deployment, chip=self.chip, seed=self.seed)
        return board, [board]

    def _advance(self, events: Events, stop: int) -> Events:
        """Run up to tick `stop` in as few Lava steps as the input allows, and return the spikes."""
        start = self.tick
        for end in [*events.ticks[_EVENTS_PER_STEP::_EVENTS_PER_STEP], stop]:
            if end > start:
                self._input.send(events.between(start, end), ticks_per_step=end - start)
                self._session.run(1)
                start = end
        return self._monitor.read()


class LavaLockstep(_Graph):
    """``--backend lava-lockstep``: each chip is a Process, and a Lava step is one tick."""

    def _build(self, deployment: Deployment) -> tuple[Mapper, Sequence[NeuronProcess]]:
        """Return the mapper and the chips, connected."""
        mapper = Mapper(deployment, seed=self.seed)
        slots = range(deployment.chips)
        chips = [Chip(deployment, slot, chip=self.chip, seed=self.seed) for slot in slots]
        mapper.connect_chips(chips)
        return mapper, chips

    def _advance(self, events: Events, stop: int) -> Events:
        """Run one Lava step for each tick up to `stop`, and return the spikes."""
        self._input.send(events)
        self._session.run(stop - self.tick)
        return self._monitor.read()
