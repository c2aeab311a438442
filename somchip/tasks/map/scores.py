"""Measures of a map's quality.

E_MDS, the topographic error and a table's order are judged from first spikes alone. The prototypes,
which say what each neuron stands for, are read from the synapses.

A pattern's *winner* is the first neuron to fire. E_MDS is how far the distances between winners
differ from those between their inputs; 0 is perfect. The *spec* holds the map's settings.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from somchip.hwmodel import draws
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.fixedpoint import WHOLE
from somchip.hwmodel.records import Bools, Floats, Int32s, Ints
from somchip.pipeline.task import Metric
from somchip.tasks.map.network import FEEDFORWARD
from somchip.tasks.map.spec import Grid, Spec, even_grid

#: In place of a first-spike time or a winner: nothing fired.
SILENT = -1
#: E_MDS takes all pairs, so a table's is that of a sample of its rows.
MOST_PAIRED_ROWS = 200
#: A map works if it is as good as the thesis's ring, whose encoder was on a chip without mismatch.
E_MDS = Metric(key="e_mds", title="E_MDS", threshold=0.00813, failure=0.25)


@dataclass(frozen=True)
class Scores:
    """A map's quality on the test patterns.

    Attributes:
        e_mds: The mean squared difference between the distance of two patterns and that of
            their winners. A silent pattern is at distance 0 from all others.
        topographic_error: The share of patterns whose two best-matching neurons are not
            neighbours, or that fire none. They are the first two to fire with the lateral
            connections off, since with them on the winner drags its neighbours along.
            Neurons that tie, silent ones too, are as likely to come in any order.
        quantisation_error: The mean distance from a pattern to what its winner stands for, in
            the encoder's range of 0 to 1. A silent pattern counts from the middle of that range.
        winners: The winning neuron of each pattern, or None.
    """

    e_mds: float
    topographic_error: float
    quantisation_error: float
    winners: tuple[int | None, ...]

    @property
    def distinct_winners(self) -> int:
        """How many different neurons win."""
        return len(set(self.winners) - {None})

    @property
    def silent(self) -> int:
        """How many patterns fire no neuron."""
        return self.winners.count(None)


def score_first_spikes(
    spec: Spec, patterns: Floats, prototypes: Floats, first_spikes: Ints, unaided: Ints
) -> Scores:
    """Return a map's scores from first-spike ticks of the shape (patterns, neurons).

    `first_spikes` were recorded with the lateral connections on, and `unaided` with them off.
    """
    winners = find_winners(spec.map, first_spikes)
    return Scores(
        e_mds=map_error(spec, patterns, winners),
        topographic_error=topographic_error(spec.map, unaided),
        quantisation_error=quantisation_error(spec, patterns, prototypes, winners),
        winners=tuple(None if winner == SILENT else int(winner) for winner in winners),
    )


def find_winners(grid: Grid, first_spikes: Ints) -> Ints:
    """Return the neuron that fired first for each pattern, or `SILENT`.

    Of several that tie, the most central wins, and then the one with the lowest index.
    """
    positions, first = _cells(grid) / grid.shape, _first(first_spikes)
    counts = first.sum(axis=1)
    winners = np.where(counts > 0, first.argmax(axis=1), SILENT)
    for pattern in np.flatnonzero(counts > 2):  # two are equally central
        tied = np.flatnonzero(first[pattern])
        spread = _distances(positions[tied], grid.wrap).sum(axis=1)
        winners[pattern] = tied[spread.round(9).argmin()]
    return winners


def e_mds(grid: Grid, patterns: Floats, winners: Ints) -> float:
    """Return the multidimensional-scaling error (thesis, equation 4.3), as a mean over pairs."""
    return stress(grid, _distances(patterns, grid.wrap), winners)


def map_error(spec: Spec, patterns: Floats, winners: Ints) -> float:
    """Return a map's E_MDS.

    A table's distances are first scaled to the mean square of the map's.
    """
    if not spec.table:
        return e_mds(spec.map, patterns, winners)
    grid, some = spec.map, sample_rows(len(patterns), MOST_PAIRED_ROWS)
    apart = _distances(patterns[some], wrap=False)
    sides = (np.arange(side)[:, None] / side for side in grid.shape)
    on_map = sum(np.mean(_distances(side, grid.wrap) ** 2) for side in sides)
    return stress(grid, apart * np.sqrt(on_map / (np.mean(apart**2) or 1)), winners[some])


def topographic_error(grid: Grid, first_spikes: Ints) -> float:
    """Return the expected share of patterns whose first two neurons are not neighbours."""
    times = np.where(first_spikes == SILENT, np.inf, first_spikes)
    first, second = (times == time[:, None] for time in np.partition(times, 1)[:, :2].T)
    # For each neuron, how many of the second are within a step of it along every side.
    around = second.reshape(-1, *grid.shape).astype(np.float32)
    for side in grid.shape:
        gap = np.abs(np.arange(side)[:, None] - np.arange(side))
        around = np.tensordot(around, (gap <= 1) | (grid.wrap & (gap == side - 1)), (1, 0))
    near = (around.reshape(first.shape) * first).sum(axis=1, dtype=np.int64)
    pairs = first.sum(axis=1) * second.sum(axis=1)
    torn = (pairs - near) / (pairs - (first & second).sum(axis=1))
    return round(float(np.where((first_spikes == SILENT).all(axis=1), 1, torn).mean()), 9)


def quantisation_error(spec: Spec, patterns: Floats, prototypes: Floats, winners: Ints) -> float:
    """Return the mean distance from each pattern to its winner's prototype."""
    nearest = np.where((winners == SILENT)[:, None], 0.5, prototypes[winners])
    return round(float(vector_lengths(patterns - nearest, spec.circular).mean()), 9)


