"""Distances and order on a circle of neurons."""

import numpy as np
from numpy.typing import ArrayLike

from somchip.hwmodel.records import Floats


def around(offset: ArrayLike, size: float) -> Floats:
    """The length of the shorter way round a circle of `size`."""
    return np.asarray(abs((np.asarray(offset, dtype=float) + size / 2) % size - size / 2))


def centre(activity: Floats) -> Floats:
    """Each row's centre on the circle, as a share of a turn."""
    size = activity.shape[-1]
    angles = np.angle(activity @ np.exp(2j * np.pi * np.arange(size) / size))
    return np.asarray(angles / (2 * np.pi) % 1)


def order(activity: Floats) -> float:
    """1 when the rows' centres go evenly once round the circle, either way.

    It is near 0 by chance only for independent rows. The responses of one unordered population
    to neighbouring stimuli are not independent, and can reach 0.9.
    """
    centres, even = centre(activity), np.arange(len(activity)) / len(activity)
    return float(max(abs(np.exp(2j * np.pi * (centres + way * even)).mean()) for way in (1, -1)))
