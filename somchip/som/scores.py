"""How good a map is, judged from first spikes alone."""

from dataclasses import dataclass

import numpy as np

from somchip.hwmodel import draws
from somchip.hwmodel.records import Bools, Floats, Ints
from somchip.pipeline.task import Metric
from somchip.som.spec import Grid, Spec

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


def score(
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
    """Return a map's E_MDS. A table's distances are first scaled to the mean square of the map's."""
    if not spec.table:
        return e_mds(spec.map, patterns, winners)
    grid, some = spec.map, sample(len(patterns), MOST_PAIRED_ROWS)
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
    return round(float(length(patterns - nearest, spec.circular).mean()), 9)


def steps_apart(grid: Grid, ones: Ints, others: Ints) -> Ints:
    """Return the most steps along any one side between pairs of neurons. Neighbours are 1 apart."""
    gap = np.abs(_cells(grid)[ones] - _cells(grid)[others])
    return np.asarray((np.minimum(gap, grid.shape - gap) if grid.wrap else gap).max(axis=-1))


def length(steps: Floats, wrap: bool) -> Floats:
    """Return the lengths of vectors along the last axis, the short way round if values `wrap`."""
    gap = np.abs(steps)
    return np.asarray(np.sqrt(((np.minimum(gap, 1 - gap) if wrap else gap) ** 2).sum(axis=-1)))


def sample(rows: int, most: int) -> Ints:
    """Return the ascending indices of at most `most` of the rows, at random but the same every
    time.
    """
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
    return length(points[:, None] - points, wrap)
