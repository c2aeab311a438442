"""``somchip classify``."""

from dataclasses import replace
from pathlib import Path

from somchip.api.options import ShapeLike, naming_a_larger_board
from somchip.api.profiles import Instance, ProfileLike
from somchip.api.tables import resolve_for
from somchip.api.training import TABLE_CURVE_POINTS
from somchip.formats import classification_folder
from somchip.formats.catalog import BoardLike, Settings, SpecLike
from somchip.formats.files import PathLike
from somchip.formats.folders import check_folder
from somchip.hwmodel.progress import Progress, quiet
from somchip.som.classification import Classification, cross_validate, split
from somchip.som.run import Run
from somchip.som.training import train_map
from somchip.tables.files import TableLike
from somchip.tables.loading import read_table
from somchip.tables.sheet import Column, Columns
from somchip.tables.table import Table


def classify(
    data: TableLike,
    *,
    label: Column | None = None,
    ignore: Columns = (),
    keep: Columns = (),
    folds: int = 5,
    spec: SpecLike = "table",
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
) -> Classification:
    """Cross-validate a map as a classifier. Each fold gets a new map on the same instance.

    Scaling, training and the neurons' labels see that fold's training rows only. Arguments that
    are not listed here are those of `train`.

    Args:
        label: The column of classes. By default, the last.
        folds: Into how many parts the rows are shuffled, with the classes in proportion.
        seed: Also decides the folds.
        out: A folder for the report and for every row's prediction, if any.
    """
    table = read_table(data, label, ignore, keep, labelled=True)
    assigned = split(table, folds, seed)
    resolved, target = resolve_for(table, spec, board, settings, steps, shape)
    if out is not None:
        check_folder(Path(out), classification_folder.FILES)

    def learn(rows: Table, fold: int) -> Run:
        return train_map(
            resolved,
            target,
            backend=backend,
            chip=chip,
            seed=seed,
            profile=measured,
            table=rows,
            checkpoints=1 if fold else TABLE_CURVE_POINTS,
            progress=lambda task, *count: progress(f"Fold {fold + 1} of {folds}: {task}", *count),
        )

    with naming_a_larger_board():
        measured = Instance(target, backend, chip, calibrate, profile).map_profile(
            resolved, progress
        )
        result = cross_validate(table, assigned, learn)
    if out is None:
        return result
    progress("Drawing", 0, 1)
    from somchip.report.run_report import report_classification

    report = report_classification(result, classification_folder.command(result))
    classification_folder.save_classification(result, Path(out), report)
    return replace(result, folder=Path(out))
