"""What a map keeps of the table that it was trained on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from somchip.hwmodel.records import Floats, Ints
from somchip.som.readout import held_out_votes, label_neurons, verdicts, vote
from somchip.som.scores import SILENT, sample
from somchip.som.spec import Tabular
from somchip.tables.scaling import Scaling
from somchip.tables.table import Table

#: Training draws from all rows. No more than these score the map and label its neurons.
MOST_TESTED_ROWS = 5000


@dataclass(frozen=True, eq=False)
class Encoding:
    """A map's training table, with the scaling that turns its rows into patterns."""

    table: Table
    settings: Tabular

    @cached_property
    def scaling(self) -> Scaling:
        """The scaling that the training rows give."""
        return Scaling.fit(self.table.values, self.settings.scaling)

    @cached_property
    def tested(self) -> Table:
        """The rows that are the map's test patterns."""
        return self.table.take(sample(len(self.table), MOST_TESTED_ROWS))

    @cached_property
    def patterns(self) -> Floats:
        """The tested rows, scaled to the encoder's range."""
        return self.scaling.scale(self.tested.values)


@dataclass(frozen=True, eq=False)
class Labelling:
    """The labels that the training rows gave the neurons.

    Attributes:
        neurons: Each class's share of each neuron, shape (neurons, classes).
        verdicts: The class that the map then gives each of those rows, or -1.
    """

    neurons: Floats
    verdicts: Ints


def label_map(encoding: Encoding, firsts: Ints) -> Labelling | None:
    """Return the neurons' labels from their first spikes to the tested rows, or None without
    labels.
    """
    table, settings = encoding.tested, encoding.settings
    if table.labels is None:
        return None
    neurons = label_neurons(firsts, table.labels, len(table.reading.classes), settings.labelling)
    return Labelling(neurons, verdicts(vote(firsts, neurons, settings.voting)))


def held_out_accuracy(encoding: Encoding, firsts: Ints) -> float:
    """Return the leave-one-out accuracy: each tested row is left out of the neurons' labelling."""
    table, settings = encoding.tested, encoding.settings
    labels, decays = np.asarray(table.labels), (settings.labelling, settings.voting)
    votes = held_out_votes(firsts, labels, len(table.reading.classes), decays)
    return float(np.mean(verdicts(votes) == labels))


def class_names(table: Table, codes: Ints) -> tuple[str | None, ...]:
    """Return the class name for each code, with None for `SILENT`."""
    names = (*table.reading.classes, None)
    return tuple(names[code] for code in codes.tolist())


def confusion(labels: Ints, given: Ints, classes: int) -> Ints:
    """Return counts by true class and given class. A last column holds the rows without an answer."""
    counts = np.zeros((classes, classes + 1), np.int64)
    np.add.at(counts, (labels, np.where(given == SILENT, classes, given)), 1)
    return counts
