"""The scales and the rounding of the integer model.

docs/reference/arithmetic.md describes the whole model.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from somchip.hwmodel.records import Int32s

#: A potential, current or calcium level of 1.
ONE = 1 << 18
#: Where synaptic stages and calcium saturate. Three such terms and V still add up inside int32.
LIMIT = 1 << 29
#: The bound on thresholds, resets and floors, which leaves room for one tick's largest step.
POTENTIAL_LIMIT = 1 << 26

FRACTION_BITS = 30
#: A fraction of 1: the scale of decay rates and plastic states.
WHOLE = 1 << FRACTION_BITS

#: Noise is the sum of a draw's four bytes, less their mean, shifted left by `NOISE_SHIFT`.
NOISE_MEAN = 510
NOISE_SHIFT = 16
NOISE_SD = math.sqrt(4 * (256 * 256 - 1) / 12)


class Quantiser:
    """Rounds to integers, ties to even. `lost` counts the values clipped or rounded to zero."""

    def __init__(self) -> None:
        self.lost = 0

    def __call__(self, values: ArrayLike, scale: float, limit: int) -> Int32s:
        """Return ``values * scale`` as int32, rounded and clipped to plus or minus `limit`."""
        exact = np.asarray(values, dtype=np.float64) * scale
        rounded = np.rint(exact)
        clipped = np.minimum(np.maximum(rounded, -limit), limit)
        self.lost += int(np.count_nonzero((clipped != rounded) | ((rounded == 0) & (exact != 0))))
        return np.asarray(clipped, dtype=np.int32)
