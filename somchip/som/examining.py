"""Scoring a map from snapshots of its synapses, so that looking at it does not disturb it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from somchip.backends.interface import Backend
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Int32s, Ints
from somchip.som import scores
from somchip.som.network import INPUT, host_input
from somchip.som.prototypes import prototypes, weight_matrix
from somchip.som.readout import listen, listening
from somchip.som.responses import first_spikes, respond, without_lateral
from somchip.som.scores import Scores
from somchip.som.spec import Spec
from somchip.som.stimulus import Stimulus, encode, grid_patterns
from somchip.som.table_map import Encoding, Labelling, label_map

#: How many of a table's rows have all their spikes kept.
_RECORDED_ROWS = 10


@dataclass(frozen=True, eq=False)
class Examination:
    """The attributes of a `Run` that scoring gives."""

    scores: Scores
    initial_scores: Scores
    curve: dict[int, float]
    quantisation_curve: dict[int, float]
    response: Ints
    input_spikes: Ints
    labelling: Labelling | None


def examine(
    device: Backend,
    spec: Spec,
    encoding: Encoding | None,
    snapshots: Mapping[int, Int32s],
    progress: Progress,
) -> Examination:
    """Score the plastic states of each step, on a device that holds the last, with learning off."""
    patterns = encoding.patterns if encoding else grid_patterns(spec)
    lines = device.deployment.inputs[host_input(spec)]
    stimulus = encode(spec, lines, patterns[:_RECORDED_ROWS] if encoding else patterns)
    response, input_spikes = respond(device, stimulus), _input_spikes(device, spec, stimulus)
    if encoding:
        device.configure(listening(device.deployment))

    some = scores.sample(len(patterns), scores.MOST_PAIRED_ROWS if encoding else len(patterns))
    last, ends, labelling, curve, quantisation_curve = max(snapshots), {}, None, {}, {}
    for done, step in enumerate(dict.fromkeys((last, *sorted(snapshots)))):
        progress("Scoring", done, len(snapshots))
        device.write_states(snapshots[step])
        weights = weight_matrix(device.deployment, snapshots[step], spec.plastic.synapses)
        points = prototypes(spec, weights)
        if encoding:
            ticks = listen(device, spec, patterns if step in (0, last) else patterns[some])
            labelling = label_map(encoding, ticks) if step == last else labelling
        else:
            spikes = response if step == last else respond(device, stimulus)
            ticks = first_spikes(spikes, len(patterns), spec.map.size)
        if step in (0, last):
            unaided = ticks if encoding else _unaided(device, spec, stimulus)
            ends[step], ticks = scores.score(spec, patterns, points, ticks, unaided), ticks[some]
        winners = scores.find_winners(spec.map, ticks)
        curve[step] = scores.map_error(spec, patterns[some], winners)
        quantisation_curve[step] = scores.quantisation_error(spec, patterns[some], points, winners)
    return Examination(
        scores=ends[last],
        initial_scores=ends[0],
        curve=dict(sorted(curve.items())),
        quantisation_curve=dict(sorted(quantisation_curve.items())),
        response=response,
        input_spikes=input_spikes,
        labelling=labelling,
    )


def _unaided(device: Backend, spec: Spec, stimulus: Stimulus) -> Ints:
    whole = device.deployment
    device.configure(without_lateral(whole))
    response = respond(device, stimulus)
    device.configure(whole)
    return first_spikes(response, len(stimulus.patterns), spec.map.size)


def _input_spikes(device: Backend, spec: Spec, stimulus: Stimulus) -> Ints:
    """The input layer's spikes for each test pattern, in the form of a response."""
    if spec.encoder.oscillator:
        return respond(device, stimulus, INPUT)
    events = stimulus.events(np.arange(len(stimulus.patterns)), 0)
    inputs = np.searchsorted(device.deployment.inputs[INPUT], events.addresses)
    return np.column_stack([*np.divmod(events.ticks, stimulus.cycle_ticks), inputs])
