"""How good a map is, judged from first spikes alone."""

from dataclasses import dataclass

import numpy as np

from somchip.hwmodel.records import Floats, Ints
from somchip.som.spec import Grid

#: In place of a first-spike time or a winner: nothing fired.
SILENT = -1


@dataclass(frozen=True)
class Scores:
    """A map's quality on the test patterns.

    Attributes:
        e_mds: The mean squared difference between the distance of two patterns and that of
            their winners. A silent pattern is at distance 0 from all others.
        topographic_error: The share of patterns whose two best-matching neurons are not
            neighbours, or that fire none. They are the first two to fire with the lateral
            connections off, since with them on the winner drags its neighbours along.
        winners: The winning neuron of each pattern, or None.
    """

    e_mds: float
    topographic_error: float
    winners: tuple[int | None, ...]

    @property
    def distinct_winners(self) -> int:
        """How many different neurons win."""
        return len(set(self.winners) - {None})

    @property
    def silent(self) -> int:
        """How many patterns fire no neuron."""
        return self.winners.count(None)


def score(grid: Grid, patterns: Floats, first_spikes: Ints, unaided: Ints) -> Scores:
    """Score first-spike ticks, shape (patterns, neurons), with lateral connections and without."""
    winners = find_winners(grid, first_spikes)
    return Scores(
        e_mds=e_mds(grid, patterns, winners),
        topographic_error=float(np.mean([_torn(grid, ticks) for ticks in unaided])),
        winners=tuple(None if winner == SILENT else int(winner) for winner in winners),
    )


def find_winners(grid: Grid, first_spikes: Ints) -> Ints:
    """Per pattern, the first to fire; of several, the most central, and then the lowest index."""
    positions = _cells(grid) / grid.shape
    winners = np.full(len(first_spikes), SILENT)
    for pattern, ticks in enumerate(first_spikes):
        if (tied := _first(ticks)).size:
            spread = _distances(positions[tied], grid.wrap).sum(axis=1)
            winners[pattern] = tied[spread.round(9).argmin()]
    return winners


def e_mds(grid: Grid, patterns: Floats, winners: Ints) -> float:
    """The multidimensional-scaling error (thesis, equation 4.3), as a mean over pairs."""
    heard = winners != SILENT
    on_map = _distances(_cells(grid)[winners] / grid.shape, grid.wrap) * np.outer(heard, heard)
    errors = (_distances(patterns, grid.wrap) - on_map)[np.triu_indices(len(patterns), 1)]
    return round(float(np.mean(errors**2)), 12)


def _torn(grid: Grid, ticks: Ints) -> bool:
    (winner,) = find_winners(grid, ticks[None])
    runners_up = _first(np.where(np.arange(ticks.size) == winner, SILENT, ticks))
    if not runners_up.size:
        return bool(winner == SILENT)
    gap = np.abs(_cells(grid)[runners_up] - _cells(grid)[winner])
    gap = np.minimum(gap, grid.shape - gap) if grid.wrap else gap
    return bool(gap.max(axis=1).min() > 1)


def _cells(grid: Grid) -> Ints:
    return np.indices(grid.shape).reshape(len(grid.shape), -1).T


def _first(ticks: Ints) -> Ints:
    fired = ticks != SILENT
    return np.flatnonzero(fired & (ticks == ticks[fired].min(initial=ticks.max())))


def _distances(points: Floats, wrap: bool) -> Floats:
    gap = np.abs(points[:, None] - points)
    return np.asarray(np.sqrt(((np.minimum(gap, 1 - gap) if wrap else gap) ** 2).sum(axis=-1)))
