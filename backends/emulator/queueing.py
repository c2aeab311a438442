"""The mapper's queue between calls of the kernel: its counts, and what it holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.memory import OrderedTable
from somchip.hwmodel.queueing import QueueCounts
from somchip.hwmodel.records import Ints

_LOG_SIZE = 1 << 16


class MapperQueue:
    """The mapper's queue between calls of the kernel, which works on its `memory`.

    `sources` holds the address of each source of the table. The queue starts empty.
    """

    def __init__(self, table: OrderedTable, sources: Ints) -> None:
        self._sources = sources
        self._logs: list[Ints] = []
        self.memory = at.Queue(
            table=table,
            waiting=np.zeros(table.depth, at.WAITING),
            counters=np.zeros(at.LOGGED + 1, np.int64),
            room=np.zeros(table.chips, np.int64),
            trial_room=np.zeros(table.chips, np.int64),
            log=np.empty((2, _LOG_SIZE), np.int64),
        )
        self.clear()

    @property
    def length(self) -> int:
        """How many events wait."""
        return int(self.memory.counters[at.LENGTH])

    def load(self, table: OrderedTable, sources: Ints) -> None:
        """Serve the waiting events from another table."""
        held = self.capture()
        self.memory, self._sources = self.memory._replace(table=table), sources
        self.restore(held)

    def clear(self) -> None:
        """Forget the waiting events."""
        self.memory.counters[[at.HEAD, at.LENGTH, at.ROWS_DONE]] = 0, 0, at.NOT_LOOKED_UP

    def collect(self) -> None:
        """Move the kernel's log of waits into this object, to make room for more."""
        if logged := int(self.memory.counters[at.LOGGED]):
            self._logs.append(self.memory.log[:, :logged].copy())
            self.memory.counters[at.LOGGED] = 0

    def count_events(self, events: int) -> None:
        """Count events as delivered in ticks that were skipped."""
        self.memory.counters[at.DELIVERED] += events

    def fingerprint(self) -> list[int]:
        """Return numbers that stay the same over time only if no event waited or was dropped."""
        return [self.length, int(self.memory.counters[at.DROPPED]), len(self._logs)]

    def take_counts(self) -> QueueCounts:
        """Return the counts since the last call, and reset them."""
        counters, log = self.memory.counters, np.hstack([self.memory.log[:, :0], *self._logs])
        counts = QueueCounts(int(counters[at.DELIVERED]), int(counters[at.DROPPED]), *log)
        counters[at.DELIVERED :], self._logs = 0, []
        return counts

    def capture(self) -> dict[str, NDArray[Any]]:
        """Return the waiting events, and how many of the first one's rows are done."""
        counters = self.memory.counters
        events = self.memory.waiting.take(counters[at.HEAD] + np.arange(self.length), mode="wrap")
        return {
            "queue_addresses": self._sources[events["source"]],
            "queue_ticks": events["tick"].copy(),
            "queue_keys": events["key"].copy(),
            "queue_rows": np.array(counters[at.ROWS_DONE]),
        }

    def restore(self, captured: Mapping[str, NDArray[Any]]) -> None:
        """Continue from what `capture` returned. Events from lines that are gone are dropped."""
        counters, addresses = self.memory.counters, captured["queue_addresses"]
        known = np.isin(addresses, self._sources)
        # The kernel checks no index. More events than fit the queue fail in numpy, here.
        events = self.memory.waiting[: known.sum()]
        events["source"] = np.searchsorted(self._sources, addresses[known])
        events["tick"] = captured["queue_ticks"][known]
        events["key"] = captured["queue_keys"][known]
        self.clear()
        counters[at.LENGTH] = events.size
        counters[at.DROPPED] += known.size - events.size
        if known[:1].any():
            counters[at.ROWS_DONE] = max(int(captured["queue_rows"]), at.NOT_LOOKED_UP)
