"""Where in the input space the training patterns come from."""

from typing import Annotated

import numpy as np
from pydantic import Field

from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.records import Floats, Record, Share


def even_grid(values: int, dimensions: int) -> Floats:
    """Return all combinations of evenly spaced values, of the shape (points, dimensions).

    Ten values run from 0.05 to 0.95. The first dimension changes slowest.
    """
    return np.asarray((np.indices((values,) * dimensions).reshape(dimensions, -1).T + 0.5) / values)


class Distribution(Record):
    """The training patterns: evenly spaced values in each dimension, each with a probability.

    Attributes:
        values: How many values each dimension has. By default, the encoder's tuning centres.
        lower_half: The probability that a value is below 0.5, in each dimension on its own.
        without: A box that is left out, as a lowest and a highest value for each dimension.
    """

    values: int | None = Field(default=None, ge=2, le=256)
    lower_half: Share = 0.5
    without: tuple[tuple[Share, Share], ...] | None = None

    def patterns(self, bank: int, dimensions: int) -> tuple[Floats, Floats]:
        """Return the patterns, of the shape (patterns, dimensions), and their relative
        probabilities.
        """
        patterns = even_grid(self.values or bank, dimensions)
        chances = np.prod(1 + np.sign(patterns - 0.5) * (1 - 2 * self.lower_half), axis=1)
        if self.without is not None:
            if len(self.without) != dimensions:
                raise SomchipError(
                    f"'without' has {counted(len(self.without), 'range')}, but the input has "
                    f"{counted(dimensions, 'dimension')}. Give one for each."
                )
            lowest, highest = np.transpose(self.without)
            if (lowest > highest).any():
                raise SomchipError("give the lowest value of each range of 'without' first.")
            chances[((patterns >= lowest) & (patterns <= highest)).all(axis=1)] = 0
        if not chances.any():
            raise SomchipError("no pattern is left to train on. Leave out a smaller box.")
        return patterns, chances


class Change(Record):
    """A switch to other training patterns, after the share `at` of training."""

    at: Annotated[Share, Field(gt=0, lt=1)] = 0.5
    inputs: Distribution = Distribution()
