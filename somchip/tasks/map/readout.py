"""Reading a map out: showing it patterns with learning off, and labelling its neurons.

For a labelled table, each training row gives its class to the neurons that fire first. A new row is
then classified by a vote of the neurons that fire first for it.

A *pattern* is one input vector, such as a scaled row of a table. The *deployment* is the compiled
map, with its learned synapses.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from somchip.backends.interface import Backend
from somchip.hwmodel import portable
from somchip.hwmodel.deployment import TRIM_TICKS, Deployment
from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.traffic import Traffic
from somchip.io.tables.table import Table
from somchip.pipeline.presenting import present_from_rest
from somchip.tasks.map.network import INPUT, MAP
from somchip.tasks.map.scaling import Scaling
from somchip.tasks.map.scores import SILENT, sample_rows
from somchip.tasks.map.spec import Spec, Tabular
from somchip.tasks.map.stimulus import Stimulus, encode


def record_responses(
    backend: Backend,
    stimulus: Stimulus,
    population: str = MAP,
    *,
    cycle: int | None = None,
    traffic: Traffic | None = None,
) -> Ints:
    """Show each pattern from rest. Return the spikes as rows of (pattern, tick in cycle, neuron).

    Trim, if there is any, first gets one cycle to settle. `cycle` overrides the stimulus's cycle,
    in ticks.
    """
    cycle, count = cycle or stimulus.cycle_ticks, len(stimulus.patterns)
    lead = cycle if backend.deployment.trim.size else 0
    unheard, cycles = lead + stimulus.settling_ticks, 2 if stimulus.settling_ticks else 1
    period = unheard + cycle
    shown = stimulus.events(np.arange(count), 0, cycles)
    pattern, ticks = np.divmod(shown.ticks, cycles * stimulus.cycle_ticks)
    inside = lead + ticks < period
    sent = Events((pattern * period + lead + ticks)[inside], shown.addresses[inside])
    heard = present_from_rest(backend, sent, count, period, traffic)
    pattern, ticks, neurons = heard.of(population)
    return np.column_stack([pattern, ticks - unheard, neurons])[ticks >= unheard]


def first_spikes(response: Ints, patterns: int, neurons: int) -> Ints:
    """Return the tick of each neuron's first spike or `SILENT`, shape (patterns, neurons).

    `response` has a row of (pattern, tick, neuron) for each spike. `SILENT` is -1.
    """
    pattern, tick, neuron = response.T
    never = np.iinfo(np.int64).max
    ticks = np.full(patterns * neurons, never)
    np.minimum.at(ticks, pattern * neurons + neuron, tick)
    return np.where(ticks == never, SILENT, ticks).reshape(patterns, neurons)


def without_lateral(deployment: Deployment) -> Deployment:
    """Return the deployment without the mapper rows that leave map neurons."""
    lateral = np.isin(deployment.mapper.source, deployment.populations[MAP])
    return replace(deployment, mapper=deployment.mapper.select(~lateral))


_ROWS_AT_ONCE = 256
#: A row that fires no neuron is shown again, with the plastic weight at these multiples.
_BOOSTS = (1, 1.5, 2.5, 5, 20)


def readout_deployment(deployment: Deployment) -> Deployment:
    """Return a map's deployment with learning and the lateral connections off.

    Lateral connections act only after the first spike, so the winner is the same without them, and
    the other neurons then fire in the order in which they match. No mapper row is left to chance
    either, so a row's answer cannot depend on when it is shown.
    """
    return without_lateral(deployment.frozen())


def first_spike_ticks(
    device: Backend, spec: Spec, patterns: Floats, traffic: Traffic | None = None
) -> Ints:
    """Return the tick of each neuron's first spike or `SILENT`, of the shape (patterns, neurons).

    Each pattern is shown from rest. The device must hold a deployment from `readout_deployment`.
    """
    usual, firsts = device.deployment, np.full((len(patterns), spec.map.size), SILENT)
    for boost in _BOOSTS:
        waiting = np.flatnonzero((firsts == SILENT).all(axis=1))
        if waiting.size and boost > 1:
            device.configure(_boosted(usual, boost))
        for start in range(0, waiting.size, _ROWS_AT_ONCE):
            rows = waiting[start : start + _ROWS_AT_ONCE]
            firsts[rows] = _show(device, spec, patterns[rows], traffic)
    if device.deployment is not usual:
        device.configure(usual)
    return firsts


def label_neurons(firsts: Ints, labels: Ints, classes: int, decay: float) -> Floats:
    """Return each class's share of each neuron, of the shape (neurons, classes).

    `firsts` holds the first-spike ticks for the training rows. A neuron that never fired gets
    zeros.
    """
    tallies = np.zeros((classes, firsts.shape[1]))
    np.add.at(tallies, labels, _rank_weights(firsts, decay))
    return _shares(tallies.T).round(9)


def vote(firsts: Ints, neuron_labels: Floats, decay: float) -> Floats:
    """Return each class's share of each row's vote, shape (rows, classes). No vote is zeros."""
    # Rounded, since a matrix product's last bit depends on the size of the matrix.
    return _shares(_rank_weights(firsts, decay) @ neuron_labels).round(9)


def held_out_votes(firsts: Ints, labels: Ints, classes: int, decays: Sequence[float]) -> Floats:
    """Return each row's votes from neurons labelled by the other rows, shape (rows, classes)."""
    own, say = (_rank_weights(firsts, decay) for decay in decays)
    belongs = np.eye(classes)[labels]
    others = own.sum(axis=0) - own
    # Less than this is what rounding leaves of a neuron that only this row labelled.
    weights = np.divide(say, others, out=np.zeros_like(say), where=others > 1e-9)
    votes = weights @ (own.T @ belongs) - belongs * (weights * own).sum(axis=1, keepdims=True)
    return np.asarray(votes.round(6))


