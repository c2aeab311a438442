"""A trained map's answers to new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from somchip.backends.registry import open_backend
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.progress import Progress, quiet
from somchip.hwmodel.records import Floats
from somchip.hwmodel.traffic import Bus, Traffic
from somchip.som.readout import listen, listening, verdicts, vote
from somchip.som.run import Run
from somchip.som.scores import SILENT, find_winners
from somchip.som.table_map import Encoding, class_names

_ROWS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class Prediction:
    """One answer for each row. It is None if the row lacks a value, or fired no neuron.

    Attributes:
        winners: The first neuron to fire, counted row by row from 0.
        labels: The class with the most votes, if the map was trained with labels.
        votes: Then also each class's share of the vote, shape (rows, classes).
        outside: For each feature that has any, how many values lay outside the trained range.
        bus: What showing the rows asked of the event bus.
    """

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


def answer(run: Run, values: Floats, backend: str, progress: Progress = quiet) -> Prediction:
    """Return a trained map's answers to rows of the shape (rows, features).

    The map runs on the instance that it was trained on.
    """
    encoding, labelling = encoding_of(run), run.labelling
    table, whole = encoding.table, np.flatnonzero(~np.isnan(values).any(axis=1))
    winners = np.full(len(values), SILENT)
    votes = np.zeros((len(values), len(table.reading.classes)))
    with open_backend(listening(run.deployment), backend, chip=run.chip, seed=run.seed) as device:
        traffic = Traffic(device.deployment)
        for start in range(0, whole.size, _ROWS_AT_ONCE):
            progress("Predicting", start, whole.size)
            rows = whole[start : start + _ROWS_AT_ONCE]
            firsts = listen(device, run.spec, encoding.scaling.scale(values[rows]), traffic)
            winners[rows] = find_winners(run.spec.map, firsts)
            if labelling:
                votes[rows] = vote(firsts, labelling.neurons, encoding.settings.voting)
    if silent := int(np.sum(winners[whole] == SILENT)):
        warn(f"no answer for {counted(silent, 'row')} that fired no neuron. Raise plastic.weight.")
    beyond = (values < table.values.min(axis=0)) | (values > table.values.max(axis=0))
    counts = zip(table.reading.features, beyond.sum(axis=0).tolist(), strict=True)
    return Prediction(
        winners=tuple(None if winner == SILENT else winner for winner in winners.tolist()),
        labels=class_names(table, verdicts(votes)) if labelling else None,
        votes=votes if labelling else None,
        outside={name: count for name, count in counts if count},
        bus=traffic.bus,
    )
