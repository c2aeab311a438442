"""From a spec to a run: compile, train and score."""

from collections.abc import Mapping

from somchip.backends.registry import open_backend
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Int32s
from somchip.som.course import map_course
from somchip.som.examining import Examination, examine
from somchip.som.lesson import Journal, teach
from somchip.som.network import compile_map
from somchip.som.run import Run
from somchip.som.scores import Scores
from somchip.som.spec import Spec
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
    course = map_course(spec, untrained, seed, profile, encoding, checkpoints)
    progress("Starting the backend", 0, 1)
    with open_backend(untrained, backend, chip=chip, seed=seed) as device:
        lesson = teach(device, course, journal, progress)
    snapshots = {0: untrained.states} | lesson.snapshots
    found = assess(spec, lesson.deployment, snapshots, backend, chip, seed, encoding, progress)
    return Run(
        spec=spec,
        backend=backend,
        chip=int(chip),
        seed=int(seed),
        deployment=lesson.deployment,
        initial_states=untrained.states,
        spikes=lesson.spikes,
        digest=lesson.digest,
        simulated_s=lesson.simulated_s,
        run_s=lesson.run_s,
        peak=lesson.peak,
        profile=profile,
        encoding=encoding,
        **vars(found),
    )


def assess(
    spec: Spec,
    trained: Deployment,
    snapshots: Mapping[int, Int32s],
    backend: str,
    chip: int,
    seed: int,
    encoding: Encoding | None = None,
    progress: Progress = quiet,
) -> Examination:
    """Score a trained map and its earlier states, and warn if it has failed."""
    with open_backend(trained.frozen(), backend, chip=chip, seed=seed) as device:
        found = examine(device, spec, encoding, snapshots, progress)
    _warn_if_failed(spec, found.scores)
    return found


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