def winning_classes(votes: Floats) -> Ints:
    """Return the class with the most votes for each row, or `SILENT` if there is no vote."""
    return np.where(votes.any(axis=1), votes.argmax(axis=1), SILENT)


def _show(device: Backend, spec: Spec, patterns: Floats, traffic: Traffic | None) -> Ints:
    """Show each pattern once from rest. Return first-spike ticks, shape (patterns, neurons)."""
    stimulus = encode(spec, device.deployment.inputs[INPUT], patterns)
    # Whole periods of calibration's trim train, so that every row meets it in one phase.
    cycle = -(-stimulus.cycle_ticks // TRIM_TICKS) * TRIM_TICKS
    response = record_responses(device, stimulus, cycle=cycle, traffic=traffic)
    return first_spikes(response, len(patterns), spec.map.size)


def _boosted(deployment: Deployment, factor: float) -> Deployment:
    """Return the deployment with its plastic weight multiplied, up to the board's limit."""
    most = deployment.board.ranges.weight[1]
    biases = tuple(
        chip.replace(plastic=chip.plastic.replace(weight=min(factor * chip.plastic.weight, most)))
        for chip in deployment.biases
    )
    return replace(deployment, biases=biases)


def _rank_weights(firsts: Ints, decay: float) -> Floats:
    """Return each neuron's share of each row, of the shape (rows, neurons).

    It falls exponentially with the number of neurons that fired earlier.
    """
    ticks = np.where(firsts == SILENT, firsts.max() + 1, firsts)
    rows, neurons = ticks.shape
    keyed = ticks + (np.arange(rows)[:, None] << 32)
    earlier = np.searchsorted(np.sort(keyed, axis=None), keyed) % neurons
    return _shares(portable.exp(-np.arange(neurons) / decay)[earlier] * (firsts != SILENT))


def _shares(amounts: Floats) -> Floats:
    """Return the amounts divided by their row's sum. A row of zeros stays zero."""
    totals = amounts.sum(axis=1, keepdims=True)
    return np.asarray(amounts / np.where(totals > 0, totals, 1))


#: Training draws from all rows. No more than these score the map and label its neurons.
MOST_TESTED_ROWS = 5000


@dataclass(frozen=True, eq=False)
class Encoding:
    """A map's training table, with the scaling that turns its rows into patterns."""

    table: Table
    settings: Tabular

    @cached_property
    def scaling(self) -> Scaling:
        """The scaling that the training rows give."""
        return Scaling.fit(self.table.values, self.settings.scaling)

    @cached_property
    def tested(self) -> Table:
        """The rows that are the map's test patterns."""
        return self.table.take(sample_rows(len(self.table), MOST_TESTED_ROWS))

    @cached_property
    def patterns(self) -> Floats:
        """The tested rows, scaled to the encoder's range."""
        return self.scaling.scale(self.tested.values)


@dataclass(frozen=True, eq=False)
class Labelling:
    """The labels that the training rows gave the neurons.

    Attributes:
        neurons: Each class's share of each neuron, shape (neurons, classes).
        verdicts: The class that the map then gives each of those rows, or -1.
    """

    neurons: Floats
    verdicts: Ints


def label_map(encoding: Encoding, firsts: Ints) -> Labelling | None:
    """Return the neurons' labels from their first spikes to the tested rows, or None without
    labels.
    """
    table, settings = encoding.tested, encoding.settings
    if table.labels is None:
        return None
    neurons = label_neurons(firsts, table.labels, len(table.reading.classes), settings.labelling)
    return Labelling(neurons, winning_classes(vote(firsts, neurons, settings.voting)))


def held_out_accuracy(encoding: Encoding, firsts: Ints) -> float:
    """Return the leave-one-out accuracy: each tested row is left out of the neurons' labelling."""
    table, settings = encoding.tested, encoding.settings
    labels, decays = np.asarray(table.labels), (settings.labelling, settings.voting)
    votes = held_out_votes(firsts, labels, len(table.reading.classes), decays)
    return float(np.mean(winning_classes(votes) == labels))


def class_names(table: Table, codes: Ints) -> tuple[str | None, ...]:
    """Return the class name for each code, with None for `SILENT`."""
    names = (*table.reading.classes, None)
    return tuple(names[code] for code in codes.tolist())


def confusion(labels: Ints, given: Ints, classes: int) -> Ints:
    """Return counts by true class and given class.

    A last column holds the rows without an answer.
    """
    counts = np.zeros((classes, classes + 1), np.int64)
    np.add.at(counts, (labels, np.where(given == SILENT, classes, given)), 1)
    return counts
