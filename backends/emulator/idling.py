"""When a stretch with no input but the trim trains can be skipped.

The kernel skips ticks in which nothing changes, and under trim something always does. But the
trains repeat, so once one of their periods leaves everything as it was, all later ones will.
"""

from collections.abc import Iterator

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.depression import depth_at
from somchip.hwmodel.events import Events

#: A gap repays looking at it from so many ticks, and so many neuron-ticks.
LEAST_TICKS, LEAST_NEURON_TICKS = 1000, 1 << 19


def least_gap(neurons: int) -> int:
    """Return the fewest ticks without input that are worth trying to skip."""
    return max(LEAST_TICKS, LEAST_NEURON_TICKS // max(neurons, 1))


def long_gaps(events: Events, start: int, stop: int, least: int) -> Iterator[range]:
    """Yield the stretches of `least` ticks or more without an event, between two ticks."""
    busy = np.concatenate([[start - 1], events.between(start, stop).ticks, [stop]])
    for place in np.flatnonzero(np.diff(busy) > least):
        yield range(busy[place] + 1, busy[place + 1])


def repeats_exactly(deployment: Deployment) -> bool:
    """Return whether all periods of the trim trains act alike: no draws, learning or depression."""
    board, table = deployment.board, deployment.mapper
    trim = table.select(np.isin(table.source, deployment.trim))
    depressed = depth_at(deployment, trim.target) > 0
    drawn = trim.probability != board.mapper.certain
    return not (drawn | addresses.is_plastic(board, trim.target) | depressed).any()


def period_events(deployment: Deployment) -> int:
    """Return how many events the mapper passes in one period of the trim trains."""
    return int(np.isin(deployment.mapper.source, deployment.trim).sum())
