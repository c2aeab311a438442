"""A study's results, with the yield of each condition, and the folder in which they are stored.

A *trial* is one run on one fabricated board, and gives a *row* of scores. A *condition* is one
combination of the swept settings. Its *yield* is the share of its trials that work.
"""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from somchip.hwmodel.display import Displayed
from somchip.hwmodel.errors import SomchipError, aligned, counted, explaining, suggest, warn
from somchip.hwmodel.traffic import pool_bus_summaries
from somchip.io.delimited import save_rows
from somchip.io.files import PathLike, replacing
from somchip.io.folders import REPORT
from somchip.io.stored import Stored, read_record, reporting_damage, write_record
from somchip.pipeline.intervals import wilson_interval
from somchip.pipeline.task import Metric, Task
from somchip.studies.jobs import SCORE, Scorer, ScoreRow


@dataclass(frozen=True, eq=False)
class Study(Displayed):
    """Trials of one spec over chips and conditions.

    Attributes:
        swept: The keys that were swept, apart from ``calibrate``.
        trials: A row each: the swept values, ``calibrated``, ``chip``, ``seed``, scores, ``bus``.
        metric: What the trials are judged by.
        folder: Where the study is stored, if it is.
    """

    headline = ("spec", "board", "count", "yield")

    spec: str
    board: str
    swept: tuple[str, ...]
    trials: tuple[dict[str, Any], ...]
    metric: Metric
    folder: Path | None = None

    @property
    def threshold(self) -> float:
        """The worst score at which an instance counts as working."""
        return self.metric.threshold

    @property
    def conditions(self) -> list[dict[str, Any]]:
        """One row for each point of the sweep, with its yield and 95% interval."""
        keys = (*self.swept, "calibrated")
        groups: dict[tuple[Any, ...], list[ScoreRow]] = {}
        for trial in self.trials:
            groups.setdefault(tuple(trial[key] for key in keys), []).append(trial)
        return [
            dict(zip(keys, values, strict=True)) | tally(rows, self.metric)
            for values, rows in groups.items()
        ]

    def table(self) -> list[tuple[str, ...]]:
        """Return the headings and then a row for each condition, as text for people."""
        rows = self.conditions
        points = [(*(r[k] for k in self.swept), "yes" if r["calibrated"] else "no") for r in rows]
        cells = zip(
            [(*self.swept, "calibrated"), *points], tally_table(self.metric, rows), strict=True
        )
        return [(*point, *scores) for point, scores in cells]

    def __str__(self) -> str:
        chips = counted(self.conditions[0]["count"], "instance")
        return (
            f"'{self.spec}' on board '{self.board}', {chips} a row. "
            f"Yield is the share with {self.metric.criterion}.\n\n{aligned(self.table())}"
        )

    def summary(self) -> dict[str, Any]:
        """Return what ``somchip study --json`` prints.

        The top-level figures pool all conditions.
        """
        return {
            "spec": self.spec,
            "board": self.board,
            "swept": list(self.swept),
            "threshold": self.threshold,
            "metric": self.metric.model_dump(mode="json"),
            **tally(self.trials, self.metric),
            "conditions": self.conditions,
            "trials": list(self.trials),
        }


def choose_metric(
    task: Task[Any], scorer: Scorer | None, key: str | None, threshold: float | None
) -> Metric:
    """Return the metric named `key`, or else the leading one, with any threshold of the user's.

    The user's own score leads if there is one.
    """
    if not (metrics := [SCORE] * bool(scorer) + list(task.standards())):
        raise SomchipError(
            f"there is nothing to judge '{task.spec.name}' by. Give labelled samples with --data, "
            "or in Python a function of each run with score=."
        )
    known = {metric.key: metric for metric in metrics}
    if key not in (None, *known):
        raise SomchipError(
            f"--metric {key}: this spec has no such score. {suggest(str(key), known)}"
        )
    metric = known[key] if key else metrics[0]
    if threshold is None:
        return metric
    if not (low := metric.bounds[0]) <= threshold <= (high := metric.bounds[1]):
        raise SomchipError(
            f"--threshold must be a value of {metric.title} from {low:g} to {high:g}; "
            f"it is {threshold}."
        )
    return metric.replace(threshold=threshold)


def tally(rows: Sequence[ScoreRow], metric: Metric) -> dict[str, Any]:
    """Return the yield with its 95% interval, and the mean, median and worst score, by name.

    A trial that did not fit its chip counts against the yield. The scores are None if no trial has
    one. ``bus`` holds the trials' pooled load on the bus.
    """
    key = metric.key
    scored = [row[key] for row in rows if row[key] is not None]
    baseline = metric.baseline[0]
    beside = [value for row in rows if (value := row.get(baseline)) is not None]
    working = sum(metric.cost(value) <= metric.cost(metric.threshold) for value in scored)
    low, high = wilson_interval(working, len(rows))
    return {
        "count": len(rows),
        "failed": len(rows) - len(scored),
        "yield": working / len(rows),
        "yield_low": low,
        "yield_high": high,
        f"{key}_mean": round(statistics.fmean(scored), 9) if scored else None,
        f"{key}_median": statistics.median(scored) if scored else None,
        f"{key}_worst": max(scored, key=metric.cost, default=None),
        f"{baseline}_mean": round(statistics.fmean(beside), 9) if beside else None,
        "bus": pool_bus_summaries([row.get("bus") for row in rows]),
    }


