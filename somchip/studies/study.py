"""A study's results: its trials, and the yield of each condition."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from somchip.hwmodel.errors import SomchipError, aligned, counted, suggest, warn
from somchip.hwmodel.traffic import pooled
from somchip.pipeline.task import Metric, Task
from somchip.studies.jobs import Row
from somchip.studies.scorer import SCORE, Scorer

_Z95 = statistics.NormalDist().inv_cdf(0.975)


@dataclass(frozen=True, eq=False)
class Study:
    """Trials of one spec over chips and conditions.

    Attributes:
        swept: The keys that were swept, apart from ``calibrate``.
        trials: A row each: the swept values, ``calibrated``, ``chip``, ``seed``, scores, ``bus``.
        metric: What the trials are judged by.
        folder: Where the study is stored, if it is.
    """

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
        groups: dict[tuple[Any, ...], list[Row]] = {}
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
        """Return what ``somchip study --json`` prints. The top-level figures pool all conditions."""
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
    """Return the metric that `key` names, or else the leading one, with the user's threshold if
    any.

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


def tally(rows: Sequence[Row], metric: Metric) -> dict[str, Any]:
    """Return the yield and the mean, median and worst score of some trials.

    A trial that did not fit its chip counts against the yield.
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
        "bus": pooled([row.get("bus") for row in rows]),
    }


def tally_table(metric: Metric, tallies: Sequence[Row]) -> list[tuple[str, ...]]:
    """Return the headings and then a row for each tally, as text for people."""
    baseline, title = metric.baseline
    keys = {f"mean {metric.title}": "mean", "median": "median", "worst": "worst"}
    keys = {heading: f"{metric.key}_{end}" for heading, end in keys.items()}
    keys |= {} if metric.key == SCORE.key else {title: f"{baseline}_mean"}

    def cells(tally: Row) -> tuple[str, ...]:
        scores = (tally[key] for key in keys.values())
        return (
            f"{tally['yield']:.1%} ({tally['yield_low']:.1%} to {tally['yield_high']:.1%})",
            *("-" if score is None else f"{score:.5f}" for score in scores),
            ("overloaded" if tally["bus"]["overloaded"] else "kept up") if tally["bus"] else "-",
        )

    return [("yield (95% interval)", *keys, "bus"), *map(cells, tallies)]


def warn_of_trials(rows: Sequence[Row]) -> None:
    """Warn of how many trials left a note, and of how many overloaded the bus."""
    if notes := [row["note"] for row in rows if row["note"]]:
        warn(f"{counted(len(notes), 'trial')} of {len(rows):,} left a note. The first: {notes[0]}")
    if late := [row for row in rows if row["bus"] and row["bus"]["overloaded"]]:
        warn(
            f"the bus was overloaded in {counted(len(late), 'trial')} of {len(rows):,}. "
            "'somchip train' or 'evaluate' with the same options says by how much."
        )


def wilson_interval(successes: int, count: int) -> tuple[float, float]:
    """Return the 95% Wilson score interval of a share, which is sound at 0% and 100% too."""
    centre = successes + _Z95**2 / 2
    half = _Z95 * math.sqrt(successes * (count - successes) / count + _Z95**2 / 4)
    low, high = (abs(round((centre + side * half) / (count + _Z95**2), 6)) for side in (-1, 1))
    return low, high
