"""Showing a map its test patterns, with learning off."""

from dataclasses import replace

import numpy as np

from somchip.backends.interface import Backend
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Ints
from somchip.hwmodel.traffic import Traffic
from somchip.som.network import MAP
from somchip.som.scores import SILENT
from somchip.som.stimulus import Stimulus


def respond(
    backend: Backend,
    stimulus: Stimulus,
    population: str = MAP,
    *,
    cycle: int | None = None,
    traffic: Traffic | None = None,
) -> Ints:
    """Show each pattern from rest, and return the spikes as rows of (pattern, tick in cycle,
    neuron).

    Without the rest, inhibition left over from one pattern would steer the next. Trim, if there is
    any, first gets one cycle to settle. `cycle` overrides the stimulus's cycle, in ticks.
    """
    cycle, started, count = cycle or stimulus.cycle_ticks, backend.tick, len(stimulus.patterns)
    lead = cycle if backend.deployment.trim.size else 0
    unheard, cycles = lead + stimulus.settling_ticks, 2 if stimulus.settling_ticks else 1
    period = unheard + cycle
    shown = stimulus.events(np.arange(count), 0, cycles)
    pattern, ticks = np.divmod(shown.ticks, cycles * stimulus.cycle_ticks)
    inside = lead + ticks < period
    sent = Events((started + pattern * period + lead + ticks)[inside], shown.addresses[inside])
    heard = backend.run(sent, count * period, rest_every=period)
    if traffic:
        traffic.add(sent, heard.spikes, heard.stop, heard.queue)
    ticks, neurons = backend.deployment.spikes(population, heard.spikes)
    pattern, ticks = np.divmod(ticks - started, period)
    return np.column_stack([pattern, ticks - unheard, neurons])[ticks >= unheard]


def first_spikes(response: Ints, patterns: int, neurons: int) -> Ints:
    """Return the tick of each neuron's first spike or `SILENT`, of the shape (patterns, neurons)."""
    pattern, tick, neuron = response.T
    never = np.iinfo(np.int64).max
    ticks = np.full(patterns * neurons, never)
    np.minimum.at(ticks, pattern * neurons + neuron, tick)
    return np.where(ticks == never, SILENT, ticks).reshape(patterns, neurons)


def without_lateral(deployment: Deployment) -> Deployment:
    """Return the deployment without the mapper rows that leave map neurons."""
    lateral = np.isin(deployment.mapper.source, deployment.populations[MAP])
    return replace(deployment, mapper=deployment.mapper.select(~lateral))
