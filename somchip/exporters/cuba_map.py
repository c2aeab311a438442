"""Fit a layer of identical current-based (CUBA) LIF neurons to a trained map.

The chip's neuron has a rise time as well, and each has its own time constants. But only the time of
each neuron's first spike decides the winner. So each neuron's input weights are fitted, by least
squares, to make it fire when the chip's neuron would, less a lead that all neurons share.

*Trim* is a steady train of events that shifts a neuron's resting potential. The *floor* is its
lowest potential, and a *profile* is the board's measured mismatch.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse

from somchip.exporters.cuba import DRAWS, FROZEN, NOISE, CubaLayer, CubaNetwork, Decay
from somchip.exporters.estimated import EstimatedPopulation
from somchip.exporters.probes import MapProbes
from somchip.hwmodel import draws, portable
from somchip.hwmodel.biases import PLASTIC
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.impulse_response import potentials
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.units import TICK_MS, TICKS_PER_MS
from somchip.tasks.map.network import INPUT, MAP
from somchip.tasks.map.run import Run
from somchip.tasks.map.scores import SILENT
from somchip.tasks.map.spec import Spec

#: The fit sees the test inputs, and about this many more with each spike moved by some ticks.
_SAMPLES, _JITTER_TICKS = 1000, 3
#: How much the moved inputs count together, beside the test inputs.
_MOVED_SHARE = 0.05
#: An input counts for a neuron less and less as it fires this many ticks after the winner.
_RELEVANT_TICKS = 1.5
#: Spikes are aimed this far inside their tick, so that rounded weights leave them in it.
_MARGIN_TICKS = 0.25
#: How firmly weights are held near the chip's own, beside the pull of the inputs.
_STIFFNESS = 1e-5
#: This share of all that excites a neuron silences it. More would meet the chip's floor.
_MOST_INHIBITION = 0.5
#: This many time constants bring 100 thresholds of inhibition down to a thousandth of one.
_SETTLING_TAUS = 12


@dataclass(frozen=True, eq=False)
class EstimatedMap:
    """The map's neurons, each rescaled to rest at 0 and fire at 1. The first axis is the neuron.

    Attributes:
        rise_ms: That of the plastic synapses, as is `fall_ms`.
        feedforward: The charge that a spike of each input brings.
        lateral: The same for each map neuron, on average over the mapper's draws.
        unheard: Other inputs and populations that reach the map on the chip.
    """

    tau_m_ms: Floats
    rise_ms: Floats
    fall_ms: Floats
    feedforward: Floats
    lateral: Floats
    unheard: tuple[str, ...]


def cuba_map(run: Run, probes: MapProbes, decay: Decay) -> CubaNetwork:
    """Return a trained map as one CUBA layer, which takes the input layer's spikes.

    A neuron's connection to itself stands in for the refractory time: it takes back all the
    excitation that one cycle can bring.
    """
    estimated, (latencies, _, ticks) = _estimate(run), probes
    current_decay, leak = map(decay, cuba_taus_ms(run.spec))
    current, voltage = ((1 - each) ** np.arange(ticks) for each in (current_decay, leak))
    per_charge = current_decay * leak / TICK_MS
    feedforward, lateral = _fit(
        estimated, latencies, per_charge * np.convolve(current, voltage)[:ticks]
    )
    weights = {INPUT: per_charge * feedforward, MAP: per_charge * lateral}
    layer = CubaLayer(current_decay, leak, np.zeros(run.spec.map.size), weights)
    return CubaNetwork({INPUT: latencies.shape[1]}, {MAP: layer}, _not_carried(run, estimated))


def _estimate(run: Run) -> EstimatedMap:
    """Return the map's neurons as the deployment and the profile describe them."""
    found, neuron = EstimatedPopulation(run.deployment, run.profile, MAP), run.spec.neuron
    gap = (found.threshold - np.maximum(found.rest, neuron.floor))[:, None]
    if not neuron.ohmic or (gap <= 0).any():
        raise SomchipError(
            "this export needs map neurons that leak towards a rest below their threshold. "
            "Train with neuron.ohmic=true and a lower neuron.injection, or export to pyncs."
        )
    senders = {**run.deployment.inputs, **run.deployment.populations}
    others = senders.keys() - {INPUT, MAP}
    return EstimatedMap(
        tau_m_ms=found.tau_m_ms,
        rise_ms=run.spec.plastic.rise_ms * found.tau_synapse[:, PLASTIC],
        fall_ms=run.spec.plastic.tau.ms * found.tau_synapse[:, PLASTIC],
        feedforward=found.received(senders[INPUT]) / gap,
        lateral=found.received(senders[MAP]) / gap,
        unheard=tuple(sorted(name for name in others if found.hears(senders[name]))),
    )


