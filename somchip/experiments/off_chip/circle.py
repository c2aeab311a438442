"""Distances and order on a circle of neurons."""

import numpy as np
from numpy.typing import ArrayLike

from somchip.hwmodel.records import Floats


def around(offset: ArrayLike, size: float) -> Floats:
    """Return the distance that an offset spans on a circle of `size`, the shorter way round."""
    return np.asarray(abs((np.asarray(offset, dtype=float) + size / 2) % size - size / 2))


def centre(activity: Floats) -> Floats:
    """Return the circular mean place of each row's activity, as a share of a turn from 0 to 1."""
    size = activity.shape[-1]
    angles = np.angle(activity @ np.exp(2j * np.pi * np.arange(size) / size))
    return np.asarray(angles / (2 * np.pi) % 1)


def order(activity: Floats) -> float:
    """Return how evenly the rows' centres go once round the circle, either way, from 0 to 1.

    It is near 0 by chance only for independent rows. The responses of one unordered population to
    neighbouring stimuli are not independent, and can reach 0.9.
    """
    centres, even = centre(activity), np.arange(len(activity)) / len(activity)
    return float(max(abs(np.exp(2j * np.pi * (centres + way * even)).mean()) for way in (1, -1)))
