"""Measure what a change does to a NIR graph's output, by running both forms in floating point."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from somchip.hwmodel import draws
from somchip.hwmodel.errors import counted
from somchip.hwmodel.records import Bools
from somchip.hwmodel.units import TICK_MS
from somchip.importers.nir.circuits import (
    frames_to_decay,
)
from somchip.importers.nir.graph import Graph
from somchip.importers.nir.simulation import GraphModel, LayerDynamics, SpikeCounts

#: Without samples, so many runs of random input stand in. Each lasts three of the slowest
#: membrane's time constants, within these numbers of frames.
_RUNS, _FEWEST_FRAMES, _MOST_FRAMES = 4, 100, 500
#: How many of an exported map's test patterns are taken.
_PATTERNS = 32


def stored_patterns(graph: Graph, model: GraphModel) -> Bools | None:
    """Return the test patterns in an exported map's metadata, shape (samples, steps, lines).

    At most `_PATTERNS` are taken, evenly spaced. The result is None if the graph has none that fit
    the model's inputs and step.
    """
    ticks = np.asarray(graph.metadata.get("test_latencies", ()))
    fits = ticks.dtype.kind == "i" and ticks.shape[1:] == (sum(model.inputs.values()),)
    if not (fits and ticks.size and model.convention.dt.ms == TICK_MS):
        return None
    steps = np.arange(min(max(int(ticks.max()), 0) + _FEWEST_FRAMES, _MOST_FRAMES))
    return np.asarray(ticks[:: -(-len(ticks) // _PATTERNS), None] == steps[:, None])


@dataclass(frozen=True, eq=False)
class Probe:
    """Runs a graph, and changed copies of it, in floating point on samples or on random input.

    Attributes:
        output: The name of the spiking layer whose spikes are counted.
        samples: Input spikes, shape (samples, steps, lines), or None for random input.
    """

    model: GraphModel
    output: str
    samples: Bools | None

    def activity(self) -> dict[str, SpikeCounts] | None:
        """Return the spikes of every input and layer, or None if there are no samples."""
        return None if self.samples is None else self.spikes()

    def spikes(self) -> dict[str, SpikeCounts]:
        """Return the spikes of every input and layer, by frame if the input is random."""
        return self._spikes | self.model.by_input(self._input)

    def cost(self, change: Callable[[LayerDynamics], LayerDynamics]) -> float:
        """Return the share by which a change to every layer moves the output's spike counts."""
        changed = replace(self._model, spiking=[change(cells) for cells in self.model.spiking])
        before, after = (
            spikes[self.output].sum(axis=1)
            for spikes in (self._spikes, changed.spikes(self._input))
        )
        return float(np.abs(after - before).sum() / max(before.sum(), after.sum(), 1))

    def count(self, other: GraphModel | None = None) -> int:
        """Return how many spikes the output layer fires, in this model or in `other`."""
        if other is None:
            return int(self._spikes[self.output].sum())
        other = replace(other, framewise=self._model.framewise)
        return int(other.spikes(self._input)[self.output].sum())

    @property
    def given(self) -> str:
        """What messages call the input."""
        return "random input" if self.samples is None else counted(len(self.samples), "sample")

    def describe(self, cost: float) -> str:
        """Return the end of a sentence that gives a cost and the input it was measured on."""
        if not (cost or self.count()):
            return f"is not measured, since {self.given} left '{self.output}' silent"
        return f"moves the spike counts of '{self.output}' by {cost:.1%} on {self.given}"

    @cached_property
    def _model(self) -> GraphModel:
        """The model to run. Random input comes frame by frame, since a step may last a second."""
        if self.samples is not None:
            return self.model
        return replace(self.model, framewise=True)

    @cached_property
    def _input(self) -> Bools:
        """The samples, or else repeatable random spikes, shape (runs, frames, lines)."""
        if self.samples is not None:
            return self.samples
        decays = [frames_to_decay(cells.leak) for cells in self.model.spiking]
        slowest = 0 if self.model.convention.clocked else max(decays)
        frames = int(np.clip(3 * slowest, _FEWEST_FRAMES, _MOST_FRAMES))
        places = np.ix_(range(_RUNS), range(frames), range(sum(self.model.inputs.values())))
        chances = 0.4 / 2 ** places[0]
        return np.asarray(draws.uniform(draws.key(draws.Stream.STIMULUS, *places)) < chances)

    @cached_property
    def _spikes(self) -> dict[str, SpikeCounts]:
        """Each layer's spikes in the unchanged graph, by name."""
        return self._model.spikes(self._input)
