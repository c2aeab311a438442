"""How well a map keeps the order of a table's rows, judged from the places of their winners."""

from typing import NamedTuple

import numpy as np

from somchip.hwmodel.records import Floats, Ints
from somchip.som.scores import SILENT, sample

#: Both measures take all pairs, so those of a longer table are of a sample of its rows.
MOST_ROWS = 1000
NEIGHBOURS = 10


class Order(NamedTuple):
    """Two measures of how well a map keeps the order of a table's rows. Each is 1 at best.

    Attributes:
        trustworthiness: Whether the ten rows nearest to a row on the map are near it in the table
            too (Venna and Kaski). About 0.5 if winners are drawn at random.
        rank_correlation: Spearman's, over all pairs of rows, between their distance in the table
            and that on the map. About 0 if winners are drawn at random.
    """

    trustworthiness: float
    rank_correlation: float


class Distances:
    """The distances between a table's rows, with each feature scaled to run from 0 to 1."""

    def __init__(self, values: Floats) -> None:
        low, self._some = values.min(axis=0) / 2, sample(len(values), MOST_ROWS)
        spread = values.max(axis=0) / 2 - low  # halved, so that no difference overflows
        rows = (values[self._some] / 2 - low) / np.where(spread > 0, spread, 1)
        # Whole numbers, so that equal distances stay equal, however their sums were rounded.
        squares = np.rint([((rows - row) ** 2).sum(axis=1) * 1e9 for row in rows]).astype(np.int64)
        self._others = ~np.eye(len(rows), dtype=bool)
        self._pairs = np.triu(self._others)
        self._pair_ranks = _ranks(squares[self._pairs])
        self._nearness = np.array([_ranks(row) for row in self._to_others(squares)])

    def order(self, shape: tuple[int, ...], wrap: bool, winners: Ints) -> Order:
        """Return a map's order, given each row's winner. Rows without a winner stand off the map."""
        winners = winners[self._some]
        squares = np.zeros((winners.size,) * 2, np.int64)
        for side, place in zip(shape, np.unravel_index(winners.clip(0), shape), strict=True):
            gap = np.abs(place[:, None] - place)
            squares += (np.minimum(gap, side - gap) if wrap else gap) ** 2
        squares[(winners == SILENT)[:, None] != (winners == SILENT)] = squares.max() + 1
        return Order(
            round(self._trustworthiness(self._to_others(squares)), 9),
            round(_correlation(self._pair_ranks, _ranks(squares[self._pairs])), 9),
        )

    def _to_others(self, squares: Ints) -> Ints:
        """Return a square matrix without its diagonal, of the shape (rows, rows - 1)."""
        return np.reshape(squares[self._others], (len(squares), len(squares) - 1))

    def _trustworthiness(self, on_map: Ints) -> float:
        """Return the trustworthiness, given squared distances on the map to the other rows.

        Many rows share a winner. Rows that tie count in random order, not in the file's.
        """
        rows = len(on_map)
        if not (count := min(NEIGHBOURS, (rows - 1) // 2)):
            return 1
        edge = np.partition(on_map, count - 1, axis=1)[:, count - 1, None]
        inside, tied = on_map < edge, on_map == edge
        chance = (count - inside.sum(axis=1, keepdims=True)) / tied.sum(axis=1, keepdims=True)
        excess = ((inside + tied * chance) * np.maximum(self._nearness - count, 0)).sum()
        return float(1 - 2 * excess / (rows * count * (2 * rows - 3 * count - 1)))


def _ranks(values: Ints) -> Floats:
    """Return each value's rank, from 1. Equal values share their mean rank."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[which])


def _correlation(ones: Floats, others: Floats) -> float:
    """Return Pearson's correlation, or 0 if either side does not vary."""
    if not (ones.size and np.ptp(ones) and np.ptp(others)):
        return 0
    return float(np.corrcoef(ones, others)[0, 1])
