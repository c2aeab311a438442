"""Encoding patterns as input events, and the order in which training shows them.

A *pattern* is one input vector. Each dimension has a *bank* of input lines, each tuned to one
value. The *spec* holds the map's settings.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from somchip.hwmodel import draws, portable
from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICKS_PER_MS, TICKS_PER_S
from somchip.pipeline.task import Schedule
from somchip.tasks.map.network import map_network, stages
from somchip.tasks.map.spec import Oscillator, Spec, even_grid


def grid_patterns(spec: Spec) -> Floats:
    """Return all combinations of tuning centres as test patterns, shape (patterns, dimensions)."""
    return even_grid(spec.encoder.bank, len(spec.map.shape))


def detuning(spec: Spec, patterns: Floats) -> Floats:
    """Return how badly each input is tuned to each pattern, from 0 to 1, shape (patterns, inputs).

    It is ``(d / reach) ** power``, where d is the distance from the input's tuning centre.
    """
    distance = np.abs(patterns[:, :, None] - even_grid(spec.bank, 1).ravel())
    if spec.circular:
        distance = 2 * np.minimum(distance, 1 - distance)
    distance = np.minimum(distance / spec.encoder.reach, 1)
    # Rounded, so that inputs at the same distance on either side fire in the same tick.
    return portable.power(np.round(distance, 12), spec.encoder.power).reshape(len(patterns), -1)


class Stimulus(ABC):
    """Turns patterns, of the shape (patterns, dimensions), into the events that the host sends.

    Attributes:
        settling_ticks: How long a pattern must be shown from rest before it is encoded properly.
        events_per_cycle: The most events that one cycle takes.
    """

    settling_ticks = 0

    def __init__(self, spec: Spec, lines: Ints, patterns: Floats) -> None:
        self.patterns, self.cycle_ticks = patterns, spec.encoder.cycle.ticks
        self.events_per_cycle = lines.size

    @abstractmethod
    def events(self, shown: Ints, start: int, cycles: int = 1) -> Events:
        """Return `cycles` cycles of events for each pattern index in `shown`, from tick
        `start` on.
        """


class Latencies(Stimulus):
    """Latency coding by the host: each line fires once a cycle, the best tuned first."""

    def __init__(self, spec: Spec, lines: Ints, patterns: Floats, span_ms: float) -> None:
        super().__init__(spec, lines, patterns)
        delays = np.rint(detuning(spec, patterns) * span_ms * TICKS_PER_MS).astype(np.int64)
        order = np.argsort(delays, axis=1, kind="stable")
        self._delays, self._lines = np.take_along_axis(delays, order, axis=1), lines[order]

    def events(self, shown: Ints, start: int, cycles: int = 1) -> Events:
        """Return `cycles` cycles of events for each pattern index in `shown`, from tick
        `start` on.
        """
        shown = shown.repeat(cycles)
        onsets = start + self.cycle_ticks * np.arange(shown.size)
        return Events((onsets[:, None] + self._delays[shown]).ravel(), self._lines[shown].ravel())


class Rates(Stimulus):
    """Rate coding for an input layer on the chip: each line sends a regular train to one neuron."""

    def __init__(self, spec: Spec, lines: Ints, patterns: Floats, drive: Oscillator) -> None:
        super().__init__(spec, lines, patterns)
        fall = portable.log(np.array((drive.weakest - 1) / (drive.strongest - 1)))
        currents = 1 + (drive.strongest - 1) * portable.exp(fall * detuning(spec, patterns))
        self._gaps = TICKS_PER_S / drive.rate.hz * drive.strongest / currents
        self._lines, self._trains = lines, lru_cache(maxsize=32)(self._make_trains)
        self.events_per_cycle = int(np.ceil(self.cycle_ticks / self._gaps).sum(axis=1).max())
        # From rest all inputs fire almost at once. Only the pacemaker draws them apart.
        self.settling_ticks = self.cycle_ticks // 2

    def events(self, shown: Ints, start: int, cycles: int = 1) -> Events:
        """Return `cycles` cycles of events for each pattern index in `shown`, from tick
        `start` on.
        """
        length = cycles * self.cycle_ticks
        trains = {pattern: self._trains(pattern, length) for pattern in set(shown.tolist())}
        return Events.join(
            trains[pattern].delayed(start + place * length) for place, pattern in enumerate(shown)
        )

    def _make_trains(self, pattern: int, length: int) -> Events:
        """Return one pattern's regular trains, from tick 0 until tick `length`."""
        gaps = self._gaps[pattern, :, None]
        ticks = ((np.arange(int(length / gaps.min()) + 1) + 0.5) * gaps).astype(np.int64)
        inside = ticks < length
        return Events(ticks[inside], self._lines[np.nonzero(inside)[0]])


