"""``somchip train``."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from somchip.api.caching import cache_path
from somchip.api.calibrating import ProfileLike, cached_profile, given_profile
from somchip.api.options import ShapeLike, naming_a_larger_board, resolve_spec
from somchip.api.tables import Columns, load_table, resolve_for
from somchip.formats import run_folder
from somchip.formats.catalog import BoardLike, Settings, SpecLike
from somchip.formats.checkpoints import Checkpoints
from somchip.formats.files import PathLike
from somchip.formats.folders import check_folder
from somchip.formats.table_file import TableLike
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.som.profiles import profile_for, working_biases
from somchip.som.run import Run
from somchip.som.spec import Spec
from somchip.som.training import check_data, train_map
from somchip.tables.sheet import Column

#: Points on the learning curve of a table, each of which shows the map some hundred rows.
TABLE_CHECKPOINTS = 10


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
) -> Run:
    """Calibrate one instance of a board, compile a map for it, train it there and score it.

    On the emulator, long training that was interrupted resumes when it is asked for again.

    Args:
        spec: A bundled name, a YAML file or a `Spec`.
        data: For the spec ``table``, what to learn. `label`, `ignore` and `keep` choose its
            columns, as in `load_table`.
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
    """
    if data is None:
        if label is not None or ignore or keep:
            raise SomchipError("--label, --ignore and --keep name columns of --data. Give it too.")
        table = None
        resolved, target = resolve_spec(spec, board, settings, steps, shape)
        check_data(resolved, given=False)
    else:
        table = load_table(data, label=label, ignore=ignore, keep=keep)
        resolved, target = resolve_for(table, spec, board, settings, steps, shape)
    if out is not None:
        check_folder(Path(out), run_folder.FILES)
    with naming_a_larger_board():
        known = measured(resolved, target, backend, chip, calibrate, profile, progress)
        arrays = (*(vars(known.estimates).values() if known else ()), table and table.values)
        unfinished = Checkpoints(
            cache_path("training", resolved, target, backend, chip, seed, *arrays)
        )
        run = train_map(
            resolved,
            target,
            backend=backend,
            chip=chip,
            seed=seed,
            profile=known,
            table=table,
            checkpoints=TABLE_CHECKPOINTS if table else 40 // resolved.dimensions,
            journal=unfinished,
            progress=progress,
        )
    run = run if out is None else store(run, Path(out), progress)
    unfinished.clear()
    return run


def measured(
    spec: Spec,
    board: Board,
    backend: str,
    chip: int,
    calibrate: bool,
    profile: ProfileLike | None,
    progress: Progress,
) -> Profile | None:
    """The profile that the options ask for: the user's, one from the cache, or none."""
    if given := given_profile(profile, board, chip, calibrate=calibrate):
        return given
    cached = partial(cached_profile, board, backend, chip, working_biases(spec), progress)
    return profile_for(spec, board, cached) if calibrate else None


def store(run: Run, folder: Path, progress: Progress) -> Run:
    """Draw a run's figure and its report, and write its folder."""
    progress("Drawing", 0, 1)
    from somchip.report.run_report import report_run

    run_folder.save_run(run, folder, *report_run(run, run_folder.command(run)))
    return replace(run, folder=folder)
