"""From a spec to a run: compile, train and score."""

import numpy as np

from somchip.backends.registry import open_backend
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.units import TICKS_PER_S
from somchip.som.examining import examine
from somchip.som.lesson import Journal, Phase, teach
from somchip.som.network import compile_map, host_input
from somchip.som.run import Run
from somchip.som.scores import Scores
from somchip.som.spec import Spec
from somchip.som.stimulus import Rows, encode
from somchip.som.table_map import Encoding
from somchip.tables.table import Table

#: A map with fewer different winners than this, for at least ten patterns, has collapsed.
_FEWEST_WINNERS = 3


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
    journal: Journal | None = None,
    progress: Progress = quiet,
) -> Run:
    """Compile, train and score a map. `checkpoints` is how many points its curve gets.

    With a `journal`, long training is saved as it goes, and resumes where the journal ends.
    """
    check_data(spec, given=table is not None)
    encoding = Encoding(table, spec.table) if table and spec.table else None
    untrained = compile_map(spec, board, seed, profile).deployment
    phases = _phases(spec, untrained, encoding)
    # Closer together at the start, where the map changes fastest.
    marks = {spec.training.steps * mark**2 // checkpoints**2 for mark in range(checkpoints + 1)}
    progress("Starting the backend", 0, 1)
    with open_backend(untrained, backend, chip=chip, seed=seed) as device:
        lesson = teach(device, spec, profile, phases, marks, journal, progress)

    with open_backend(lesson.deployment.frozen(), backend, chip=chip, seed=seed) as device:
        found = examine(device, spec, encoding, {0: untrained.states} | lesson.snapshots, progress)
    _warn_if_failed(spec, found.scores)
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
        peak=lesson.peak,
        profile=profile,
        encoding=encoding,
        **vars(found),
    )


def _phases(spec: Spec, deployment: Deployment, encoding: Encoding | None) -> dict[int, Phase]:
    """What the map is shown from each step on."""
    training, lines = spec.training, deployment.inputs[host_input(spec)]
    if encoding:
        rows = encoding.scaling.scale(encoding.table.values)
        return {0: Phase(Rows(spec, lines, rows), np.ones(len(rows)))}
    distributions = {0: training.inputs}
    if training.change:
        distributions[int(training.steps * training.change.at)] = training.change.inputs
    phases = {}
    for step, inputs in distributions.items():
        patterns, chances = inputs.patterns(spec.encoder.bank, len(spec.map.shape))
        phases[step] = Phase(encode(spec, lines, patterns), chances)
    return phases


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
