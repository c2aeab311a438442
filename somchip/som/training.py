"""Training: the host sends spikes, and the chip's own rule does the rest."""

import hashlib
import time
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from somchip.backends.interface import Backend
from somchip.backends.registry import open_backend
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import counted, warn
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Floats, Int32s, Ints
from somchip.hwmodel.units import TICKS_PER_S
from somchip.mapping.compiler import Compilation, compile_network
from somchip.som.network import INPUT, host_input, map_network, radius_stages
from somchip.som.responses import first_spikes, respond, without_lateral
from somchip.som.run import Run
from somchip.som.scores import Scores, e_mds, find_winners, score
from somchip.som.spec import Spec
from somchip.som.stimulus import Stimulus, draw_patterns, encode, grid_patterns

_EVENTS_AT_ONCE = 1 << 15


class _Phase(NamedTuple):
    """Training patterns, and their relative chances."""

    stimulus: Stimulus
    chances: Floats


@dataclass(frozen=True, eq=False)
class _Lesson:
    """What training leaves behind. `snapshots` holds the plastic states by step."""

    deployment: Deployment
    snapshots: dict[int, Int32s]
    spikes: int
    digest: str
    ticks: int
    run_s: float


def compile_map(
    spec: Spec, board: Board, seed: int, profile: Profile | None, radius: float | None = None
) -> Compilation:
    """The untrained map on a board, with its first lateral radius unless another is given."""
    network = map_network(spec, radius or spec.lateral.radius)
    return compile_network(network, board, seed=seed, profile=profile)


def train_map(
    spec: Spec,
    board: Board,
    *,
    backend: str,
    chip: int,
    seed: int,
    profile: Profile | None,
    checkpoints: int = 40,
    progress: Progress = quiet,
) -> Run:
    """Compile, train and score a map. `checkpoints` is how many points its curve gets."""
    untrained = compile_map(spec, board, seed, profile).deployment
    stimulus = encode(spec, untrained.inputs[host_input(spec)], grid_patterns(spec))
    # Closer together at the start, where the map changes fastest.
    marks = {spec.training.steps * mark**2 // checkpoints**2 for mark in range(checkpoints + 1)}
    progress("Starting the backend", 0, 1)
    with open_backend(untrained, backend, chip=chip, seed=seed) as device:
        lesson = _teach(device, spec, profile, _phases(spec, untrained), marks, progress)

    # Scored afterwards from the snapshots, so that looking at the map does not disturb it.
    with open_backend(lesson.deployment.frozen(), backend, chip=chip, seed=seed) as device:
        scores, response = _examine(device, spec, stimulus)
        input_spikes = _input_spikes(device, spec, stimulus)
        device.write_states(untrained.states)
        initial_scores, _ = _examine(device, spec, stimulus)
        curve = {0: initial_scores.e_mds, spec.training.steps: scores.e_mds}
        for done, step in enumerate(sorted(marks - set(curve))):
            progress("Scoring", done, len(marks))
            device.write_states(lesson.snapshots[step])
            winners = find_winners(spec.map, _firsts(respond(device, stimulus), spec, stimulus))
            curve[step] = e_mds(spec.map, stimulus.patterns, winners)
    if scores.silent:
        warn(
            f"{counted(scores.silent, 'test pattern')} of {len(scores.winners)} fired no map "
            "neuron. Try a higher plastic.weight."
        )
    return Run(
        spec=spec,
        backend=backend,
        chip=int(chip),
        seed=int(seed),
        deployment=lesson.deployment,
        initial_states=untrained.states,
        scores=scores,
        initial_scores=initial_scores,
        curve=dict(sorted(curve.items())),
        response=response,
        input_spikes=input_spikes,
        spikes=lesson.spikes,
        digest=lesson.digest,
        simulated_s=lesson.ticks / TICKS_PER_S,
        run_s=lesson.run_s,
        profile=profile,
    )


def _phases(spec: Spec, deployment: Deployment) -> dict[int, _Phase]:
    """What the map is shown from each step on."""
    training, lines = spec.training, deployment.inputs[host_input(spec)]
    distributions = {0: training.inputs}
    if training.change:
        distributions[int(training.steps * training.change.at)] = training.change.inputs
    phases = {}
    for step, inputs in distributions.items():
        patterns, chances = inputs.patterns(spec.encoder.bank, len(spec.map.shape))
        phases[step] = _Phase(encode(spec, lines, patterns), chances)
    return phases


def _teach(
    device: Backend,
    spec: Spec,
    profile: Profile | None,
    phases: dict[int, _Phase],
    marks: set[int],
    progress: Progress,
) -> _Lesson:
    started = time.perf_counter()
    steps, cycles = spec.training.steps, spec.training.cycles
    radii = radius_stages(spec.lateral, steps)
    digest, spikes, snapshots = hashlib.sha256(), 0, {}
    for first, last in pairwise(sorted(marks | set(radii) | set(phases))):
        stimulus, chances = phases[max(step for step in phases if step <= first)]
        stride = max(1, _EVENTS_AT_ONCE // (cycles * stimulus.events_per_cycle))
        if first and first in radii:
            remapped = compile_map(
                spec, device.deployment.board, device.seed, profile, radii[first]
            )
            device.configure(remapped.deployment)
        for step in range(first, last, stride):
            progress("Training", step, steps)
            shown = draw_patterns(chances, range(step, min(step + stride, last)), device.seed)
            events = stimulus.events(shown, device.tick, cycles)
            for piece in device.stream([events], shown.size * cycles * stimulus.cycle_ticks):
                digest.update(piece.spikes.to_bytes())
                spikes += len(piece.spikes)
        if last in marks:
            snapshots[last] = device.read_states()
    states = device.read_states()
    digest.update(states.astype("<i4").tobytes())
    run_s = time.perf_counter() - started
    trained = replace(device.deployment, states=states)
    return _Lesson(trained, snapshots, spikes, digest.hexdigest(), device.tick, run_s)


def _examine(device: Backend, spec: Spec, stimulus: Stimulus) -> tuple[Scores, Ints]:
    whole = device.deployment
    response = respond(device, stimulus)
    device.configure(without_lateral(whole))
    unaided = respond(device, stimulus)
    device.configure(whole)
    firsts = (_firsts(spikes, spec, stimulus) for spikes in (response, unaided))
    return score(spec.map, stimulus.patterns, *firsts), response


def _input_spikes(device: Backend, spec: Spec, stimulus: Stimulus) -> Ints:
    """The input layer's spikes for each test pattern, in the form of a response."""
    if spec.encoder.oscillator:
        return respond(device, stimulus, INPUT)
    events = stimulus.events(np.arange(len(stimulus.patterns)), 0)
    inputs = np.searchsorted(device.deployment.inputs[INPUT], events.addresses)
    return np.column_stack([*np.divmod(events.ticks, stimulus.cycle_ticks), inputs])


def _firsts(response: Ints, spec: Spec, stimulus: Stimulus) -> Ints:
    return first_spikes(response, len(stimulus.patterns), spec.map.size)
