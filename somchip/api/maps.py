"""The functions for self-organising maps: `train`, `predict` and `classify`.

`train` learns a map or a hierarchy on one instance, `predict` puts a table's rows through a trained
map, and `classify` cross-validates a map as a classifier.

A *spec* holds a map's settings, and a *task* is a spec with its data. A *trial* is a task on one
*instance*, a fabricated board, whose measured mismatch is its *profile*.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import cast

from somchip.api.output_files import check_file
from somchip.hwmodel.errors import SomchipError, counted, explaining, warn
from somchip.hwmodel.progress import Progress, quiet
from somchip.io.catalog import BoardLike
from somchip.io.delimited import save_rows
from somchip.io.documents import Settings
from somchip.io.files import PathLike
from somchip.io.folders import reserving_folder
from somchip.io.tables.cells import quoted
from somchip.io.tables.loading import TableLike, read_table, rows_for
from somchip.io.tables.sheet import Column, Columns, Dialect, Header
from somchip.io.tables.table import Table
from somchip.pipeline.profiles import ProfileLike, as_profile
from somchip.pipeline.running import run_trial
from somchip.pipeline.task import Data, ShapeLike, SpecLike
from somchip.pipeline.trial import Trial
from somchip.tasks.hierarchy.task import HierarchyRun
from somchip.tasks.map.prediction import (
    Classification,
    Prediction,
    assign_folds,
    cross_validate,
    encoding_of,
    predict_rows,
)
from somchip.tasks.map.run import Run, load_run
from somchip.tasks.request import Request


def train(
    spec: SpecLike = "ring",
    *,
    data: TableLike | None = None,
    label: Column | None = None,
    ignore: Columns = (),
    keep: Columns = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    header: Header | None = None,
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
        data: For the spec ``table``, what to learn. The six arguments after it say how to read it,
            as in `load_table`. For ``hierarchy``, a ``.cxt`` file or a binary table in place of
            the thesis's eight objects; `label` is then the column of their names.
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
        progress: Called with the name of the current stage, the amount done, and the total.

    Returns:
        A `HierarchyRun` for the spec ``hierarchy`` and files like it, and otherwise a `Run`.
    """
    given = Data(data, label, ignore, keep, Dialect.of(delimiter, decimal, header))
    if (request := Request(spec, board, settings, steps, shape, given)).is_own:
        raise SomchipError(
            "this is a network, but a spec is needed here. Score it with 'somchip evaluate', or "
            "let it learn from events with 'somchip run'."
        )
    task, target = request.resolve()
    measured = as_profile(profile, target, chip)
    trial = Trial(
        task, target, backend, chip, seed, calibrate, measured, task.curve_points, cached=True
    )
    folder, checkpoints = None if out is None else Path(out), trial.checkpoints()
    with reserving_folder(folder, task.result_type.FILES):
        result = run_trial(trial, progress, checkpoints)
        if folder:
            progress("Drawing", 0, 1)
            from somchip.report.pages import draw_result

            result.save(folder, draw_result(result))
    checkpoints.clear()  # not before the result is saved
    result.bus.warn_if_overloaded()
    return cast(Run | HierarchyRun, replace(result, folder=folder))


#: What `train` returns, or the folder that it wrote.
RunLike = Run | HierarchyRun | PathLike


def as_run(run: RunLike) -> Run:
    """Return a trained map, loading it if `run` is a folder. A hierarchy is refused."""
    if isinstance(run, Run):
        return run
    with explaining("read", run):
        if isinstance(run, HierarchyRun) or Path(run, HierarchyRun.FILES[-1]).is_file():
            raise SomchipError(
                "this run is of a hierarchy, which cannot predict or be exported. "
                "'somchip run' takes its deployment."
            )
    return load_run(run)


def files_of(run: Run) -> list[Path]:
    """Return the files that a run is stored in, which no output may replace."""
    return [run.folder / name for name in Run.FILES] if run.folder else []


_MOST_NAMED_FEATURES = 5


def predict(
    run: RunLike,
    data: TableLike,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: Header | None = None,
    backend: str | None = None,
    out: PathLike | None = None,
    progress: Progress = quiet,
) -> Prediction:
    """Put every row of a table through a trained map, on the instance that it was trained on.

    Args:
        run: A `Run` of a table, or its folder.
        data: Anything that `load_table` reads. Columns are matched by name, or by position where
            a table has no header. Further columns are passed over. `delimiter`, `decimal` and
            `header` are as there.
        backend: What runs the deployment. By default, what trained it.
        out: A CSV file for the answers, if any.
        progress: Called with the name of the current stage, the amount done, and the total.
    """
    run = as_run(run)
    check_file(out, data, *files_of(run))
    trained = encoding_of(run).table
    rows = rows_for(trained.reading, data, Dialect.of(delimiter, decimal, header))
    result = predict_rows(run, rows, backend or run.backend, progress)
    if result.outside:
        warn(_out_of_range_warning(result.outside, trained))
    if out is not None:
        save_rows(Path(out), as_rows(result))
    result.bus.warn_if_overloaded()
    return result


def as_rows(result: Prediction) -> Iterator[tuple[object, ...]]:
    """Yield a prediction as CSV rows: the header, and then each row's winner and label."""
    columns = {"winner": result.winners, "label": result.labels}
    given = {name: column for name, column in columns.items() if column is not None}
    yield tuple(given)
    yield from zip(*given.values(), strict=True)


def _out_of_range_warning(counts: dict[str, int], trained: Table) -> str:
    """Return a warning that names the features with most values outside their trained range."""
    parts = []
    for name in sorted(counts, key=lambda name: -counts[name])[:_MOST_NAMED_FEATURES]:
        values = trained.values[:, trained.reading.features.index(name)]
        parts.append(f"{counts[name]:,} of {quoted(name)} ({values.min():g} to {values.max():g})")
    more = ", and more" if len(counts) > len(parts) else ""
    return (
        f"{counted(sum(counts.values()), 'value')} outside the trained range counted as its "
        f"nearer end: {', '.join(parts)}{more}."
    )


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
    assigned = assign_folds(table, folds, seed)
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

    with reserving_folder(out, Classification.FILES):
        result = cross_validate(table, assigned, learn)
        if out is not None:
            progress("Drawing", 0, 1)
            from somchip.report.pages import report_classification

            result.save(Path(out), report_classification(result))
    result.bus.warn_if_overloaded()
    return replace(result, folder=None if out is None else Path(out))