class Rows(Stimulus):
    """Latency coding of a table's rows. There are many, so each is encoded only when shown."""

    def __init__(self, spec: Spec, lines: Ints, patterns: Floats) -> None:
        super().__init__(spec, lines, patterns)
        self._spec, self._lines = spec, lines

    def events(self, shown: Ints, start: int, cycles: int = 1) -> Events:
        """Return `cycles` cycles of events for each pattern index in `shown`, from tick
        `start` on.
        """
        some = encode(self._spec, self._lines, self.patterns[shown])
        return some.events(np.arange(shown.size), start, cycles)


def encode(spec: Spec, lines: Ints, patterns: Floats) -> Stimulus:
    """Return the stimulus that the spec's encoder makes of the patterns, on these host lines."""
    encoder = spec.encoder
    if encoder.oscillator:
        return Rates(spec, lines, patterns, encoder.oscillator)
    return Latencies(spec, lines, patterns, encoder.span.ms if encoder.span else 0)


def draw_patterns(chances: Floats, steps: range, seed: int) -> Ints:
    """Return the index of the pattern to show at each training step, drawn with these `chances`."""
    keys = draws.key(draws.Stream.STIMULUS, seed, np.arange(steps.start, steps.stop))
    edges = np.cumsum(chances)
    return np.asarray(np.searchsorted(edges, draws.uniform(keys) * edges[-1], side="right"))


class Phase(NamedTuple):
    """A range of training steps, with the patterns shown in it and their relative probabilities."""

    steps: range
    stimulus: Stimulus
    chances: Floats


def map_schedule(spec: Spec, phases: Sequence[Phase], seed: int) -> Schedule:
    """Return a map's training schedule: patterns drawn at random, while the lateral
    radius narrows.
    """
    training = spec.training
    length, pause = training.cycles * spec.encoder.cycle.ticks, training.pause.ticks

    def events(steps: range) -> Events:
        """Return the input events of some training steps, with the pauses between them."""
        shown = []
        for during, stimulus, chances in phases:
            if some := range(max(steps.start, during.start), min(steps.stop, during.stop)):
                patterns = draw_patterns(chances, some, seed)
                shown.append(stimulus.events(patterns, some.start * length, training.cycles))
        sent = Events.join(shown)
        return Events(sent.ticks + sent.ticks // length * pause, sent.addresses) if pause else sent

    return Schedule(
        training.steps,
        step_ticks=training.step_ticks(spec.encoder.cycle),
        step_events=training.cycles * max(phase.stimulus.events_per_cycle for phase in phases),
        events=events,
        stages={step: map_network(stage) for step, stage in stages(spec).items() if step},
    )


def grid_phases(spec: Spec, lines: Ints) -> list[Phase]:
    """Return the phases of training on evenly spaced values: one, or two if the inputs change."""
    training = spec.training
    distributions = [(range(training.steps), training.inputs)]
    if change := training.change:
        step = int(training.steps * change.at)
        distributions = [
            (range(step), training.inputs),
            (range(step, training.steps), change.inputs),
        ]
    phases = []
    for steps, inputs in distributions:
        patterns, chances = inputs.patterns(spec.encoder.bank, len(spec.map.shape))
        phases.append(Phase(steps, encode(spec, lines, patterns), chances))
    return phases
