"""What a backend counts on a board whose mapper has a queue."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from somchip.hwmodel.records import Ints


@dataclass(frozen=True, eq=False)
class QueueCounts:
    """The exact counts of a stretch of time.

    Attributes:
        events: How many events the mapper passed on to synapses.
        dropped: How many source events were lost.
        ticks: The ticks that began with events left over from earlier ones, ascending.
        waits: For each of those, how many ticks ago the oldest of them had arrived.
    """

    events: int
    dropped: int
    ticks: Ints
    waits: Ints

    @classmethod
    def join(cls, pieces: Sequence["QueueCounts"]) -> "QueueCounts":
        """Consecutive pieces as one."""
        empty = np.empty(0, np.int64)
        return cls(
            sum(piece.events for piece in pieces),
            sum(piece.dropped for piece in pieces),
            np.concatenate([empty, *(piece.ticks for piece in pieces)]),
            np.concatenate([empty, *(piece.waits for piece in pieces)]),
        )

    @property
    def longest_wait(self) -> int:
        """The most ticks that any event waited."""
        return int(self.waits.max(initial=0))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, QueueCounts)
            and (self.events, self.dropped) == (other.events, other.dropped)
            and np.array_equal(self.ticks, other.ticks)
            and np.array_equal(self.waits, other.waits)
        )