def steps_apart(grid: Grid, ones: Ints, others: Ints) -> Ints:
    """Return the most steps along any one side between pairs of neurons. Neighbours are 1 apart."""
    gap = np.abs(_cells(grid)[ones] - _cells(grid)[others])
    return np.asarray((np.minimum(gap, grid.shape - gap) if grid.wrap else gap).max(axis=-1))


def vector_lengths(steps: Floats, wrap: bool) -> Floats:
    """Return the lengths of vectors along the last axis, the short way round if values `wrap`."""
    gap = np.abs(steps)
    return np.asarray(np.sqrt(((np.minimum(gap, 1 - gap) if wrap else gap) ** 2).sum(axis=-1)))


def sample_rows(rows: int, most: int) -> Ints:
    """Return at most `most` row indices, ascending, at random but the same every time."""
    keys = draws.key(draws.Stream.STIMULUS, 0, 0, np.arange(rows))
    return np.sort(np.argsort(keys, kind="stable")[:most])


def stress(grid: Grid, apart: Floats, winners: Ints) -> float:
    """Return E_MDS, given the matrix `apart` of distances between the patterns."""
    heard = winners != SILENT
    on_map = _distances(_cells(grid)[winners] / grid.shape, grid.wrap) * np.outer(heard, heard)
    errors = (apart - on_map)[np.triu_indices(len(apart), 1)]
    return round(float(np.mean(errors**2)), 12)


def _cells(grid: Grid) -> Ints:
    """Return each neuron's coordinates on the grid, of the shape (neurons, sides)."""
    return np.indices(grid.shape).reshape(len(grid.shape), -1).T


def _first(ticks: Ints) -> Bools:
    """Return a mask of the neurons that fired first for each pattern."""
    fired = ticks != SILENT
    earliest = ticks.min(axis=1, keepdims=True, where=fired, initial=np.iinfo(ticks.dtype).max)
    return np.asarray(ticks == earliest)


def _distances(points: Floats, wrap: bool) -> Floats:
    """Return the matrix of distances between all the points."""
    return vector_lengths(points[:, None] - points, wrap)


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
        low, self._some = values.min(axis=0) / 2, sample_rows(len(values), MOST_ROWS)
        spread = values.max(axis=0) / 2 - low  # halved, so that no difference overflows
        rows = (values[self._some] / 2 - low) / np.where(spread > 0, spread, 1)
        # Whole numbers, so that equal distances stay equal, however their sums were rounded.
        squares = np.rint([((rows - row) ** 2).sum(axis=1) * 1e9 for row in rows]).astype(np.int64)
        self._others = ~np.eye(len(rows), dtype=bool)
        self._pairs = np.triu(self._others)
        self._pair_ranks = _ranks(squares[self._pairs])
        self._nearness = np.array([_ranks(row) for row in self._to_others(squares)])

    def order(self, shape: tuple[int, ...], wrap: bool, winners: Ints) -> Order:
        """Return a map's order, given each row's winner.

        Rows without a winner stand off the map.
        """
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


def weight_matrix(deployment: Deployment, states: Int32s, per_input: int) -> Floats:
    """Return the learned weights from 0 to 1, of the shape (map neurons, inputs).

    Each is the mean state of the `per_input` synapses from one input to one neuron.
    """
    synapses = deployment.plastic[FEEDFORWARD]
    sums = np.zeros((synapses.post.max() + 1, synapses.pre.max() + 1))
    np.add.at(sums, (synapses.post, synapses.pre), states.flat[deployment.named_states])
    return sums / (WHOLE * per_input)


def prototypes(spec: Spec, weights: Floats) -> Floats:
    """Return the point that each neuron stands for, of the shape (map neurons, dimensions).

    In each dimension it is the centre of mass of the weights from that dimension's inputs, from 0
    to 1.
    """
    centres = even_grid(spec.bank, 1).ravel()
    banks = weights.reshape(len(weights), -1, centres.size) + 1e-9  # an empty bank means 0.5
    if spec.circular:
        turns = np.angle((banks * np.exp(2j * np.pi * centres)).sum(axis=2)) / (2 * np.pi)
        return np.asarray(turns % 1)
    return np.asarray((banks * centres).sum(axis=2) / banks.sum(axis=2))


def neighbours(grid: Grid) -> list[tuple[int, int]]:
    """Return the index pairs of all neurons that stand side by side on the grid."""
    index = np.arange(grid.size).reshape(grid.shape)
    pairs: list[tuple[int, int]] = []
    for axis, side in enumerate(grid.shape):
        here = np.arange(side if grid.wrap and side > 2 else side - 1)
        ends = (index.take(at, axis, mode="wrap").ravel().tolist() for at in (here, here + 1))
        pairs.extend(zip(*ends, strict=True))
    return pairs


def u_matrix(spec: Spec, points: Floats) -> Floats:
    """Return the mean distance from each neuron's prototype to its neighbours' prototypes."""
    ends = np.array(neighbours(spec.map)).T
    gaps = vector_lengths(points[ends[0]] - points[ends[1]], spec.circular)
    return np.bincount(ends.ravel(), np.tile(gaps, 2)) / np.bincount(ends.ravel())
