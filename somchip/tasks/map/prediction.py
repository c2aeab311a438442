"""Using maps of tables: a trained map's answers to new rows, and cross-validation."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from somchip.backends.registry import open_backend
from somchip.hwmodel import draws
from somchip.hwmodel.display import Displayed
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Floats, Ints
from somchip.hwmodel.traffic import Bus, Traffic
from somchip.io.delimited import save_rows
from somchip.io.folders import REPORT, writing_folder
from somchip.io.stored import write_record
from somchip.io.tables.cells import quoted
from somchip.io.tables.loading import save_table
from somchip.io.tables.table import Table, listed
from somchip.pipeline.task import FORMAT, SETUP
from somchip.tasks.map.readout import (
    Encoding,
    class_names,
    confusion,
    first_spike_ticks,
    readout_deployment,
    vote,
    winning_classes,
)
from somchip.tasks.map.run import TABLE, Run
from somchip.tasks.map.scores import SILENT, find_winners

_ROWS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class Prediction(Displayed):
    """One answer for each row. It is None if the row lacks a value, or fired no neuron.

    Attributes:
        winners: The first neuron to fire, counted row by row from 0.
        labels: The class with the most votes, if the map was trained with labels.
        votes: Then also each class's share of the vote, shape (rows, classes).
        outside: For each feature that has any, how many values lay outside the trained range.
        bus: What showing the rows asked of the event bus.
    """

    headline = ("rows", "unanswered")

    winners: tuple[int | None, ...]
    labels: tuple[str | None, ...] | None
    votes: Floats | None
    outside: dict[str, int]
    bus: Bus

    def summary(self) -> dict[str, Any]:
        """Return what ``somchip predict --json`` prints."""
        return {
            "rows": len(self.winners),
            "unanswered": self.winners.count(None),
            "outside": self.outside,
            "winners": list(self.winners),
            "labels": None if self.labels is None else list(self.labels),
            **self.bus.summary(),
        }


def encoding_of(run: Run) -> Encoding:
    """Return a run's training table with its scaling. A run that has no table is refused."""
    if run.encoding is None:
        raise SomchipError(
            f"this is a run of '{run.spec.name}', which was not trained on a table. "
            "Make one with 'somchip train table --data FILE'."
        )
    return run.encoding


def predict_rows(run: Run, values: Floats, backend: str, progress: Progress = quiet) -> Prediction:
    """Return a trained map's answers to rows of the shape (rows, features).

    The map runs on the instance that it was trained on.
    """
    encoding, labelling = encoding_of(run), run.labelling
    table, whole = encoding.table, np.flatnonzero(~np.isnan(values).any(axis=1))
    winners = np.full(len(values), SILENT)
    votes = np.zeros((len(values), len(table.reading.classes)))
    with open_backend(
        readout_deployment(run.deployment), backend, chip=run.chip, seed=run.seed
    ) as device:
        traffic = Traffic(device.deployment)
        for start in range(0, whole.size, _ROWS_AT_ONCE):
            progress("Predicting", start, whole.size)
            rows = whole[start : start + _ROWS_AT_ONCE]
            firsts = first_spike_ticks(
                device, run.spec, encoding.scaling.scale(values[rows]), traffic
            )
            winners[rows] = find_winners(run.spec.map, firsts)
            if labelling:
                votes[rows] = vote(firsts, labelling.neurons, encoding.settings.voting)
    if silent := int(np.sum(winners[whole] == SILENT)):
        warn(f"no answer for {counted(silent, 'row')} that fired no neuron. Raise plastic.weight.")
    beyond = (values < table.values.min(axis=0)) | (values > table.values.max(axis=0))
    counts = zip(table.reading.features, beyond.sum(axis=0).tolist(), strict=True)
    return Prediction(
        winners=tuple(None if winner == SILENT else winner for winner in winners.tolist()),
        labels=class_names(table, winning_classes(votes)) if labelling else None,
        votes=votes if labelling else None,
        outside={name: count for name, count in counts if count},
        bus=traffic.bus,
    )