def cuba_taus_ms(spec: Spec) -> tuple[float, float]:
    """Return the time constants of the current and the membrane, each plus the rise time."""
    rise_ms = spec.plastic.rise_ms
    return spec.plastic.tau.ms + rise_ms, spec.neuron.tau_m.ms + rise_ms


def settling_ms(spec: Spec) -> int:
    """Return how long the CUBA map needs to be at rest after an input. It has no floor to help."""
    return math.ceil(_SETTLING_TAUS * max(cuba_taus_ms(spec)))


def _not_carried(run: Run, estimated: EstimatedMap) -> list[str]:
    """Return a note for each thing that the chip does and the CUBA map does not."""
    notes = [
        FROZEN,
        "Rise times, trim and the measured differences between neurons: they are fitted into the "
        "input weights.",
        "The lateral time constants: those weights keep their charge, but share the input's. "
        "Inhibition is cut to what silences a neuron.",
        DRAWS,
        "The refractory time and the reset below rest: each neuron inhibits itself instead.",
        f"The floor of the potential: leave {settling_ms(run.spec)} ms between inputs, or reset "
        "the neurons.",
    ]
    if run.spec.neuron.noise:
        notes.append(NOISE)
    if run.spec.neuron.adaptation:
        notes.append("Adaptation: it does not move a first spike, and so no winner from rest.")
    return notes + map_notes(run, estimated.unheard)


def map_notes(run: Run, unheard: Sequence[str]) -> list[str]:
    """Return the notes on what no export of a map carries. `unheard` are its other senders."""
    notes = []
    if run.deployment.board.mismatch.scale and not run.profile:
        notes.append("The chip's mismatch: this run has no profile, so its winners will differ.")
    if INPUT in run.deployment.populations:
        notes.append("The input layer on the chip: the export takes its spikes as its input.")
    return notes + [f"The connections from '{name}' to the map." for name in unheard]


