"""MiniSom as a classifier, with the scaling, labelling and vote that the host gives our maps.

Run as a script, it searches for MiniSom's most accurate settings on the tables used in tuning.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from minisom import MiniSom
from sample_tables import SEARCHED, find
from scipy.spatial.distance import cdist
from sklearn.model_selection import StratifiedKFold

import somchip
from somchip.tasks.map.readout import held_out_votes, label_neurons, vote, winning_classes
from somchip.tasks.map.scaling import Scaling, ScalingRule
from somchip.tasks.map.scores import Distances, quantisation_error, topographic_error

SPEC = somchip.load_spec("table")
SCALINGS = {"ours": SPEC.table.scaling, "min-max": ScalingRule()}
TUNING_SEEDS = (1_000_000, 1_000_001)


class Settings(NamedTuple):
    scaling: str = "ours"
    sigma: float = 1.5
    learning_rate: float = 0.5
    decay_function: str = "asymptotic_decay"
    start: str = "random_weights_init"
    steps: int = 3000
    labelling: float = SPEC.table.labelling
    voting: float = SPEC.table.voting


CHOICES = {
    "sigma": (0.5, 1, 1.5, 2.5, 4),
    "learning_rate": (0.1, 0.25, 0.5, 1),
    "decay_function": ("asymptotic_decay", "linear_decay_to_zero"),
    "start": ("random_weights_init", "pca_weights_init"),
    "steps": (1000, 3000, 10_000),
    "scaling": tuple(SCALINGS),
    "labelling": (0.25, 0.5, 1, 2, 4),
    "voting": (0.25, 0.5, 1, 2, 4),
}
#: What the search prints. So narrow a neighbourhood hardly orders a map, so a wider one runs too.
BEST = Settings(sigma=0.5)
SMOOTH = BEST._replace(sigma=1.5)
#: The peer for order. It learns the rows in the very scaling that order is measured in.
ORDERED = Settings(scaling="min-max", sigma=3, steps=4000)


class MiniSomMap:
    """A map of the same shape as ours, trained on some rows."""

    def __init__(self, rows, seed, settings):
        self._rows, self._scaling = rows, Scaling.fit(rows, SCALINGS[settings.scaling])
        som = MiniSom(
            *SPEC.map.shape,
            rows.shape[1],
            sigma=settings.sigma,
            learning_rate=settings.learning_rate,
            decay_function=settings.decay_function,
            random_seed=seed,
        )
        patterns = self._scaling.scale(rows)
        # One feature has no plane of principal components.
        getattr(som, settings.start if rows.shape[1] > 1 else "random_weights_init")(patterns)
        som.train(patterns, settings.steps, random_order=True)
        self._weights = som.get_weights().reshape(SPEC.map.size, -1)

    def ranks(self, rows):
        """The order in which the neurons match each row, which stands for their spike times."""
        return cdist(self._scaling.scale(rows), self._weights).argsort().argsort()

    def order(self):
        """Trustworthiness and rank correlation on the training rows."""
        winners = self.ranks(self._rows).argmin(axis=1)
        return Distances(self._rows).order(SPEC.map.shape, False, winners)

    def errors(self):
        """Quantisation and topographic error on the training rows, in the units of our maps."""
        ours, ranks = Scaling.fit(self._rows, SCALINGS["ours"]), self.ranks(self._rows)
        prototypes = ours.scale(self._scaling.unscale(self._weights))
        return (
            quantisation_error(SPEC, ours.scale(self._rows), prototypes, ranks.argmin(axis=1)),
            topographic_error(SPEC.map, ranks),
        )


def train_folds(table, folds, seed, settings):
    return [MiniSomMap(table.values[folds != fold], seed, settings) for fold in np.unique(folds)]


def accuracy(maps, table, folds, settings):
    right = 0
    for fold, som in enumerate(maps):
        ranks, held = som.ranks(table.values), folds == fold
        classes = len(table.reading.classes)
        neurons = label_neurons(ranks[~held], table.labels[~held], classes, settings.labelling)
        right += np.sum(
            winning_classes(vote(ranks[held], neurons, settings.voting)) == table.labels[held]
        )
    return right / folds.size


def held_out_accuracy(som, table, settings):
    """Of a map of all rows, each labelled by neurons that the other rows labelled."""
    classes, decays = len(table.reading.classes), (settings.labelling, settings.voting)
    votes = held_out_votes(som.ranks(table.values), table.labels, classes, decays)
    return np.mean(winning_classes(votes) == table.labels)


def search():
    """One setting at a time, until none improves the mean accuracy."""
    cases = []
    for name in SEARCHED:
        data, label = find(name)
        table = somchip.load_table(data, label=label)
        for seed in TUNING_SEEDS:
            folds = np.empty(len(table.values), int)
            splitter = StratifiedKFold(5, shuffle=True, random_state=seed)
            for fold, (_, held) in enumerate(splitter.split(table.values, table.labels)):
                folds[held] = fold
            cases.append((table, folds, seed))

    @cache
    def trained(settings):
        return [train_folds(*case, settings) for case in cases]

    @cache
    def merit(settings):
        maps = trained(settings._replace(labelling=0, voting=0))  # neither steers the learning
        each = [accuracy(soms, *case[:2], settings) for soms, case in zip(maps, cases, strict=True)]
        print(f"{np.mean(each):.2%}", *settings, flush=True)
        return np.mean(each)

    best, last = Settings(), None
    while best != last:
        last = best
        for key, values in CHOICES.items():
            best = max((best._replace(**{key: value}) for value in values), key=merit)
    print(best)


if __name__ == "__main__":
    search()
