"""What the host shows a map in training, step by step."""

from collections.abc import Sequence
from typing import NamedTuple

from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Floats, Ints
from somchip.pipeline.task import Schedule
from somchip.som.network import map_network, stages
from somchip.som.spec import Spec
from somchip.som.stimulus import Stimulus, draw_patterns, encode


class Phase(NamedTuple):
    """A range of training steps, with the patterns shown in it and their relative probabilities."""

    steps: range
    stimulus: Stimulus
    chances: Floats


def map_schedule(spec: Spec, phases: Sequence[Phase], seed: int) -> Schedule:
    """Return a map's training schedule: patterns drawn at random, while the lateral radius narrows."""
    training = spec.training
    length, pause = training.cycles * spec.encoder.cycle.ticks, training.pause.ticks

    def events(steps: range) -> Events:
        shown = []
        for during, stimulus, chances in phases:
            if some := range(max(steps.start, during.start), min(steps.stop, during.stop)):
                patterns = draw_patterns(chances, some, seed)
                shown.append(stimulus.events(patterns, some.start * length, training.cycles))
        sent = Events.join(shown)
        return Events(sent.ticks + sent.ticks // length * pause, sent.addresses) if pause else sent

    return Schedule(
        training.steps,
        step_ticks=training.step_ticks(spec.encoder.cycle),
        step_events=training.cycles * max(phase.stimulus.events_per_cycle for phase in phases),
        events=events,
        stages={step: map_network(stage) for step, stage in stages(spec).items() if step},
    )


def grid_phases(spec: Spec, lines: Ints) -> list[Phase]:
    """Return the phases of training on evenly spaced values: one, or two if the inputs change."""
    training = spec.training
    distributions = [(range(training.steps), training.inputs)]
    if change := training.change:
        step = int(training.steps * change.at)
        distributions = [
            (range(step), training.inputs),
            (range(step, training.steps), change.inputs),
        ]
    phases = []
    for steps, inputs in distributions:
        patterns, chances = inputs.patterns(spec.encoder.bank, len(spec.map.shape))
        phases.append(Phase(steps, encode(spec, lines, patterns), chances))
    return phases
