"""Putting a table's rows through a map, and labelling its neurons.

The lateral connections are off. They act only after the first spike, so the winner is the same,
but the others then fire in the order in which they match. It also leaves no mapper row to chance,
so that a row's answer cannot depend on when it is shown.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from somchip.backends.interface import Backend
from somchip.hwmodel import portable
from somchip.hwmodel.deployment import TRIM_TICKS, Deployment
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.traffic import Traffic
from somchip.som.network import INPUT
from somchip.som.responses import first_spikes, respond, without_lateral
from somchip.som.scores import SILENT
from somchip.som.spec import Spec
from somchip.som.stimulus import encode

_ROWS_AT_ONCE = 256
#: A row that fires no neuron is shown again, with the plastic weight at these multiples.
_BOOSTS = (1, 1.5, 2.5, 5, 20)


def listening(deployment: Deployment) -> Deployment:
    """Return a map's deployment with learning and the lateral connections off.

    Lateral connections act only after the first spike, so the winner is the same without them, and
    the other neurons then fire in the order in which they match. No mapper row is left to chance
    either, so a row's answer cannot depend on when it is shown.
    """
    return without_lateral(deployment.frozen())


def listen(device: Backend, spec: Spec, patterns: Floats, traffic: Traffic | None = None) -> Ints:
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
    np.add.at(tallies, labels, _says(firsts, decay))
    return _shares(tallies.T).round(9)


def vote(firsts: Ints, neuron_labels: Floats, decay: float) -> Floats:
    """Return each class's share of each row's vote, of the shape (rows, classes), or zeros for no
    vote.
    """
    # Rounded, since a matrix product's last bit depends on the size of the matrix.
    return _shares(_says(firsts, decay) @ neuron_labels).round(9)


def held_out_votes(firsts: Ints, labels: Ints, classes: int, decays: Sequence[float]) -> Floats:
    """Return each row's votes from neurons labelled by all the other rows, shape (rows, classes)."""
    own, say = (_says(firsts, decay) for decay in decays)
    belongs = np.eye(classes)[labels]
    others = own.sum(axis=0) - own
    # Less than this is what rounding leaves of a neuron that only this row labelled.
    weights = np.divide(say, others, out=np.zeros_like(say), where=others > 1e-9)
    votes = weights @ (own.T @ belongs) - belongs * (weights * own).sum(axis=1, keepdims=True)
    return np.asarray(votes.round(6))


def verdicts(votes: Floats) -> Ints:
    """Return the class with the most votes for each row, or `SILENT` if there is no vote."""
    return np.where(votes.any(axis=1), votes.argmax(axis=1), SILENT)


def _show(device: Backend, spec: Spec, patterns: Floats, traffic: Traffic | None) -> Ints:
    """Show each pattern once from rest, and return the first-spike ticks, shape (patterns,
    neurons).
    """
    stimulus = encode(spec, device.deployment.inputs[INPUT], patterns)
    # Whole beats of the trim train, so that every row meets it in the same phase.
    cycle = -(-stimulus.cycle_ticks // TRIM_TICKS) * TRIM_TICKS
    response = respond(device, stimulus, cycle=cycle, traffic=traffic)
    return first_spikes(response, len(patterns), spec.map.size)


def _boosted(deployment: Deployment, factor: float) -> Deployment:
    """Return the deployment with its plastic weight multiplied, up to the board's limit."""
    most = deployment.board.ranges.weight[1]
    biases = tuple(
        chip.replace(plastic=chip.plastic.replace(weight=min(factor * chip.plastic.weight, most)))
        for chip in deployment.biases
    )
    return replace(deployment, biases=biases)


def _says(firsts: Ints, decay: float) -> Floats:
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
