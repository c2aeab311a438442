"""The test patterns of a run, as the spikes that an export is fitted to and tried on."""

from typing import NamedTuple

import numpy as np

from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Ints
from somchip.som.network import INPUT, host_input
from somchip.som.responses import first_spikes
from somchip.som.run import Run
from somchip.som.scores import SILENT
from somchip.som.stimulus import Stimulus, encode, grid_patterns

#: Of more test patterns than this, an evenly spread share is taken.
MOST_PATTERNS = 1000
# A neuron that has not fired this long after the last input and the last winner will not win.
_SPARE_TICKS = 30


class Probes(NamedTuple):
    """A map's test patterns as input spikes, with the chip's winners.

    Attributes:
        latencies: The tick of each input's spike, or `SILENT`, shape (patterns, inputs).
        winners: The chip's winner for each pattern, or `SILENT`.
        ticks: How long a pattern must run before its winner is certain.
    """

    latencies: Ints
    winners: Ints
    ticks: int


def host_stimulus(run: Run) -> tuple[Stimulus, Ints]:
    """Return the stimulus that the host sends for a map's test patterns, and the chip's winners."""
    patterns = run.encoding.patterns if run.encoding else grid_patterns(run.spec)
    some = slice(None, None, -(-len(patterns) // MOST_PATTERNS))
    winners = np.array([SILENT if winner is None else winner for winner in run.winners[some]])
    stimulus = encode(run.spec, run.deployment.inputs[host_input(run.spec)], patterns[some])
    return stimulus, winners


def map_probes(run: Run) -> Probes:
    """Return a map's probes. An input layer on the chip gives its spikes, timed from the first."""
    stimulus, winners = host_stimulus(run)
    if (winners == SILENT).all():
        raise SomchipError(
            "no test pattern fires this map, so there are no winners to carry over. "
            "Train it with a higher plastic.weight."
        )
    deployment, patterns = run.deployment, len(run.winners)
    answered = _earliest(first_spikes(run.response, patterns, run.spec.map.size))
    if INPUT in deployment.inputs:
        lines, events = deployment.inputs[INPUT], stimulus.events(np.arange(winners.size), 0)
        sent = np.divmod(events.ticks, stimulus.cycle_ticks)
        spikes = np.column_stack([*sent, np.searchsorted(lines, events.addresses)])
        latencies = first_spikes(spikes, winners.size, lines.size)
    else:
        ticks = first_spikes(run.input_spikes, patterns, deployment.populations[INPUT].size)
        onsets = np.maximum(_earliest(ticks), 0)
        latencies, answered = (
            np.where(ticks == SILENT, SILENT, ticks - onsets[:, None]),
            answered - onsets,
        )
        latencies = latencies[:: -(-patterns // MOST_PATTERNS)]
    return Probes(latencies, winners, int(max(latencies.max(), answered.max())) + _SPARE_TICKS)


def _earliest(ticks: Ints) -> Ints:
    """Return each row's earliest tick, or `SILENT` if it has none."""
    fired = ticks != SILENT
    return np.where(fired.any(axis=1), ticks.min(axis=1, where=fired, initial=ticks.max()), SILENT)
