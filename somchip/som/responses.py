"""Showing a map its test patterns, with learning off."""

from dataclasses import replace

import numpy as np

from somchip.backends.interface import Backend
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.records import Ints
from somchip.som.network import MAP
from somchip.som.scores import SILENT
from somchip.som.stimulus import Stimulus


def respond(backend: Backend, stimulus: Stimulus, population: str = MAP) -> Ints:
    """The spikes in one cycle of each pattern, as rows of (pattern, tick in cycle, neuron).

    Each pattern starts from rest. Otherwise inhibition left over from one would steer the next.
    Trim, if there is any, then gets one cycle to settle.
    """
    spikes, lead = [], stimulus.cycle_ticks if backend.deployment.trim.size else 0
    for pattern in range(len(stimulus.patterns)):
        backend.rest()
        onset = backend.tick + lead
        start = onset + stimulus.settling_ticks
        stop = start + stimulus.cycle_ticks
        events = stimulus.events(np.array([pattern]), onset, 2).between(onset, stop)
        heard = backend.run(events, stop - backend.tick).spikes.between(start, stop)
        ticks, neurons = backend.deployment.spikes(population, heard)
        spikes.append(np.column_stack([np.full(ticks.size, pattern), ticks - start, neurons]))
    return np.concatenate(spikes)


def first_spikes(response: Ints, patterns: int, neurons: int) -> Ints:
    """The tick of each neuron's first spike, or `SILENT`, shape (patterns, neurons)."""
    pattern, tick, neuron = response.T
    _, earliest = np.unique(pattern * neurons + neuron, return_index=True)
    ticks = np.full((patterns, neurons), SILENT)
    ticks[pattern[earliest], neuron[earliest]] = tick[earliest]
    return ticks


def without_lateral(deployment: Deployment) -> Deployment:
    """The same deployment with no mapper rows from map neurons."""
    lateral = np.isin(deployment.mapper.source, deployment.populations[MAP])
    return replace(deployment, mapper=deployment.mapper.select(~lateral))
