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
        topographic_error: The share of patterns whose first two neurons are not neighbours, or
            that fire none. A winner that fires alone is no error.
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


def score(grid: Grid, patterns: Floats, first_spikes: Ints) -> Scores:
    """Score first-spike ticks of shape (patterns, neurons)."""
    cells = np.indices(grid.shape).reshape(len(grid.shape), -1).T
    positions = cells / grid.shape
    winners = np.array([_earliest(ticks, positions, grid.wrap) for ticks in first_spikes])
    heard = winners != SILENT

    on_map = _distances(positions[winners], grid.wrap) * np.outer(heard, heard)
    errors = (_distances(patterns, grid.wrap) - on_map)[np.triu_indices(len(patterns), 1)]

    torn = 0
    for ticks, winner in zip(first_spikes[heard], winners[heard], strict=True):
        others = np.where(np.arange(ticks.size) == winner, SILENT, ticks)
        if (others != SILENT).any():
            gap = np.abs(cells[_first(others)] - cells[winner])
            gap = np.minimum(gap, grid.shape - gap) if grid.wrap else gap
            torn += gap.max(axis=1).min() > 1
    return Scores(
        e_mds=float(np.mean(errors**2)),
        topographic_error=float((torn + np.sum(~heard)) / len(patterns)),
        winners=tuple(None if winner == SILENT else int(winner) for winner in winners),
    )


def _first(ticks: Ints) -> Ints:
    return np.flatnonzero(ticks == ticks[ticks != SILENT].min())


def _earliest(ticks: Ints, positions: Floats, wrap: bool) -> int:
    """The first to fire; of several, the most central, and then the lowest index."""
    if (ticks == SILENT).all():
        return SILENT
    tied = _first(ticks)
    return int(tied[_distances(positions[tied], wrap).sum(axis=1).round(9).argmin()])


def _distances(points: Floats, wrap: bool) -> Floats:
    gap = np.abs(points[:, None] - points)
    return np.asarray(np.sqrt(((np.minimum(gap, 1 - gap) if wrap else gap) ** 2).sum(axis=-1)))