def _fit(estimated: EstimatedMap, latencies: Ints, response: Floats) -> tuple[Floats, Floats]:
    """Return the fitted charges from the inputs and from the map, each of shape (neurons, senders).

    `response` is the CUBA neuron's potential in each tick after one unit of charge arrives.
    """
    samples, emphasis = _samples(latencies)
    times = _firing_times(estimated, samples, response.size)
    lateness = times - np.minimum(times.min(axis=0), response.size)
    emphasis = np.sqrt(emphasis * portable.exp(-np.minimum(lateness / _RELEVANT_TICKS, 50)))
    times = np.clip(times, np.ceil(times) - 1 + _MARGIN_TICKS, np.ceil(times) - _MARGIN_TICKS)
    sent = np.where(samples == SILENT, response.size + 1, samples)

    def design(neuron: int, lead: int) -> tuple[Floats, Floats]:
        """Return the least-squares problem of one neuron, for the samples that fire it.

        That is each input's part of the potential at the wanted spike time, shape (samples,
        inputs), and the threshold to reach. Both are scaled by each sample's emphasis.
        """
        fires = np.isfinite(times[neuron])
        ages = times[neuron, fires, None] - lead - sent[fires]
        parts = np.interp(ages, np.arange(-1, response.size), np.append(0, response))
        return parts * emphasis[neuron, fires, None], emphasis[neuron, fires]

    def misfit(lead: int) -> float:
        """Return the squared error of some of the neurons if all fire `lead` ticks early."""
        some = range(0, len(times), max(1, len(times) // 16))
        return sum(
            _scaled(estimated.feedforward[neuron], *design(neuron, lead))[1] for neuron in some
        )

    leads = np.linspace(0, 1.5 * estimated.rise_ms.mean() * TICKS_PER_MS, 16).round()
    lead = min(map(int, np.unique(leads)), key=misfit)
    feedforward = np.array(
        [_fitted(charges, *design(n, lead)) for n, charges in enumerate(estimated.feedforward)]
    )
    excitation = feedforward.sum(axis=1) + np.maximum(estimated.lateral, 0).sum(axis=1)
    lateral = np.maximum(estimated.lateral, -_MOST_INHIBITION * excitation[:, None])
    return feedforward, lateral - np.diag(excitation)


def _samples(given: Ints) -> tuple[Ints, Floats]:
    """Return the test inputs followed by jittered copies, and the weight of each in the fit."""
    copies = np.tile(given, (max(1, _SAMPLES // len(given)), 1))
    keys = draws.key(draws.Stream.STIMULUS, 0, np.arange(copies.size)).reshape(copies.shape)
    moved = np.maximum(copies + np.rint(_JITTER_TICKS * draws.normal(keys)).astype(np.int64), 0)
    emphasis = np.repeat([1, _MOVED_SHARE * len(given) / len(copies)], [len(given), len(copies)])
    return np.concatenate([given, np.where(copies == SILENT, SILENT, moved)]), emphasis


def _firing_times(estimated: EstimatedMap, samples: Ints, ticks: int) -> Floats:
    """Return the tick at which each neuron alone would fire, or infinity: (neurons, samples)."""
    sample, line = np.nonzero((samples != SILENT) & (samples < ticks))
    arrivals = sparse.csr_array(
        (np.ones(line.size), (sample * ticks + samples[sample, line], line)),
        shape=(len(samples) * ticks, samples.shape[1]),
    )
    responses = potentials(estimated.rise_ms, estimated.fall_ms, estimated.tau_m_ms, ticks)
    times, each = [], np.arange(len(samples))
    for charges, response in zip(estimated.feedforward, responses, strict=True):
        potential = (arrivals @ charges).reshape(-1, ticks) @ np.triu(linalg.toeplitz(response))
        tick = np.argmax(potential >= 1, axis=1)
        after, before = potential[each, tick], np.where(tick, potential[each, tick - 1], 0)
        early = (after - 1) / np.where(after >= 1, after - before, 1)
        times.append(np.where(after >= 1, tick - early, np.inf))
    return np.array(times)


def _scaled(charges: Floats, parts: Floats, threshold: Floats) -> tuple[Floats, float]:
    """Return the multiple of `charges` that fits best, and the squared error that it leaves."""
    potential = parts @ charges
    gain = potential @ threshold / (potential @ potential) if potential.any() else 1.0
    return gain * charges, float(np.sum((gain * potential - threshold) ** 2))


def _fitted(charges: Floats, parts: Floats, threshold: Floats) -> Floats:
    """Return one neuron's least-squares charges, held near the multiple that `_scaled` gives.

    None is negative, and zeros stay zero.
    """
    near, _ = _scaled(charges, parts, threshold)
    parts = parts * (charges > 0)
    if not parts.any():
        return near
    products = parts.T @ parts
    stiffness = _STIFFNESS * np.trace(products) / charges.size
    root = linalg.cholesky(products + stiffness * np.eye(charges.size))
    pull = linalg.solve_triangular(root, parts.T @ threshold + stiffness * near, trans="T")
    return np.asarray(optimize.nnls(root, pull, maxiter=100 * charges.size)[0])
