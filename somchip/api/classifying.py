"""``somchip classify``."""

from dataclasses import replace
from pathlib import Path
from typing import cast

from somchip.formats.catalog import BoardLike
from somchip.formats.files import PathLike
from somchip.formats.folders import claiming
from somchip.formats.settings import Settings
from somchip.hwmodel.progress import Progress, quiet
from somchip.pipeline.profiles import ProfileLike, as_profile
from somchip.pipeline.running import run_trial
from somchip.pipeline.spec import Data, ShapeLike, SpecLike
from somchip.pipeline.trial import Trial
from somchip.som.classification import Classification, cross_validate, split
from somchip.som.run import Run
from somchip.tables.dialect import Dialect, Header
from somchip.tables.files import TableLike
from somchip.tables.loading import read_table
from somchip.tables.sheet import Column, Columns
from somchip.tables.table import Table
from somchip.tasks import Request


def classify(
    data: TableLike,
    *,
    label: Column | None = None,
    ignore: Columns = (),
    keep: Columns = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    header: Header | None = None,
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
    dialect = Dialect.of(delimiter, decimal, header)
    table = read_table(data, label, ignore, keep, labelled=True, dialect=dialect)
    assigned = split(table, folds, seed)
    task, target = Request(spec, board, settings, steps, shape, Data(table)).resolve()
    measured = as_profile(profile, target, chip)
    trial = Trial(
        task,
        target,
        backend,
        chip,
        seed,
        calibrate,
        measured,
        task.curve_points,
        cached=True,
        stages={},
    )

    def learn(rows: Table, fold: int) -> Run:
        nonlocal trial
        run = run_trial(
            replace(trial, task=replace(task, data=rows)),
            lambda doing, *count: progress(f"Fold {fold + 1} of {folds}: {doing}", *count),
        )
        trial = replace(trial, profile=run.profile, curve_points=1)  # only the first is drawn
        return cast(Run, run)

    with claiming(out, Classification.FILES):
        result = cross_validate(table, assigned, learn)
        if out is not None:
            progress("Drawing", 0, 1)
            from somchip.report.pages import report_classification

            result.save(Path(out), report_classification(result))
    result.bus.warn_if_overloaded()
    return replace(result, folder=None if out is None else Path(out))