def tally_table(metric: Metric, tallies: Sequence[ScoreRow]) -> list[tuple[str, ...]]:
    """Return the headings and then a row for each tally, as text for people."""
    baseline, title = metric.baseline
    keys = {f"mean {metric.title}": "mean", "median": "median", "worst": "worst"}
    keys = {heading: f"{metric.key}_{end}" for heading, end in keys.items()}
    keys |= {} if metric.key == SCORE.key else {title: f"{baseline}_mean"}

    def cells(tally: ScoreRow) -> tuple[str, ...]:
        """Return one row's cells: the yield, the scores, and whether the bus kept up."""
        scores = (tally[key] for key in keys.values())
        return (
            f"{tally['yield']:.1%} ({tally['yield_low']:.1%} to {tally['yield_high']:.1%})",
            *("-" if score is None else f"{score:.5f}" for score in scores),
            ("overloaded" if tally["bus"]["overloaded"] else "kept up") if tally["bus"] else "-",
        )

    return [("yield (95% interval)", *keys, "bus"), *map(cells, tallies)]


def warn_of_trials(rows: Sequence[ScoreRow]) -> None:
    """Warn of how many trials left a note, and of how many overloaded the bus."""
    if notes := [row["note"] for row in rows if row["note"]]:
        warn(f"{counted(len(notes), 'trial')} of {len(rows):,} left a note. The first: {notes[0]}")
    if late := [row for row in rows if row["bus"] and row["bus"]["overloaded"]]:
        warn(
            f"the bus was overloaded in {counted(len(late), 'trial')} of {len(rows):,}. "
            "'somchip train' or 'evaluate' with the same options says by how much."
        )


FORMAT = 1
JOURNAL, FIGURE = "journal.jsonl", "study.png"
FILES = (JOURNAL, "trials.csv", "conditions.csv", FIGURE, REPORT, "study.json", "plan.json")


class _StudyRecord(Stored):
    """The keys of ``study.json`` that are read again."""

    spec: str
    board: str
    swept: tuple[str, ...]
    trials: tuple[dict[str, Any], ...] = Field(min_length=1)
    threshold: float
    #: What the first release judged every study by, and so did not store.
    metric: Metric = Metric(key="e_mds", title="E_MDS", threshold=0, failure=0.25)


def begin_study(folder: Path, conditions: Sequence[dict[str, Any]]) -> None:
    """Write a study's conditions to its folder's plan, or check that the plan there agrees."""
    plan = folder / "plan.json"
    if plan.exists():
        with reporting_damage(plan, "plan"):
            stored = {each["key"] for each in read_record(plan, "plan", FORMAT)["conditions"]}
        if not stored <= {condition["key"] for condition in conditions}:
            raise SomchipError(
                f"'{folder}' holds a study with other settings. Repeat its command to resume it, "
                "or choose another --out."
            )
    write_record(plan, "plan", FORMAT, {"conditions": list(conditions)})


def save_study(study: Study, folder: Path, drawn: Mapping[str, bytes]) -> None:
    """Write a study's tables, its summary, and the files in `drawn`, by name.

    Each file is written whole, and all can be made again from the journal.
    """
    _write_csv(folder / "trials.csv", study.trials)
    _write_csv(folder / "conditions.csv", study.conditions)
    for name, content in drawn.items():
        with replacing(folder / name) as scratch:
            scratch.write_bytes(content)
    write_record(folder / "study.json", "study", FORMAT, study.summary())


def load_study(folder: PathLike) -> Study:
    """Return the finished `Study` that a folder holds."""
    path = Path(folder) / "study.json"
    with explaining("read", folder):
        finished = path.is_file()
    if not finished:
        raise SomchipError(f"'{folder}' holds no finished study. Repeat its command to finish it.")
    with reporting_damage(path, "study"):
        record = _StudyRecord.model_validate(read_record(path, "study", FORMAT))
        trials = tuple(trial | {"bus": trial.get("bus")} for trial in record.trials)
        metric = record.metric.replace(threshold=record.threshold)
        study = Study(record.spec, record.board, record.swept, trials, metric, Path(folder))
        study.summary()  # reads every trial, so that damage shows here and not later
        return study


def _write_csv(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """Write rows of scores as CSV. The keys inside ``bus`` become the last columns."""
    flat = [
        {key: value for key, value in row.items() if key != "bus"}
        | {f"bus_{key}": value for key, value in (row["bus"] or {}).items()}
        for row in rows
    ]
    names = dict.fromkeys(name for row in flat for name in row)
    save_rows(path, [names, *(map(row.get, names) for row in flat)])
