"""The mapper's queue in compiled code: events join it, and are served while time lasts."""

from typing import Any

import numpy as np

from somchip.backends.emulator import memory as at
from somchip.backends.emulator.compiling import index, inlined
from somchip.backends.emulator.delivery import add, passes, stimulate
from somchip.backends.emulator.memory import Queue, State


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
def _send_rows(
    state: State, queue: Queue, event: Any, tick: int, most: int, binary: bool
) -> tuple[int, bool]:
    """Go on with the head's rows. Returns how many events went, and whether that was all."""
    table, counters, left = queue.table, queue.counters, most
    first, done = table.first[index(event["source"])], counters[at.REPEATS_DONE]
    for number in range(first + counters[at.RUNS_DONE], table.first[index(event["source"] + 1)]):
        run = table.runs[index(number)]
        wanted = run["repeats"] - done
        if run["chance"] != at.ALWAYS:
            wanted *= passes(run, event["key"])
        sent = min(wanted, left, queue.room[run["chip"]])
        queue.room[run["chip"]] -= sent
        left -= sent
        if not run["plastic"]:
            add(state, index(run["stage"]), run["weight"] * sent)
        elif sent:
            stimulate(state, table.plastic[run["stage"]], tick, binary)
        if sent < wanted:
            counters[at.RUNS_DONE], counters[at.REPEATS_DONE] = number - first, done + sent
            return most - left, False
        done = 0
    counters[at.RUNS_DONE] = counters[at.REPEATS_DONE] = 0
    return most - left, True


@inlined
def serve(state: State, queue: Queue, tick: int, binary: bool) -> None:
    """Spend one tick's time on the events that wait, oldest first."""
    table, counters = queue.table, queue.counters
    if not counters[at.LENGTH]:
        return
    oldest = queue.waiting[index(counters[at.HEAD])]
    wait = tick - oldest["tick"]
    if wait:
        logged = index(counters[at.LOGGED])
        queue.log[0, logged], queue.log[1, logged] = tick, wait
        counters[at.LOGGED] += 1
    for chip in range(queue.room.size):
        queue.room[chip] = table.chip_events
    time = table.time
    while counters[at.LENGTH]:
        if not counters[at.LOOKED_UP]:
            if time < table.look_up_time:
                return
            time -= table.look_up_time
            counters[at.LOOKED_UP] = 1
        event = queue.waiting[index(counters[at.HEAD])]
        most = np.int64(index(time) // index(table.event_time))
        sent, finished = _send_rows(state, queue, event, tick, most, binary)
        time -= sent * table.event_time
        counters[at.DELIVERED] += sent
        if not finished:
            return
        counters[at.LENGTH] -= 1
        # An empty queue starts again at the front, which is in the cache.
        wraps = counters[at.HEAD] + 1 == queue.waiting.size or not counters[at.LENGTH]
        counters[at.HEAD] = 0 if wraps else counters[at.HEAD] + 1
        counters[at.LOOKED_UP] = 0
