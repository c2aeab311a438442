"""What the host does in training, step by step."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import collecting_warnings, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.records import Floats
from somchip.som.network import compile_map, host_input, stages
from somchip.som.spec import Spec
from somchip.som.stimulus import Rows, Stimulus, draw_patterns, encode
from somchip.som.table_map import Encoding

#: How much is shown at once. The second keeps progress moving on a large map.
_EVENTS_AT_ONCE, _NEURON_STEPS_AT_ONCE = 1 << 15, 1 << 16


@dataclass(frozen=True, eq=False)
class Course:
    """The training of one deployment, from tick 0 on.

    Attributes:
        step_ticks: How long a step lasts, and `step_events` how many events it sends at most.
        events: Gives the input of some steps.
        rewrites: By step, what the host loads before it.
        marks: The steps before which the plastic states are noted.
    """

    untrained: Deployment
    steps: int
    step_ticks: int
    step_events: int
    events: Callable[[range], Events]
    rewrites: Mapping[int, Callable[[], Deployment]] = field(default_factory=dict)
    marks: frozenset[int] = frozenset()

    def stretches(self, done: int = 0) -> Iterator[range]:
        """The steps from `done` on, in parts small enough to send, cut at each rewrite and mark."""
        neurons = self.untrained.neurons.size
        most = max(1, min(_EVENTS_AT_ONCE // self.step_events, _NEURON_STEPS_AT_ONCE // neurons))
        cuts = {step for step in (*self.rewrites, *self.marks) if done < step < self.steps}
        for first, last in pairwise([done, *sorted(cuts), self.steps]):
            for step in range(first, last, most):
                yield range(step, min(step + most, last))


class _Phase(NamedTuple):
    """Training patterns, and their relative chances."""

    steps: range
    stimulus: Stimulus
    chances: Floats


def map_course(
    spec: Spec,
    untrained: Deployment,
    seed: int,
    profile: Profile | None,
    encoding: Encoding | None = None,
    checkpoints: int = 1,
) -> Course:
    """The course that a spec describes, with `checkpoints` marks after the start."""
    training, phases, schedule = spec.training, _phases(spec, untrained, encoding), stages(spec)
    length, pause = training.cycles * spec.encoder.cycle.ticks, training.pause.ticks

    def events(steps: range) -> Events:
        parts = []
        for during, stimulus, chances in phases:
            if some := range(max(steps.start, during.start), min(steps.stop, during.stop)):
                shown = draw_patterns(chances, some, seed)
                parts.append(stimulus.events(shown, some.start * length, training.cycles))
        sent = Events.join(parts)
        return Events(sent.ticks + sent.ticks // length * pause, sent.addresses) if pause else sent

    def rewrite(step: int) -> Deployment:
        with collecting_warnings() as notes:
            compiled = compile_map(schedule[step], untrained.board, seed, profile)
        for note in notes:
            warn(f"from step {step:,} on, {note}")
        return compiled.deployment

    return Course(
        untrained,
        training.steps,
        step_ticks=training.step_ticks(spec.encoder.cycle),
        step_events=training.cycles * max(phase.stimulus.events_per_cycle for phase in phases),
        events=events,
        rewrites={step: partial(rewrite, step) for step in schedule if step},
        # Closer together at the start, where the map changes fastest.
        marks=frozenset(training.steps * n**2 // checkpoints**2 for n in range(checkpoints + 1)),
    )


def _phases(spec: Spec, deployment: Deployment, encoding: Encoding | None) -> list[_Phase]:
    training, lines = spec.training, deployment.inputs[host_input(spec)]
    if encoding:
        rows = encoding.scaling.scale(encoding.table.values)
        return [_Phase(range(training.steps), Rows(spec, lines, rows), np.ones(len(rows)))]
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
        phases.append(_Phase(steps, encode(spec, lines, patterns), chances))
    return phases
