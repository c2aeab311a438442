"""The task of a user's own network."""

from dataclasses import dataclass, replace

import numpy as np

from somchip.hwmodel import draws
from somchip.hwmodel.errors import SomchipError, suggest
from somchip.hwmodel.sources import Source
from somchip.hwmodel.units import TICK_MS, TICKS_PER_MS, Rate, Time
from somchip.mapping.network import Network
from somchip.networks.reference import FloatNetwork
from somchip.networks.samples import Samples, check_events
from somchip.networks.spec import NetworkSpec
from somchip.networks.task import OwnTask

_USUAL_RATE, _TICK = Rate("200 Hz"), Time(f"{TICK_MS} ms")


@dataclass(frozen=True, eq=False)
class NetworkTask(OwnTask[NetworkSpec]):
    """The task of a user's network.

    Its floating-point reference runs tick by tick, as the chip does.
    """

    spec_type = NetworkSpec

    @property
    def inputs(self) -> dict[str, int]:
        return self.spec.inputs

    @property
    def dt(self) -> Time:
        return self.spec.dt

    def network(self) -> Network:
        return self.spec.network()

    def varied(self) -> tuple[str, ...]:
        return tuple(f"projections.{number}.weight" for number in range(len(self.spec.projections)))

    def subject(self, seed: int) -> FloatNetwork:
        spec, names = self.spec, list(self.spec.populations)
        if (output := spec.output or names[-1]) not in names:
            raise SomchipError(
                f"output: there is no population '{output}'. {suggest(output, names)}"
            )
        recovery = self.board.plasticity.tau_recovery
        return FloatNetwork(self.network(), output, spec.readout, seed, recovery)

    def _prepared(self, seed: int) -> Samples:
        usual = _USUAL_RATE if _USUAL_RATE.hz * self.dt.ms <= 1000 else None
        samples = self._coded(seed, usual)
        note = (
            f"A sample is {samples.steps:,} steps of {samples.dt}, and a tail of {self.spec.tail}."
        )
        samples = samples.in_steps_of(_TICK)
        steps = samples.steps + round(self.spec.tail.ms * TICKS_PER_MS)
        samples = replace(samples, steps=steps, notes=(note, *samples.notes))
        return self._with_sources(samples, seed)

    @property
    def _sources(self) -> dict[str, tuple[Source, ...]]:
        return self.spec.sources

    def _with_sources(self, samples: Samples, seed: int) -> Samples:
        """Return the samples with the spikes of the network's sources added.

        Sources restart with each sample, and the samples need no columns for inputs that have one.
        """
        owners = np.repeat(list(self.inputs), list(self.inputs.values()))
        lines, free = np.arange(owners.size), ~np.isin(owners, list(self._sources))
        if samples.lines not in (owners.size, free.sum()):
            raise self._refuse_width(samples)
        given = lines if samples.lines == owners.size else lines[free]
        samples = self._side_by_side(samples, dict.fromkeys(owners[given].tolist()))
        if not self._sources:
            return samples
        parts, total = [np.array([*samples.spikes[:2], given[samples.spikes[2]]], np.int32)], 0
        playing = [(name, source) for name, each in self._sources.items() for source in each]
        for sample, number in np.ndindex(len(samples), len(playing)):
            name, source = playing[number]
            key = draws.key(draws.Stream.SOURCES, seed, number, sample)
            events = source.events(lines[owners == name], key, 0, samples.steps)
            check_events(samples.source, total := total + len(events))
            place = np.full(len(events), sample), events.ticks, events.addresses
            parts.append(np.array(place, np.int32))
        spikes = np.concatenate(parts, axis=1)
        order = np.argsort(spikes[0], kind="stable")
        return replace(samples, spikes=spikes[:, order], lines=owners.size)
