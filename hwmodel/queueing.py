"""The counts that a backend reports for a mapper with a queue: deliveries, drops and waits.

The *mapper* routes each spike to its target synapses. Events wait in its queue while it is busy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, model_validator

from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Ints, Record

_MOST_STRETCHES = 512
_Ticks = Annotated[int, Field(ge=0, lt=2**62)]


@dataclass(frozen=True, eq=False)
class QueueCounts:
    """What the mapper's queue delivered, dropped and delayed during a stretch of time.

    Attributes:
        events: How many events reached a synapse.
        dropped: How many source events were lost, mostly because the queue was full.
        ticks: The ticks in which an event from an earlier tick was still waiting, ascending.
        waits: For each of `ticks`, how many ticks the oldest event had waited by then.
    """

    events: int
    dropped: int
    ticks: Ints
    waits: Ints

    @classmethod
    def join(cls, pieces: Sequence["QueueCounts"]) -> "QueueCounts":
        """Return the counts of consecutive stretches of time as one."""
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


def _stride(ticks: int) -> int:
    """Return the least power of two that cuts `ticks` into at most `_MOST_STRETCHES` stretches."""
    return 1 << max(-(-ticks // _MOST_STRETCHES) - 1, 0).bit_length()


class Waits(Record):
    """The waits in the mapper's queue over a run of `ticks` ticks, in bounded space.

    `longest` holds the longest wait, in ticks, in each stretch of `stride` ticks.
    """

    ticks: _Ticks = 0
    longest: tuple[_Ticks, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> "Waits":
        if len(self.longest) != (stretches := -(-self.ticks // self.stride)):
            raise SomchipError(
                f"{self.ticks:,} ticks have {stretches} waits, not {len(self.longest)}."
            )
        return self

    @property
    def stride(self) -> int:
        """The ticks that each entry of `longest` covers: a power of two that leaves at most 512."""
        return _stride(self.ticks)

    def extended(self, counts: QueueCounts, stop: int) -> "Waits":
        """Return these waits extended by the next piece of the run, up to tick `stop`."""
        stride = _stride(stop)
        longest = np.zeros(-(-stop // stride), np.int64)
        earlier = np.arange(len(self.longest)) * self.stride
        np.maximum.at(longest, earlier // stride, np.array(self.longest, np.int64))
        np.maximum.at(longest, counts.ticks // stride, counts.waits)
        return Waits(ticks=int(stop), longest=tuple(longest.tolist()))
