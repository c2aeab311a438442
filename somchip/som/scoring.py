"""Scoring a map from snapshots of its synapses, so that looking at it does not disturb it."""

from dataclasses import replace
from typing import Any

import numpy as np

from somchip.backends.interface import Backend
from somchip.hwmodel.errors import counted, warn
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Int32s, Ints
from somchip.pipeline.task import Trained
from somchip.som import scores
from somchip.som.network import INPUT, host_input
from somchip.som.prototypes import prototypes, weight_matrix
from somchip.som.readout import listen
from somchip.som.responses import first_spikes, respond, without_lateral
from somchip.som.run import Run
from somchip.som.scores import Scores
from somchip.som.spec import Spec
from somchip.som.stimulus import Stimulus, encode, grid_patterns
from somchip.som.table_map import Encoding, held_out_accuracy, label_map

#: How many of a table's rows have all their spikes kept.
_RECORDED_ROWS = 10
#: A map with fewer different winners than this, for at least ten patterns, has collapsed.
_FEWEST_WINNERS = 3


def score_map(trained: Trained, encoding: Encoding | None, progress: Progress) -> Run:
    """Return the scored `Run` of a trained map, and warn if the map has failed.

    The map is scored from snapshots of its synapses with learning off, so that scoring does not
    disturb it. The earlier snapshots give the learning curves.
    """
    with trained.open(trained.result.deployment.frozen()) as device:
        run = _score(device, trained, encoding, progress)
    _warn_if_failed(run.spec, run.scores)
    return run


def _score(device: Backend, trained: Trained, encoding: Encoding | None, progress: Progress) -> Run:
    spec, snapshots = trained.result.spec, trained.snapshots
    patterns = encoding.patterns if encoding else grid_patterns(spec)
    lines = device.deployment.inputs[host_input(spec)]
    stimulus = encode(spec, lines, patterns[:_RECORDED_ROWS] if encoding else patterns)
    response, input_spikes = respond(device, stimulus), _input_spikes(device, spec, stimulus)
    # Lateral connections act only after the winner has fired, unless the input has to settle.
    if not stimulus.settling_ticks:
        device.configure(without_lateral(device.deployment))

    some = scores.sample(len(patterns), scores.MOST_PAIRED_ROWS if encoding else len(patterns))
    last, ends, labelling, curve, quantisation_curve = max(snapshots), {}, None, {}, {}
    metrics: dict[str, Any] = {}
    for done, step in enumerate(dict.fromkeys((last, *sorted(snapshots)))):
        progress("Scoring", done, len(snapshots))
        device.write_states(snapshots[step])
        weights = weight_matrix(device.deployment, snapshots[step], spec.plastic.synapses)
        points = prototypes(spec, weights)
        if encoding:
            ticks = listen(device, spec, patterns if step in (0, last) else patterns[some])
            labelling = label_map(encoding, ticks) if step == last else labelling
            for key, end in (("accuracy", last), ("accuracy_initial", 0)):
                if labelling and step == end:
                    metrics[key] = held_out_accuracy(encoding, ticks)
        else:
            spikes = response if step == last else respond(device, stimulus)
            ticks = first_spikes(spikes, len(patterns), spec.map.size)
        if step in (0, last):
            ends[step], ticks = (points, ticks), ticks[some]
        winners = scores.find_winners(spec.map, ticks)
        curve[step] = scores.map_error(spec, patterns[some], winners)
        quantisation_curve[step] = scores.quantisation_error(spec, patterns[some], points, winners)
    if stimulus.settling_ticks:
        device.configure(without_lateral(device.deployment))
    found = {}
    for step, (points, ticks) in ends.items():
        unaided = ticks if encoding else _unaided(device, spec, stimulus, snapshots[step])
        found[step] = scores.score(spec, patterns, points, ticks, unaided)
    return Run(
        **vars(replace(trained.result, metrics=metrics)),
        encoding=encoding,
        scores=found[last],
        initial_scores=found[0],
        curve=dict(sorted(curve.items())),
        quantisation_curve=dict(sorted(quantisation_curve.items())),
        response=response,
        input_spikes=input_spikes,
        labelling=labelling,
    )


def _unaided(device: Backend, spec: Spec, stimulus: Stimulus, states: Int32s) -> Ints:
    """Return the first-spike ticks with these states, on a device without lateral connections."""
    device.write_states(states)
    return first_spikes(respond(device, stimulus), len(stimulus.patterns), spec.map.size)


def _input_spikes(device: Backend, spec: Spec, stimulus: Stimulus) -> Ints:
    """Return the input layer's spikes as rows of (test pattern, tick in cycle, input)."""
    if spec.encoder.oscillator:
        return respond(device, stimulus, INPUT)
    events = stimulus.events(np.arange(len(stimulus.patterns)), 0)
    inputs = np.searchsorted(device.deployment.inputs[INPUT], events.addresses)
    return np.column_stack([*np.divmod(events.ticks, stimulus.cycle_ticks), inputs])


def _warn_if_failed(spec: Spec, scores: Scores) -> None:
    patterns = len(scores.winners)
    if scores.silent:
        warn(
            f"{counted(scores.silent, 'test pattern')} of {patterns} fired no map "
            "neuron. Try a higher plastic.weight."
        )
    elif spec.training.steps and scores.distinct_winners < min(
        _FEWEST_WINNERS, spec.map.size, patterns / 4
    ):
        warn(
            f"the map has collapsed: {counted(scores.distinct_winners, 'neuron')} won all "
            f"{patterns} test patterns. Try a lower plastic.weight or lateral.excitation.weight, "
            "or a higher learning.b."
        )
