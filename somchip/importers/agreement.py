"""How near our floating-point spikes are to those that the user's own tool gave."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: A model reproduces a tool if they have this share of their spikes in common. The tools round to
#: float32, which now and then moves a spike, and in a recurrent layer all that follow it.
REPRODUCED = 0.95


def shared_spikes(ours: NDArray[Any], theirs: NDArray[Any]) -> tuple[int, int]:
    """Return how many spikes two arrays of counts have in common, and how many either has."""
    return int(np.minimum(ours, theirs).sum()), int(np.maximum(ours, theirs).sum())