@dataclass(frozen=True, eq=False)
class Classification(Displayed):
    """Every row of a table, labelled by a map that was trained on the other folds.

    Attributes:
        labels: Each row's true class, as an index into the table's classes.
        given: The class that it was given, or -1.
        folds: The fold that it was held out in, from 0.
        example: The map of the first fold.
        bus: What all folds asked of the event bus, in training and in answering.
        folder: Where this is stored, if it is.
    """

    headline = ("accuracy", "baseline", "rows", "board", "chip")

    FILES = (*SETUP, TABLE, "predictions.csv", REPORT, "classification.json")

    table: Table
    labels: Ints
    given: Ints
    folds: Ints
    example: Run
    bus: Bus
    folder: Path | None = None

    @property
    def accuracy(self) -> float:
        """The share of rows that were given their own label, from 0 to 1."""
        return float(np.mean(self.given == self.labels))

    @property
    def fold_accuracies(self) -> list[float]:
        """The accuracy within each fold."""
        right = np.bincount(self.folds, self.given == self.labels)
        return [float(share) for share in right / np.bincount(self.folds)]

    @property
    def baseline(self) -> float:
        """The accuracy of always naming the commonest class."""
        return float(np.bincount(self.labels).max() / self.labels.size)

    @property
    def predictions(self) -> tuple[str | None, ...]:
        """The label that each row was given."""
        return class_names(self.table, self.given)

    @property
    def confusion(self) -> Ints:
        """Counts by true class and given class. A last column counts rows with no answer."""
        return confusion(self.labels, self.given, len(self.table.reading.classes))

    def summary(self) -> dict[str, Any]:
        """Return what ``somchip classify --json`` prints."""
        counts = self.confusion
        return {
            "accuracy": self.accuracy,
            "fold_accuracies": self.fold_accuracies,
            "baseline": self.baseline,
            "confusion": counts[:, :-1].tolist(),
            "unanswered": int(counts[:, -1].sum()),
            **self.example.order_summary(),
            **self.example.setting(),
            **self.table.summary(),
            **self.bus.summary(),
        }

    def command(self) -> str:
        """Return the command that repeats the cross-validation from inside its folder."""
        folds = len(self.fold_accuracies)
        return self.example.command(f"classify {TABLE} --spec spec.yaml --folds {folds}")

    def save(self, folder: Path, report: bytes) -> None:
        """Write a folder, or replace the cross-validation in one."""
        columns = {
            "line": self.table.lines.tolist(),
            "fold": (self.folds + 1).tolist(),
            "label": class_names(self.table, self.labels),
            "predicted": self.predictions,
        }
        with writing_folder(folder, self.FILES) as scratch:
            table, rows, page, mark = (scratch / name for name in self.FILES[len(SETUP) :])
            self.example.save_setup(scratch)
            save_table(self.table, table)
            save_rows(rows, [columns, *zip(*columns.values(), strict=True)])
            page.write_bytes(report)
            write_record(mark, mark.stem, FORMAT, {"command": self.command(), **self.summary()})


def assign_folds(table: Table, folds: int, seed: int) -> Ints:
    """Return each row's fold, from 0, by scikit-learn's shuffled `StratifiedKFold`."""
    from sklearn.model_selection import StratifiedKFold

    draws.check_seed("seed", seed)
    if table.labels is None:
        raise SomchipError("this table has no label to classify by. Name one with --label.")
    sizes = np.bincount(table.labels, minlength=len(table.reading.classes))
    if not 2 <= folds <= max(sizes.max(), 1):
        raise SomchipError(
            f"--folds is {folds}, but must be at least 2, and at most the {sizes.max():,} rows of "
            f"the largest class of {quoted(table.reading.label or '')}. Bring more rows, or check "
            "--folds and --label."
        )
    if rare := [name for name, size in zip(table.reading.classes, sizes, strict=True) if size == 1]:
        warn(
            f"{counted(len(rare), 'label')} cannot be got right, having only one row: "
            f"{listed(rare)}. Is that a slip, or a file that was cut off?"
        )
    assigned = np.empty(len(table), np.int64)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class|The number of unique classes")
        splitter = StratifiedKFold(folds, shuffle=True, random_state=seed % 2**32)
        for fold, (_, held_out) in enumerate(splitter.split(table.values, table.labels)):
            assigned[held_out] = fold
    return assigned


def cross_validate(table: Table, folds: Ints, learn: Callable[[Table, int], Run]) -> Classification:
    """Hold out each fold in turn, and return a `Classification` with every row's given label.

    `learn` trains a map. It gets only the other rows, and the fold's number.
    """
    given = np.empty(len(table), np.int64)
    examples: list[Run] = []
    loads: list[Bus] = []
    for fold in range(folds.max() + 1):
        run = learn(table.take(np.flatnonzero(folds != fold)), fold)
        answers = predict_rows(run, table.values[folds == fold], run.backend)
        given[folds == fold] = winning_classes(np.asarray(answers.votes))
        examples, loads = examples or [run], [*loads, run.bus, answers.bus]
    labels = np.asarray(table.labels)
    return Classification(table, labels, given, folds, examples[0], Bus.join(loads))
