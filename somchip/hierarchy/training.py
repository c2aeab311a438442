"""Training a hierarchy by the chip's own rule, and testing it with learning off."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from somchip.backends.registry import open_backend
from somchip.hierarchy.context import Context
from somchip.hierarchy.network import hierarchy_network
from somchip.hierarchy.scores import Responses
from somchip.hierarchy.spec import HierarchySpec
from somchip.hierarchy.stimulus import encode, training_patterns
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.events import Events
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Ints
from somchip.mapping.compiler import compile_network
from somchip.som.course import Course
from somchip.som.lesson import Journal, Lesson, teach
from somchip.som.network import INPUT, MAP
from somchip.som.profiles import profile_to_fit
from somchip.som.scores import SILENT

#: A test trial is two silent cycles, in which the last one fades and trim settles, and one shown.
_TRIAL_CYCLES = 3


@dataclass(frozen=True, eq=False)
class Learner:
    """A hierarchy's spec and context, on one instance of a board."""

    spec: HierarchySpec
    context: Context
    board: Board
    backend: str
    chip: int
    seed: int
    profile: Profile | None

    def compile(self) -> Deployment:
        """The untrained network on the board."""
        network = hierarchy_network(self.spec, self.context)
        return compile_network(network, self.board, seed=self.seed, profile=self.profile).deployment

    def calibrated(self, calibrate: Callable[[int], Profile]) -> "Learner":
        """With a profile of as many chips as it takes, and more if dead circuits push it on."""
        network = hierarchy_network(self.spec, self.context)
        profile = profile_to_fit(network, self.board, self.seed, calibrate)
        return replace(self, profile=profile)

    def teach(
        self, untrained: Deployment, progress: Progress = quiet, journal: Journal | None = None
    ) -> Lesson:
        """Show the objects in random order."""
        phases, training, lines = self.spec.encoder, self.spec.training, untrained.inputs[INPUT]

        def events(steps: range) -> Events:
            shown = training_patterns(self.spec, self.context, steps, self.seed)
            cycles = steps.start * training.cycles + np.arange(len(shown))
            onsets = cycles * phases.cycle.ticks + cycles // training.cycles * training.pause.ticks
            return encode(phases, shown, onsets, lines, self.seed)

        course = Course(
            untrained,
            training.steps,
            step_ticks=training.step_ticks(phases.cycle),
            step_events=training.cycles * lines.size,
            events=events,
        )
        with open_backend(untrained, self.backend, chip=self.chip, seed=self.seed) as device:
            return teach(device, course, journal, progress)

    def respond(self, deployment: Deployment, progress: Progress = quiet) -> Responses:
        """Show each test pattern, from rest and with learning off."""
        phases, trials, patterns = (
            self.spec.encoder,
            self.spec.testing.trials,
            self.context.patterns,
        )
        cycle, period = phases.cycle.ticks, _TRIAL_CYCLES * phases.cycle.ticks
        firing = np.zeros((len(patterns), self.spec.map.size))
        winners = np.full(len(patterns), SILENT)
        frozen = deployment.frozen()
        with open_backend(frozen, self.backend, chip=self.chip, seed=self.seed) as device:
            for number, pattern in enumerate(patterns):
                progress("Testing", number, len(patterns))
                device.rest()
                start = device.tick
                onsets = start + period * np.arange(1, trials + 1) - cycle
                shown = np.tile(pattern, (trials, 1))
                events = encode(phases, shown, onsets, frozen.inputs[INPUT], self.seed)
                ticks, neurons = frozen.spikes(MAP, device.run(events, trials * period).spikes)
                trial, phase = np.divmod(ticks - start, period)
                heard = phase >= period - cycle
                first = np.full((trials, firing.shape[1]), period)
                np.minimum.at(first, (trial[heard], neurons[heard]), phase[heard])
                firing[number] = (first < period).mean(axis=0)
                winners[number] = _winner(first, period)
        return Responses(firing, winners)

    def with_responsiveness(self, trained: Deployment, factor: float) -> Deployment:
        """The trained states under a mapper table that scales the weights onto interneurons."""
        cells = self.spec.interneurons
        cells = cells.replace(responsiveness=cells.responsiveness * factor)
        remapped = replace(self, spec=self.spec.replace(interneurons=cells)).compile()
        states = remapped.states.copy()
        states.flat[remapped.named_states] = trained.states.flat[trained.named_states]
        return replace(remapped, states=states)


def _winner(first: Ints, never: int) -> int:
    """The neuron that most often fires first, given ticks of shape (trials, neurons)."""
    wins = ((first == first.min(axis=1, keepdims=True)) & (first < never)).sum(axis=0)
    return int(wins.argmax()) if wins.any() else SILENT
