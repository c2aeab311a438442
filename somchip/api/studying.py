"""``somchip study``."""

import hashlib
import json
import os
import shlex
from collections.abc import Callable, Mapping
from dataclasses import asdict
from numbers import Real
from pathlib import Path

from somchip.api import sweeps
from somchip.api.options import ShapeLike
from somchip.formats import study_folder
from somchip.formats.catalog import BoardLike, Settings, SpecLike
from somchip.formats.files import PathLike
from somchip.formats.folders import plain_name
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.progress import Progress, quiet
from somchip.studies.journal import Journal
from somchip.studies.study import THESIS_E_MDS, Study
from somchip.studies.workers import open_workers


def study(
    spec: SpecLike = "ring",
    *,
    chips: int = 32,
    sweep: sweeps.Sweep | None = None,
    threshold: float = THESIS_E_MDS,
    board: BoardLike | None = None,
    backend: str = "emulator",
    chip: int = 0,
    seed: int = 0,
    steps: int | None = None,
    shape: ShapeLike | None = None,
    calibrate: bool = True,
    settings: Settings | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | Callable[[str], PathLike] | None = None,
    progress: Progress = quiet,
) -> Study:
    """Train a map on many chips, under every combination of some settings.

    Arguments that are not listed here are those of `train`.

    Args:
        chips: How many instances, counted from number `chip`. Each gets the seed ``seed + chip``.
        sweep: Values for keys of the spec or the board, or for ``calibrate``.
        threshold: The highest E_MDS at which a chip counts towards the yield.
        jobs: How many local processes. By default, one per core.
        scheduler: The address of a Dask scheduler, to use instead.
        out: The study's folder, if any; trials that it holds are not run again. Or a function
            that makes the folder's path from a name that is the same for the same study.
    """
    if not 0 <= threshold <= 1:
        raise SomchipError(f"--threshold must be an E_MDS from 0 to 1; it is {threshold}.")
    points = sweeps.conditions(spec, board, backend, calibrate, settings, sweep, steps, shape)
    trials = sweeps.trials(points, sweeps.chip_range("--chips", chip, chips), seed)
    if callable(out):
        mark = hashlib.sha256(repr((chip, seed, [p.key for p in points])).encode()).hexdigest()
        out = out(f"study-{plain_name(points[0].spec.name)}-{mark[:8]}")
    folder = None if out is None else Path(out)

    with open_workers(jobs, scheduler) as workers:
        if folder:
            study_folder.begin_study(folder, [point.describe() for point in points])
        journal = Journal(folder and folder / study_folder.JOURNAL)
        results = workers.finish(
            trials, journal, lambda done: progress("Running trials", done, len(trials))
        )
    rows = tuple(
        trial.condition.values
        | {"calibrated": trial.condition.calibrate, "chip": trial.chip, "seed": trial.seed}
        | asdict(result)
        for trial, result in zip(trials, results, strict=True)
    )
    if notes := [result.note for result in results if result.note]:
        warn(f"{counted(len(notes), 'trial')} of {len(rows):,} left a note. The first: {notes[0]}")
    boards = ", ".join(dict.fromkeys(point.board.name for point in points))
    found = Study(points[0].spec.name, boards, tuple(points[0].values), rows, threshold, folder)
    if folder:
        progress("Drawing", 0, 1)
        from somchip.report.study_figure import draw_study
        from somchip.report.study_report import report_study

        options = {"chips": chips, "chip": chip, "seed": seed, "threshold": threshold}
        others = {"board": board, "backend": backend, "steps": steps, "shape": shape}
        command = _command(spec, options | others, calibrate, settings, sweep)
        figure = draw_study(found)
        study_folder.save_study(found, folder, figure, report_study(found, figure, command))
    return found


def _command(
    spec: SpecLike,
    options: Mapping[str, object],
    calibrate: bool,
    settings: Settings | None,
    sweep: sweeps.Sweep | None,
) -> str | None:
    """The command line that says the same as some arguments, if they are all plain data."""
    try:
        words = ["somchip", "study", _typed(spec)]
        for name, value in options.items():
            typed = "x".join(map(str, value)) if isinstance(value, tuple) else value
            words += [] if value is None else [f"--{name}", _typed(typed)]
        for key, value in (settings or {}).items():
            words += ["--set", f"{key}={_typed(value)}"]
        for key, values in (sweep or {}).items():
            words += ["--sweep", f"{key}={','.join(map(_typed, values))}"]
    except TypeError:
        return None
    return shlex.join(words + ["--no-calibrate"] * (not calibrate))


def _typed(value: object) -> str:
    return str(value) if isinstance(value, str | os.PathLike | Real) else json.dumps(value)
