"""`study` runs one task on many instances and settings, and finds the share that works.

A *task* is a map's or a network's settings (its *spec*) with its data. An *instance* is one
fabricated board, and a *trial* is one run of the task on it.
"""

import hashlib
import json
import os
import shlex
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.units import Time
from somchip.importers.nir.graph import NirGraph
from somchip.io.catalog import BoardLike
from somchip.io.documents import Settings
from somchip.io.events.sensors import SensorLike
from somchip.io.files import PathLike
from somchip.io.folders import plain_name, reserving_folder
from somchip.io.tables.loading import TableLike
from somchip.io.tables.sheet import Column, Columns, Dialect, Header, column_list
from somchip.mapping.network import Network
from somchip.pipeline.task import Data, ShapeLike, SpecLike
from somchip.studies import sweeps
from somchip.studies.jobs import Journal, Scorer
from somchip.studies.study import (
    FILES,
    JOURNAL,
    Study,
    begin_study,
    choose_metric,
    save_study,
    warn_of_trials,
)
from somchip.studies.workers import open_workers
from somchip.tasks.network.inputs import InputLike
from somchip.tasks.request import Request


def study(
    spec: SpecLike | Network | NirGraph = "ring",
    *,
    chips: int = 32,
    sweep: sweeps.Sweep | None = None,
    threshold: float | None = None,
    data: TableLike | None = None,
    label: Column | None = None,
    ignore: Columns = (),
    keep: Columns = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    header: Header | None = None,
    layout: str | None = None,
    sensor: SensorLike | None = None,
    score: Callable[[Any], float] | None = None,
    input: InputLike | None = None,
    duration: Time | str | None = None,
    metric: str | None = None,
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
    """Train a spec, or score a network or a graph, on many chips and under some settings.

    Arguments that are not listed here are those of `train` and `evaluate`.

    Args:
        chips: How many instances, counted from number `chip`. Each gets the seed ``seed + chip``.
        sweep: Values for keys of the spec or the board, or for ``calibrate``.
        threshold: The worst score at which an instance counts as working. By default, the
            metric's own: for E_MDS 0.00813, for a network's accuracy 3 points below floating
            point, and for `score` 0.5.
        score: Your own function of one trial, which gives a number or a bool; higher is better.
            It gets what `train` or `evaluate` would return. A network without `data` is run on
            `input` for `duration`, as by `run`, and the function gets the `Outcome`.
        metric: The score to judge by. By default, the first of the spec's task.
        jobs: How many local processes. By default, one per core.
        scheduler: The address of a Dask scheduler, to use instead.
        out: The study's folder, if any; trials that it holds are not run again. Or a function
            that makes the folder's path from a name that is the same for the same study.
    """
    dialect, scorer = (
        Dialect.of(delimiter, decimal, header),
        None if score is None else Scorer(score),
    )
    given = Data(data, label, ignore, keep, dialect, layout, sensor, input, duration, progress)
    request = Request(spec, board, settings, steps, shape, given)
    points = sweeps.conditions(
        replace(request, data=Data(request.read(), duration=duration)),
        sweep,
        backend,
        calibrate,
        scorer,
    )
    task = points[0].trial.task
    judge = choose_metric(task, scorer, metric, threshold)
    instances = sweeps.chip_range("--chips", chip, chips)
    if callable(out):
        mark = hashlib.sha256(repr((chip, seed, [p.key for p in points])).encode()).hexdigest()
        out = out(f"study-{plain_name(task.spec.name)}-{mark[:8]}")
    folder = None if out is None else Path(out)

    with reserving_folder(folder, FILES):
        progress("Listing the trials", 0, 1)
        trials = sweeps.jobs(points, instances, seed)
        with open_workers(jobs, scheduler) as workers:
            if folder:
                begin_study(folder, [point.describe() for point in points])
            journal = Journal(folder and folder / JOURNAL)
            if kept := len(journal) and sum(job in journal for job in trials):
                progress(f"Resuming at trial {kept:,} of {len(trials):,}", kept, len(trials))
            results = workers.finish(
                trials, journal, lambda done: progress("Running trials", done, len(trials))
            )
        scored = tuple(
            job.condition.values
            | {"calibrated": job.condition.trial.calibrate, "chip": job.chip, "seed": job.seed}
            | {key: row[key] for key in (*job.condition.columns, "note")}
            for job, row in zip(trials, results, strict=True)
        )
        boards = ", ".join(dict.fromkeys(point.trial.board.name for point in points))
        found = Study(task.spec.name, boards, tuple(points[0].values), scored, judge, folder)
        if folder:
            progress("Drawing", 0, 1)
            from somchip.report.pages import draw_study

            options = [
                *{"chips": chips, "chip": chip, "seed": seed, "threshold": judge.threshold}.items(),
                *{"board": board, "backend": backend, "steps": steps, "shape": shape}.items(),
                *{"metric": metric, "data": data, "label": label}.items(),
                *{"delimiter": delimiter, "decimal": decimal, "header": header}.items(),
                *{"layout": layout, "sensor": sensor}.items(),
                *(("ignore", column) for column in column_list(ignore)),
                *(("keep", column) for column in column_list(keep)),
            ]
            typed = score is None and duration is None
            command = _command_line(spec, options, calibrate, settings, sweep) if typed else None
            save_study(found, folder, draw_study(found, command))
    warn_of_trials(scored)
    return found


def _command_line(
    spec: object,
    options: Sequence[tuple[str, object]],
    calibrate: bool,
    settings: Settings | None,
    sweep: sweeps.Sweep | None,
) -> str | None:
    """Return the command line that repeats a study, or None if an argument cannot be typed."""
    try:
        words = ["somchip", "study", _as_argument(spec)]
        for name, value in options:
            if name == "data" and not isinstance(value, str | os.PathLike | None):
                return None
            typed = "x".join(map(str, value)) if isinstance(value, tuple) else value
            words += [] if value is None else [f"--{name}", _as_argument(typed)]
        for key, value in (settings or {}).items():
            words += ["--set", f"{key}={_as_argument(value)}"]
        for key, values in (sweep or {}).items():
            words += ["--sweep", f"{key}={','.join(map(_as_argument, values))}"]
    except TypeError:
        return None
    return shlex.join(words + ["--no-calibrate"] * (not calibrate))


def _as_argument(value: object) -> str:
    return str(value) if isinstance(value, str | os.PathLike | Real) else json.dumps(value)
