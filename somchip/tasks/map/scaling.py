"""Scaling a table's features from their own units to the encoder's range, and back."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from somchip.hwmodel.records import Floats, Record, Share

_KNOTS = 21


class ScalingRule(Record):
    """How each feature is spread over its bank of inputs.

    Attributes:
        tails: The share of rows at each end that is held at the end, so that outliers cannot
            squeeze the others together.
        rank: 0 keeps proportions and 1 spaces rows evenly by rank. Between, the two are mixed.
        margin: The share of the bank left free at each end. A value at the very end would have
            inputs on one side only, and lose to neurons tuned further in.
    """

    tails: float = Field(default=0, ge=0, lt=0.5)
    rank: Share = 0
    margin: float = Field(default=0.05, ge=0, lt=0.5)


@dataclass(frozen=True, eq=False)
class Scaling:
    """Maps each feature to the encoder's range by a rising, piecewise linear function.

    The function passes through the points (`knots`, `levels`).
    """

    knots: tuple[Floats, ...]
    levels: tuple[Floats, ...]

    @classmethod
    def fit(cls, values: Floats, rule: ScalingRule) -> "Scaling":
        """Return the scaling for training rows of the shape (rows, features)."""
        # A quarter, so that no difference of two finite numbers overflows.
        knots, levels = zip(*(_line(column / 4, rule) for column in values.T), strict=True)
        return cls(knots, levels)

    def scale(self, values: Floats) -> Floats:
        """Return the rows in the encoder's range. Values beyond the ends are clipped."""
        return _along(values / 4, self.knots, self.levels)

    def unscale(self, patterns: Floats) -> Floats:
        """Return points of the encoder's range in the table's own units."""
        return 4 * _along(patterns, self.levels, self.knots)


def _line(column: Floats, rule: ScalingRule) -> tuple[Floats, Floats]:
    """Return the knots and levels for one feature, from its quantiles."""
    ranks, ordered = np.linspace(0, 1, _KNOTS), np.sort(column)
    places = (rule.tails + ranks * (1 - 2 * rule.tails)) * (column.size - 1)
    quantiles = ordered[np.rint(places).astype(np.int64)]
    if quantiles[0] == quantiles[-1]:  # the rare values are all that this feature has to say
        quantiles[[0, -1]] = ordered[[0, -1]]
    knots, tied = np.unique(quantiles, return_inverse=True)
    if knots.size == 1:
        return knots, np.array([0.5])
    by_rank = np.bincount(tied, ranks) / np.bincount(tied)
    mixed = rule.rank * _unit(by_rank) + (1 - rule.rank) * _unit(knots)
    return knots, rule.margin + (1 - 2 * rule.margin) * mixed


def _unit(rising: Floats) -> Floats:
    """Return rising values rescaled to run from 0 to 1."""
    return np.asarray((rising - rising[0]) / (rising[-1] - rising[0]))


def _along(rows: Floats, xs: tuple[Floats, ...], ys: tuple[Floats, ...]) -> Floats:
    """Return the rows with each column interpolated through its own points (`xs`, `ys`)."""
    return np.column_stack([np.interp(*line) for line in zip(rows.T, xs, ys, strict=True)])
