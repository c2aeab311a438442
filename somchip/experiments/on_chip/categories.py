"""The procedure of the experiments ``iris`` and ``wbcd``: classifying a table with a map.

A *spec* holds the map's settings, and an *instance* is one fabricated board.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from somchip.experiments.on_chip.maps import MapTrials
from somchip.experiments.setup import Chips, ExperimentSetup
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.progress import Progress
from somchip.io.tables.table import Table
from somchip.mapping.network import GridShape
from somchip.pipeline.task import Data
from somchip.report.claims import Claim, Findings, Published, at_least, provided
from somchip.report.style import ACCENT, MUTED, WARM, new_figure, to_png
from somchip.tasks.map.prediction import Classification, assign_folds, cross_validate

QUICK: dict[str, Any] = {"chips": 1, "steps": 300, "folds": 2, "shape": "6x6"}
_CHOICES = {
    "rule": "The chip's rule stands in for STDP, on another instance for each trial.",
    "labels": "Neurons are labelled, and vote, as in 'somchip classify'. Every row is tested from "
    "rest.",
    "radius": "It shrinks as the spec says. The fixed one is the geometric mean of its two ends.",
    "learned": "Labelled random weights classify well too, so an accuracy counts only if training "
    "has halved the quantisation error.",
}
_SHRINKING, _FIXED, _UNTRAINED = "shrinking radius", "fixed radius", "untrained"


class TableTrials(MapTrials):
    """A map from `spec` is cross-validated on `chips` instances.

    `steps` and `shape` are the spec's unless they are given.
    """

    spec: str = "table"
    chips: Chips = 3
    folds: int = Field(default=5, ge=2, le=100)
    shape: GridShape | None = None


@dataclass(frozen=True)
class Accuracies:
    """The thesis's accuracies with a shrinking and a fixed radius, and those of other methods."""

    shrinking: Published
    fixed: Published
    others: Mapping[str, float]


def categorise(
    title: str,
    table: Table,
    published: Accuracies,
    trials: TableTrials,
    seed: int,
    progress: Progress,
    setup: ExperimentSetup,
) -> Findings:
    """Cross-validate with a shrinking radius, a fixed one and no training, and return
    the findings.
    """
    resolve = partial(
        setup.resolve, trials.spec, steps=trials.steps, shape=trials.shape, data=Data(table)
    )
    lateral = resolve({})[0].spec.lateral
    if lateral.schedule is None:
        raise SomchipError(
            "this experiment needs a spec whose lateral.schedule shrinks the radius."
        )
    middle = math.sqrt(lateral.radius * lateral.schedule.final)
    conditions: dict[str, dict[str, object]] = {
        _SHRINKING: {},
        _FIXED: {"lateral.schedule": None, "lateral.radius": middle},
        _UNTRAINED: {"training.steps": 0},
    }
    tasks = {name: resolve(changes) for name, changes in conditions.items()}

    def learn(name: str, chip: int, seed: int, rows: Table, fold: int) -> Any:
        """Return the run of one condition on one instance, trained on one fold's rows."""
        task, board = tasks[name]
        return setup.run(replace(task, data=rows), board, chip, seed)

    found: dict[str, list[Classification]] = {name: [] for name in tasks}
    for number, (chip, own_seed) in enumerate(setup.instances(trials.chips, seed)):
        folds = assign_folds(table, trials.folds, own_seed)
        for done, name in enumerate(tasks):
            progress(f"Instance {number + 1} of {trials.chips}", done, len(tasks))
            found[name].append(cross_validate(table, folds, partial(learn, name, chip, own_seed)))

    means = {name: float(np.mean([r.accuracy for r in each])) for name, each in found.items()}
    errors_saved = 1 - (1 - means[_SHRINKING]) / ((1 - means[_UNTRAINED]) or np.nan)
    claims = (
        _accuracy(_SHRINKING, published.shrinking, means[_SHRINKING], found[_SHRINKING]),
        _accuracy(_FIXED, published.fixed, means[_FIXED], found[_FIXED]),
        at_least("share of an untrained map's errors saved", "not tested", errors_saved, 0.1),
    )
    picture = _draw(title, published, means, found[_SHRINKING])
    return Findings(claims, picture, _CHOICES, tasks[_SHRINKING][1])


def _accuracy(name: str, published: Published, mean: float, results: list[Classification]) -> Claim:
    """Return the claim that the accuracy is the published one.

    It holds only if the map has learned.
    """
    least = published.value - (published.tolerance or 0)
    claim = at_least(f"accuracy with a {name}, mean", published, mean, least)
    before, after = np.mean(
        [
            (run.initial_scores.quantisation_error, run.scores.quantisation_error)
            for run in (result.example for result in results)
        ],
        axis=0,
    )
    return provided(claim, "and learned", bool(after <= before / 2))


def _draw(
    title: str, published: Accuracies, means: dict[str, float], results: list[Classification]
) -> bytes:
    """Return a PNG that ranks our accuracies among the published ones, with a confusion matrix."""
    rows = [
        *((name, accuracy, MUTED) for name, accuracy in published.others.items()),
        (f"thesis, {_SHRINKING}", published.shrinking.value, WARM),
        (f"thesis, {_FIXED}", published.fixed.value, WARM),
        *((f"chip, {name}", accuracy, ACCENT) for name, accuracy in means.items()),
    ]
    names, accuracies, colours = zip(*sorted(rows, key=lambda row: row[1]), strict=True)
    counts = np.sum([result.confusion for result in results], axis=0)
    shares = (counts / counts.sum(axis=1, keepdims=True))[:, :-1]
    classes = results[0].table.reading.classes
    with new_figure(f"{title} on the emulated chip", 9, 3.6) as figure:
        ranking, confusion = figure.subplots(1, 2, width_ratios=(3, 2))
        ranking.scatter(accuracies, names, color=colours, zorder=2)
        ranking.grid(axis="y", linewidth=0.4)
        ranking.set(title="Beside the thesis's table", xlabel="accuracy")
        confusion.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), share in np.ndenumerate(shares):
            colour = "white" if share > 0.5 else "black"
            confusion.text(column, row, f"{share:.1%}", ha="center", va="center", color=colour)
        for axis in (confusion.xaxis, confusion.yaxis):
            axis.set_ticks(range(len(classes)), classes)
        confusion.set(title=f"Chip, {_SHRINKING}", xlabel="given", ylabel="true class")
        return to_png(figure)
