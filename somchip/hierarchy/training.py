"""Training a hierarchy by the chip's own rule, and testing it with learning off."""

import hashlib
import time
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
from somchip.hwmodel.errors import collecting_warnings
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Ints
from somchip.hwmodel.units import TICKS_PER_S
from somchip.mapping.compiler import compile_network
from somchip.som.network import INPUT, MAP
from somchip.som.profiles import profile_to_fit
from somchip.som.scores import SILENT

_EVENTS_AT_ONCE = 1 << 15
#: A test trial is two silent cycles, in which the last one fades and trim settles, and one shown.
_TRIAL_CYCLES = 3


@dataclass(frozen=True, eq=False)
class Lesson:
    """The trained deployment, and what training took. `Run` describes the fields."""

    deployment: Deployment
    spikes: int
    digest: str
    simulated_s: float
    run_s: float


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
        with collecting_warnings():  # the compilation that is used reports them
            profile = profile_to_fit(
                lambda given: replace(self, profile=given).compile(), self.board, calibrate
            )
        return replace(self, profile=profile)

    def teach(self, untrained: Deployment, progress: Progress = quiet) -> Lesson:
        """Show the objects in random order."""
        phases, steps, lines = self.spec.encoder, self.spec.training.steps, untrained.inputs[INPUT]
        stride = max(1, _EVENTS_AT_ONCE // (self.spec.training.cycles * lines.size))
        digest, spikes = hashlib.sha256(), 0
        with open_backend(untrained, self.backend, chip=self.chip, seed=self.seed) as device:
            started = time.perf_counter()
            for step in range(0, steps, stride):
                progress("Training", step, steps)
                some = range(step, min(step + stride, steps))
                shown = training_patterns(self.spec, self.context, some, self.seed)
                onsets = device.tick + phases.cycle.ticks * np.arange(len(shown))
                events = encode(phases, shown, onsets, lines, self.seed)
                for piece in device.stream([events], len(shown) * phases.cycle.ticks):
                    digest.update(piece.spikes.to_bytes())
                    spikes += len(piece.spikes)
            trained = replace(untrained, states=device.read_states())
            run_s, simulated_s = time.perf_counter() - started, device.tick / TICKS_PER_S
        digest.update(trained.states.astype("<i4").tobytes())
        return Lesson(trained, spikes, digest.hexdigest(), simulated_s, run_s)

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
