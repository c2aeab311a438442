"""The mapper's queue in compiled code: events join it, and are served while time lasts.

Rows are sent one by one only where a tick's time ends. A leg that fits whole goes the way that all
rows go without a queue, merged and as vectors, since order within a tick changes nothing.
"""

from typing import Any

import numpy as np

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.compiling import index, inlined
from somchip.backends.emulator.delivery import add, deliver, passes, passing_lanes, stimulate
from somchip.backends.emulator.hashing import stir
from somchip.backends.emulator.lanes import bits, count_lanes
from somchip.backends.emulator.memory import HALVES, Queue, Routes, State

#: A shorter leg is faster row by row.
_LEAST_ROWS = 8
_NO_ROOM = -1


@inlined
def join(queue: Queue, source: int, tick: int, key: np.uint64) -> None:
    """Put an event at the end of the queue, with the key of its draws, or drop it."""
    counters, depth = queue.counters, queue.waiting.size
    if counters[at.LENGTH] == depth:
        counters[at.DROPPED] += 1
        return
    place = counters[at.HEAD] + counters[at.LENGTH]
    event = queue.waiting[index(place - depth if place >= depth else place)]
    event["source"], event["tick"], event["key"] = source, tick, key
    counters[at.LENGTH] += 1


@inlined
def _book_leg(queue: Queue, leg: int, key: np.uint64, most: int) -> int:
    """Reserve the chips' time for a leg's events. Return how many they are, or `_NO_ROOM`."""
    tallies, room, trial = queue.table.tallies, queue.room, queue.trial_room
    first, end = np.int64(tallies.first[index(leg)]), np.int64(tallies.first[index(leg + 1)])
    total, previous, left = 0, -1, 0
    for number in range(first, end):  # in order of chip
        head = tallies.heads[index(number)]
        events: Any = np.int64(head["sure"])
        chip = head["cell"]
        if head["maybe"]:
            events += count_lanes(np.int64(bits(passing_lanes(tallies, number, stir(key)))))
        left = (left if chip == previous else room[chip]) - events
        total, previous, trial[chip] = total + events, chip, left
        if left < 0 or total > most:
            return _NO_ROOM
    for number in range(first, end):
        chip = tallies.heads[index(number)]["cell"]
        room[chip] = trial[chip]
    return total


@inlined
def _send_rows(
    state: State, queue: Queue, rows: tuple[int, int], key: np.uint64, tick: int, most: int
) -> tuple[int, int]:
    """Send a range of rows in order. Returns the first that must wait, and the events sent."""
    table, (number, end), sent = queue.table, rows, 0
    while number < end:
        row = table.rows[index(number)]
        copies = min(row["copies"], end - number)
        passed = copies * passes(row, key)
        events = min(passed, most - sent, queue.room[row["chip"]])
        queue.room[row["chip"]] -= events
        sent += events
        if not row["plastic"]:
            add(state, index(row["stage"]), row["weight"] * events)
        elif events:
            stimulate(state, table.plastic[row["stage"]], tick, table.binary)
        if events < passed:
            return number + events, sent
        number += copies
    return end, sent


@inlined
def _send(
    state: State, routes: Routes | None, queue: Queue, event: Any, tick: int, most: int
) -> tuple[int, bool]:
    """Send the oldest event's remaining rows. Return the events sent, and whether it is done."""
    table, source, key = queue.table, event["source"], event["key"]
    first, done, total = table.first[index(source)], queue.counters[at.ROWS_DONE], 0
    size = table.first[index(source + 1)] - first
    while done < size:
        leg = done >> table.leg_bits
        start, end, sent = leg << table.leg_bits, min(leg + 1 << table.leg_bits, size), _NO_ROOM
        if routes is not None and done == start and end - start >= _LEAST_ROWS:
            leg += table.first_leg[index(source)]
            sent = _book_leg(queue, leg, key, most - total)
            if sent != _NO_ROOM:
                path = HALVES * (state.in_flight.size + leg)
                deliver(state, routes, (path, path + HALVES), tick, key, table.binary)
        if sent == _NO_ROOM:
            rows = first + done, first + end
            reached, sent = _send_rows(state, queue, rows, key, tick, most - total)
            if reached < rows[1]:
                queue.counters[at.ROWS_DONE] = reached - first
                return total + sent, False
        done, total = end, total + sent
    return total, True


@inlined
def serve(state: State, routes: Routes | None, queue: Queue, tick: int) -> None:
    """Spend one tick's time on the events that wait, oldest first."""
    table, counters = queue.table, queue.counters
    if not counters[at.LENGTH]:
        return
    oldest = queue.waiting[index(counters[at.HEAD])]
    if oldest["tick"] < tick:
        logged = index(counters[at.LOGGED])
        queue.log[0, logged], queue.log[1, logged] = tick, tick - oldest["tick"]
        counters[at.LOGGED] += 1
    for chip in range(queue.room.size):
        queue.room[chip] = table.chip_events
    time = table.time
    while counters[at.LENGTH]:
        if counters[at.ROWS_DONE] == at.NOT_LOOKED_UP:
            if time < table.look_up_time:
                return
            time -= table.look_up_time
            counters[at.ROWS_DONE] = 0
        event = queue.waiting[index(counters[at.HEAD])]
        most = time // table.event_time
        sent, finished = _send(state, routes, queue, event, tick, most)
        time -= sent * table.event_time
        counters[at.DELIVERED] += sent
        if not finished:
            return
        counters[at.LENGTH] -= 1
        # An empty queue starts again at the front, which is in the cache.
        wraps = counters[at.HEAD] + 1 == queue.waiting.size or not counters[at.LENGTH]
        counters[at.HEAD] = 0 if wraps else counters[at.HEAD] + 1
        counters[at.ROWS_DONE] = at.NOT_LOOKED_UP
