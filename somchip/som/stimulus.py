"""The patterns that a map is shown, and the spike latencies that encode them."""

import numpy as np

from somchip.hwmodel import draws, portable
from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICKS_PER_MS
from somchip.som.spec import Spec


def tuning_centres(bank: int) -> Floats:
    """The values that a bank's inputs are tuned to: 0.05, 0.15, ... 0.95 for ten."""
    return (np.arange(bank) + 0.5) / bank


def grid_patterns(spec: Spec) -> Floats:
    """Every combination of tuning centres, shape (patterns, dimensions), first one slowest."""
    dimensions = len(spec.map.shape)
    index = np.indices((spec.encoder.bank,) * dimensions).reshape(dimensions, -1).T
    return np.asarray(tuning_centres(spec.encoder.bank)[index])


def latencies(spec: Spec, patterns: Floats) -> Ints:
    """The tick within a cycle at which each input fires, shape (patterns, inputs)."""
    encoder = spec.encoder
    distance = np.abs(patterns[:, :, None] - tuning_centres(encoder.bank))
    if spec.map.wrap:
        distance = 2 * np.minimum(distance, 1 - distance)
    # Rounded, so that inputs at the same distance on either side fire in the same tick.
    delay = portable.power(np.round(distance, 12), encoder.power) * encoder.span.ms * TICKS_PER_MS
    return np.asarray(np.rint(delay), np.int64).reshape(len(patterns), -1)


class Stimulus:
    """Turns pattern numbers into the events that the host sends."""

    def __init__(self, spec: Spec, lines: Ints) -> None:
        self.patterns = grid_patterns(spec)
        self.cycle_ticks = spec.encoder.cycle.ticks
        delays = latencies(spec, self.patterns)
        order = np.argsort(delays, axis=1, kind="stable")
        self._delays, self._lines = np.take_along_axis(delays, order, axis=1), lines[order]

    def draw(self, steps: range, seed: int) -> Ints:
        """The pattern of each training step, drawn evenly."""
        keys = draws.key(draws.Stream.STIMULUS, seed, np.arange(steps.start, steps.stop))
        return (draws.uniform(keys) * len(self.patterns)).astype(np.int64)

    def events(self, shown: Ints, start: int) -> Events:
        """One cycle for each pattern number in `shown`, from tick `start` on."""
        onsets = start + self.cycle_ticks * np.arange(shown.size)
        return Events((onsets[:, None] + self._delays[shown]).ravel(), self._lines[shown].ravel())
