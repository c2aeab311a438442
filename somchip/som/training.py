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
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.events import Events
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Floats, Int32s
from somchip.hwmodel.units import TICKS_PER_S
from somchip.mapping.compiler import Compilation, compile_network
from somchip.som.examining import examine
from somchip.som.network import host_input, map_network, radius_stages
from somchip.som.run import Run
from somchip.som.spec import Spec
from somchip.som.stimulus import Rows, Stimulus, draw_patterns, encode
from somchip.som.table_map import Encoding
from somchip.tables.table import Table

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


def check_data(spec: Spec, *, given: bool) -> None:
    """Refuse data for a spec that makes its own patterns, and none for one that learns a table."""
    if spec.table and not given:
        raise SomchipError(
            f"spec '{spec.name}' learns a table, and has none. Use 'somchip train' with --data "
            "FILE (--data iris needs no file), or 'somchip classify'."
        )
    if given and not spec.table:
        raise SomchipError(
            f"spec '{spec.name}' makes its own patterns, and takes no data. Use the spec 'table', "
            "or a file that extends it."
        )


def train_map(
    spec: Spec,
    board: Board,
    *,
    backend: str,
    chip: int,
    seed: int,
    profile: Profile | None,
    table: Table | None = None,
    checkpoints: int = 40,
    progress: Progress = quiet,
) -> Run:
    """Compile, train and score a map. `checkpoints` is how many points its curve gets."""
    check_data(spec, given=table is not None)
    encoding = Encoding(table, spec.table) if table and spec.table else None
    untrained = compile_map(spec, board, seed, profile).deployment
    phases = _phases(spec, untrained, encoding)
    # Closer together at the start, where the map changes fastest.
    marks = {spec.training.steps * mark**2 // checkpoints**2 for mark in range(checkpoints + 1)}
    progress("Starting the backend", 0, 1)
    with open_backend(untrained, backend, chip=chip, seed=seed) as device:
        lesson = _teach(device, spec, profile, phases, marks, progress)

    with open_backend(lesson.deployment.frozen(), backend, chip=chip, seed=seed) as device:
        found = examine(device, spec, encoding, {0: untrained.states} | lesson.snapshots, progress)
    scores = found.scores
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
        spikes=lesson.spikes,
        digest=lesson.digest,
        simulated_s=lesson.ticks / TICKS_PER_S,
        run_s=lesson.run_s,
        profile=profile,
        encoding=encoding,
        **vars(found),
    )


def _phases(spec: Spec, deployment: Deployment, encoding: Encoding | None) -> dict[int, _Phase]:
    """What the map is shown from each step on."""
    training, lines = spec.training, deployment.inputs[host_input(spec)]
    if encoding:
        rows = encoding.scaling.scale(encoding.table.values)
        return {0: _Phase(Rows(spec, lines, rows), np.ones(len(rows)))}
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
    cycle, pause = spec.encoder.cycle.ticks, spec.training.pause.ticks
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
            events, length = stimulus.events(shown, device.tick, cycles), cycles * cycle
            if pause:
                delays = (events.ticks - device.tick) // length * pause
                events = Events(events.ticks + delays, events.addresses)
            for piece in device.stream([events], shown.size * (length + pause)):
                digest.update(piece.spikes.to_bytes())
                spikes += len(piece.spikes)
        if last in marks:
            snapshots[last] = device.read_states()
    states = device.read_states()
    digest.update(states.astype("<i4").tobytes())
    run_s = time.perf_counter() - started
    trained = replace(device.deployment, states=states)
    return _Lesson(trained, snapshots, spikes, digest.hexdigest(), device.tick, run_s)
