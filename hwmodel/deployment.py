"""The deployment: exactly what a real board would be sent. It holds no mismatch."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from somchip.hwmodel import draws
from somchip.hwmodel.contents import Contents
from somchip.hwmodel.errors import SomchipError, suggest
from somchip.hwmodel.events import Events
from somchip.hwmodel.limits import check_limits
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.sources import check_sources

#: The gap between the events of a trim train: 1 kHz, which the synapse and membrane smooth out.
TRIM_TICKS = 10


@dataclass(frozen=True, eq=False)
class Deployment(Contents):
    """Biases, mapper table and first states, checked against the board when constructed.

    Its base class says what each attribute holds.
    """

    def __post_init__(self) -> None:
        check_limits(self)
        check_sources(self.sources, {name: lines.size for name, lines in self.inputs.items()})
        for name, units in self.units.items():
            if name not in self.populations or units.shape != self.populations[name].shape:
                raise SomchipError(f"the units of '{name}' do not suit a population of that name.")

    def events(self, name: str, ticks: ArrayLike, indices: ArrayLike) -> Events:
        """Return input events for the members `indices` of a named input, at the given ticks."""
        if name not in self.inputs:
            raise SomchipError(f"there is no input '{name}'. {suggest(name, self.inputs)}")
        lines, events = self.inputs[name], Events(ticks, indices)
        outside = events.addresses[(events.addresses < 0) | (events.addresses >= lines.size)]
        if outside.size:
            raise SomchipError(
                f"input '{name}' has no index {outside[0]}; they run from 0 to {lines.size - 1}."
            )
        return Events(events.ticks, lines[events.addresses])

    def trim_events(self, start: int, stop: int) -> Events:
        """Return the events of the trim trains from tick `start` up to tick `stop`."""
        beats = np.arange(start - start % TRIM_TICKS, stop, TRIM_TICKS)
        ticks = beats[:, None] + np.arange(self.trim.size) % TRIM_TICKS
        return Events(ticks.ravel(), np.tile(self.trim, beats.size)).between(start, stop)

    def source_events(self, seed: int, start: int, stop: int) -> Events:
        """Return the events of `sources` from tick `start` up to `stop`, in the network's time."""
        return Events.join(
            source.events(
                self.inputs[name], draws.key(draws.Stream.SOURCES, seed, number), start, stop
            )
            for name, trains in self.sources.items()
            for number, source in enumerate(trains)
        )

    def neuron_units(self) -> Floats:
        """Return, for each of `neurons`, what a potential of 1 is in the network's own units."""
        found = np.ones(self.neurons.size)
        for name, units in self.units.items():
            found[np.searchsorted(self.neurons, self.populations[name])] = units
        return found

    def spikes(self, name: str, events: Events) -> tuple[Ints, Ints]:
        """Return the ticks and neuron indices of one population's spikes among output events."""
        if name not in self.populations:
            raise SomchipError(
                f"there is no population '{name}'. {suggest(name, self.populations)}"
            )
        return events.among(self.populations[name])

    def frozen(self) -> "Deployment":
        """Return the same deployment with learning off on every chip."""
        biases = tuple(
            chip.replace(learning=chip.learning.replace(enabled=False)) for chip in self.biases
        )
        return replace(self, biases=biases)
