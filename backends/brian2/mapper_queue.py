"""The queue before the mapper, for boards that have one, written apart from the emulator's.

It follows "The queue" in docs/reference/arithmetic.md, with its own random draws. The mapper is
digital, so this is plain Python: it tells Brian2 which mapper rows send an event in each tick.

The *mapper* routes spikes. Each *row* of its table leads from one source to one synapse.
"""

from collections import deque
from collections.abc import Iterable

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.queueing import QueueCounts
from somchip.hwmodel.records import Floats, Ints

_NO_ROWS: Ints = np.empty(0, np.int64)


class RowQueue:
    """Source events that wait for the mapper, which turns them into row numbers of its table.

    Attributes:
        waiting: The address and the tick of arrival of each event, the oldest first.
    """

    def __init__(self, deployment: Deployment, seed: int) -> None:
        self._limits = limits = deployment.board.mapper
        # A tick has events_per_tick * look_ups_per_tick units of the mapper's time.
        self._row_cost = limits.look_ups_per_tick
        self._look_up_cost = limits.events_per_tick if limits.look_up_share else 0
        self._time_per_tick = limits.events_per_tick * limits.look_ups_per_tick
        self._chip_room = limits.chip_events_per_tick
        self._random = np.random.default_rng(seed)
        self.waiting: deque[tuple[int, int]] = deque()
        #: The rows that the first event has still to send, or None before its look-up.
        self._unsent: Ints | None = None
        self._sent = self._dropped = 0
        self._waits: list[tuple[int, int]] = []
        self._rows: dict[int, tuple[Ints, Floats | None]] = {}
        self.load(deployment)

    def load(self, deployment: Deployment) -> None:
        """Serve the waiting events from another table. Those of lines that are gone are dropped."""
        board, table = deployment.board, deployment.mapper
        first = self.waiting[0][0] if self.waiting else -1
        rows_done = 0
        if self._unsent is not None:
            rows_done = int(np.searchsorted(self._rows[first][0], self._unsent[0]))

        self._chips = deployment.chips
        self._chip_of_row = (
            addresses.synapse_position(board, table.target)[0] // board.layout.neurons
        )
        order = np.argsort(table.source, kind="stable")
        senders, starts = np.unique(table.source[order], return_index=True)
        known = [*deployment.neurons.tolist(), *deployment.lines.tolist()]
        self._rows = dict.fromkeys(known, (_NO_ROWS, None))
        for sender, rows in zip(senders.tolist(), np.split(order, starts[1:]), strict=False):
            chances = table.probability[rows] / board.mapper.certain
            self._rows[sender] = rows, None if (chances == 1).all() else chances

        kept = deque(event for event in self.waiting if event[0] in self._rows)
        self._dropped += len(self.waiting) - len(kept)
        self.waiting = kept
        if self._unsent is not None and first in self._rows:
            self._unsent = self._passing_rows(first, rows_done)
        else:
            self._unsent = None

    def clear(self) -> None:
        """Forget the waiting events, without counting them as dropped."""
        self.waiting.clear()
        self._unsent = None

    def serve(self, tick: int, arriving: Iterable[int]) -> Ints:
        """Queue this tick's source addresses, and return the rows that send in it, in order."""
        waiting = self.waiting
        if waiting:
            self._waits.append((tick, tick - waiting[0][1]))
        for address in arriving:
            if len(waiting) < (self._limits.queue or 0):
                waiting.append((address, tick))
            else:
                self._dropped += 1

        time_left, count, sent = self._time_per_tick, 0, [_NO_ROWS]
        while waiting:
            if (rows := self._unsent) is None:
                if time_left < self._look_up_cost:
                    break
                time_left -= self._look_up_cost
                rows = self._passing_rows(waiting[0][0])
            paid = min(rows.size, time_left // self._row_cost)
            if count + paid > self._chip_room:
                paid = self._chips_take(np.concatenate([*sent, rows[:paid]])) - count
            sent.append(rows[:paid])
            time_left, count = time_left - paid * self._row_cost, count + paid
            if paid < rows.size:
                self._unsent = rows[paid:]
                break
            self._unsent = None
            waiting.popleft()
        self._sent += count
        return np.concatenate(sent)

    def take_counts(self) -> QueueCounts:
        """Return the counts since the last call."""
        ticks, waits = np.array(self._waits, np.int64).reshape(-1, 2).T
        counts = QueueCounts(self._sent, self._dropped, ticks, waits)
        self._sent, self._dropped, self._waits = 0, 0, []
        return counts

    def _passing_rows(self, address: int, skipped: int = 0) -> Ints:
        """Return the rows of a source that pass their random draw, leaving out the first few."""
        rows, chances = self._rows[address]
        if chances is None:
            return rows[skipped:]
        return rows[skipped:][(self._random.random(rows.size) < chances)[skipped:]]

    def _chips_take(self, rows: Ints) -> int:
        """Return how many of a tick's rows come before the first that finds its chip full."""
        if self._chips == 1:
            return self._chip_room
        chips = self._chip_of_row[rows]
        full = np.flatnonzero(np.bincount(chips) > self._chip_room)
        refused = (int(np.flatnonzero(chips == chip)[self._chip_room]) for chip in full)
        return min(refused, default=rows.size)
