"""``somchip train``."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from numpy.typing import NDArray

from somchip.api.caching import cache_path
from somchip.api.contexts import choose_context
from somchip.api.options import ShapeLike, naming_a_larger_board, resolve_hierarchy, resolve_spec
from somchip.api.profiles import Instance, ProfileLike
from somchip.api.tables import resolve_for
from somchip.formats import hierarchy_folder, run_folder
from somchip.formats.catalog import BoardLike, Settings, SpecLike, is_hierarchy
from somchip.formats.checkpoints import Checkpoints
from somchip.formats.files import PathLike
from somchip.formats.folders import check_folder
from somchip.hierarchy.context import Context
from somchip.hierarchy.run import HierarchyRun, learn_hierarchy
from somchip.hierarchy.spec import HierarchySpec
from somchip.hierarchy.training import Learner
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Record
from somchip.som.profiles import timed_biases
from somchip.som.run import Run
from somchip.som.spec import Spec
from somchip.som.training import check_data, train_map
from somchip.tables.files import TableLike
from somchip.tables.loading import load_table
from somchip.tables.sheet import Column, Columns
from somchip.tables.table import Table

#: Points on the learning curve of a table, each of which shows the map some hundred rows.
TABLE_CURVE_POINTS = 10
#: Points on that of a ring. A sheet has more test patterns, and gets half as many.
_CURVE_POINTS = 40


def train(
    spec: SpecLike = "ring",
    *,
    data: TableLike | None = None,
    label: Column | None = None,
    ignore: Columns = (),
    keep: Columns = (),
    board: BoardLike | None = None,
    backend: str = "emulator",
    chip: int = 0,
    seed: int = 0,
    steps: int | None = None,
    shape: ShapeLike | None = None,
    calibrate: bool = True,
    profile: ProfileLike | None = None,
    settings: Settings | None = None,
    out: PathLike | None = None,
    progress: Progress = quiet,
) -> Run | HierarchyRun:
    """Calibrate one instance of a board, compile a map for it, train it there and score it.

    On the emulator, long training that was interrupted resumes when it is asked for again.

    Args:
        spec: A bundled name, a YAML file or a `Spec`.
        data: For the spec ``table``, what to learn. `label`, `ignore` and `keep` choose its
            columns, as in `load_table`. For ``hierarchy``, a ``.cxt`` file or a binary table in
            place of the thesis's eight objects; `label` is then the column of their names.
        board: A bundled name, a YAML file or a `Board`. By default, the spec's; for a table, the
            smallest bundled one that fits.
        backend: What runs the deployment.
        chip: The fabricated instance, which fixes the mismatch.
        seed: Decides the order of the stimulus, the first weights, and noise.
        steps: How many patterns to show. By default, the spec's number.
        shape: Another grid, such as ``"16"``. Radius and weights are scaled to it.
        calibrate: Whether to calibrate. Profiles are cached by board, chip and biases.
        profile: A `Profile` of this instance, or its file, to use instead of the cache.
        settings: Dotted keys of the spec or the board, such as ``{"mismatch.scale": 2}``.
        out: The run folder to write, if any.
        progress: Called with a task's name, how much is done, and how much there is.

    Returns:
        A `HierarchyRun` for the spec ``hierarchy`` and files like it, and otherwise a `Run`.
    """
    folder = None if out is None else Path(out)
    if is_hierarchy(spec):
        hierarchy, target = resolve_hierarchy(cast(PathLike, spec), board, settings, steps, shape)
        context = choose_context(data, label, ignore, keep)
        instance = Instance(target, backend, chip, calibrate, profile)
        return _train_hierarchy(hierarchy, context, instance, seed, folder, progress)
    if data is None:
        if label is not None or ignore or keep:
            raise SomchipError("--label, --ignore and --keep name columns of --data. Give it too.")
        table = None
        resolved, target = resolve_spec(spec, board, settings, steps, shape)
        check_data(resolved, given=False)
    else:
        table = load_table(data, label=label, ignore=ignore, keep=keep)
        resolved, target = resolve_for(table, spec, board, settings, steps, shape)
    instance = Instance(target, backend, chip, calibrate, profile)
    return _train_map(resolved, table, instance, seed, folder, progress)


@naming_a_larger_board()
def _train_map(
    spec: Spec,
    table: Table | None,
    instance: Instance,
    seed: int,
    folder: Path | None,
    progress: Progress,
) -> Run:
    if folder:
        check_folder(folder, run_folder.FILES)
    profile = instance.map_profile(spec, progress)
    with _resuming(spec, table.values if table else None, instance, seed, profile) as journal:
        run = train_map(
            spec,
            instance.board,
            backend=instance.backend,
            chip=instance.chip,
            seed=seed,
            profile=profile,
            table=table,
            checkpoints=TABLE_CURVE_POINTS if table else _CURVE_POINTS // spec.dimensions,
            journal=journal,
            progress=progress,
        )
        if folder:
            progress("Drawing", 0, 1)
            from somchip.report.run_report import report_run

            run_folder.save_run(run, folder, *report_run(run, run_folder.command(run)))
    return replace(run, folder=folder)


@naming_a_larger_board()
def _train_hierarchy(
    spec: HierarchySpec,
    context: Context,
    instance: Instance,
    seed: int,
    folder: Path | None,
    progress: Progress,
) -> HierarchyRun:
    if folder:
        check_folder(folder, hierarchy_folder.FILES)
    learner = Learner(spec, context, instance.board, instance.backend, instance.chip, seed, None)
    lateral = spec.lateral
    working = timed_biases(spec.neuron, lateral.inhibition, lateral.excitation, spec.plastic)
    profile = instance.profile(
        lambda measure: learner.calibrated(measure).profile, working, progress
    )
    with _resuming(spec, context.incidence, instance, seed, profile) as journal:
        run = learn_hierarchy(replace(learner, profile=profile), progress, journal)
        if folder:
            progress("Drawing", 0, 1)
            from somchip.report.hierarchy_figure import draw_hierarchy

            hierarchy_folder.save_hierarchy(run, folder, draw_hierarchy(run))
    return replace(run, folder=folder)


@contextmanager
def _resuming(
    spec: Record, data: NDArray[Any] | None, instance: Instance, seed: int, profile: Profile | None
) -> Iterator[Checkpoints]:
    """The checkpoints of just this training. They are removed only if the block succeeds."""
    where = (instance.board, instance.backend, instance.chip)
    estimates = vars(profile.estimates).values() if profile else ()
    journal = Checkpoints(cache_path("training", spec, *where, seed, *estimates, data))
    yield journal
    journal.clear()
