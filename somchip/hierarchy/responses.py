"""Showing a hierarchy its test patterns, with learning off."""

import numpy as np

from somchip.backends.interface import Backend
from somchip.hierarchy.context import Context
from somchip.hierarchy.scores import Responses
from somchip.hierarchy.spec import HierarchySpec
from somchip.hierarchy.stimulus import encode
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Ints
from somchip.som.network import INPUT, MAP
from somchip.som.scores import SILENT

#: A test trial is two silent cycles, in which the last one fades and trim settles, and one shown.
_TRIAL_CYCLES = 3


def respond(
    device: Backend, spec: HierarchySpec, context: Context, progress: Progress = quiet
) -> Responses:
    """Show each test pattern from rest, and return the map's responses. Learning must be off."""
    phases, trials, patterns = spec.encoder, spec.testing.trials, context.patterns
    cycle, period = phases.cycle.ticks, _TRIAL_CYCLES * phases.cycle.ticks
    firing, winners = np.zeros((len(patterns), spec.map.size)), np.full(len(patterns), SILENT)
    frozen = device.deployment
    for number, pattern in enumerate(patterns):
        progress("Testing", number, len(patterns))
        device.rest()
        start = device.tick
        onsets = start + period * np.arange(1, trials + 1) - cycle
        shown = np.tile(pattern, (trials, 1))
        events = encode(phases, shown, onsets, frozen.inputs[INPUT], device.seed)
        ticks, neurons = frozen.spikes(MAP, device.run(events, trials * period).spikes)
        trial, phase = np.divmod(ticks - start, period)
        heard = phase >= period - cycle
        first = np.full((trials, firing.shape[1]), period)
        np.minimum.at(first, (trial[heard], neurons[heard]), phase[heard])
        firing[number] = (first < period).mean(axis=0)
        winners[number] = _winner(first, period)
    return Responses(firing, winners)


def _winner(first: Ints, never: int) -> int:
    """Return the neuron that most often fires first, given ticks of the shape (trials, neurons)."""
    wins = ((first == first.min(axis=1, keepdims=True)) & (first < never)).sum(axis=0)
    return int(wins.argmax()) if wins.any() else SILENT
